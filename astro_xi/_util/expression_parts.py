"""Cutting the text of an expression into its factors, or into conditions that must all hold."""

import ast
import re
from collections.abc import Callable, Sequence

# Each is replaced by a name of equal length, so that Python's offsets fit the original text.
_NOT_PYTHON = re.compile(r""""[^"]*"|'[^']*'|`(?:[^`]|``)+`|[^\x00-\x7f]""")


def _pieces(text: str, operands: Callable[[ast.expr], Sequence[ast.expr]]) -> list[str]:
    def leaves(node: ast.expr) -> list[ast.expr]:
        return [leaf for operand in operands(node) for leaf in leaves(operand)] or [node]

    text = " ".join(text.splitlines()).strip()
    try:
        tree = ast.parse(_NOT_PYTHON.sub(lambda found: "_" * len(found[0]), text), mode="eval")
    except SyntaxError:
        return [text]
    return [text[leaf.col_offset : leaf.end_col_offset] for leaf in leaves(tree.body)]


def _is_truth(node: ast.expr) -> bool:
    return isinstance(node, ast.Compare | ast.BoolOp) or bool(_joined_by_and(node))


def _joined_by_and(node: ast.expr) -> Sequence[ast.expr]:
    match node:
        case ast.BoolOp(ast.And(), operands):
            return operands
        case ast.BinOp(left, ast.BitAnd(), right) if _is_truth(right) and _is_truth(left):
            return left, right
    return ()


def _multiplied(node: ast.expr) -> Sequence[ast.expr]:
    match node:
        case ast.BinOp(left, ast.Mult(), right):
            return left, right
    return ()


def conditions(text: str) -> list[str]:
    return _pieces(text, _joined_by_and)


def factors(text: str) -> list[str]:
    return _pieces(text, _multiplied)
