"""Arithmetic over named arrays, from text. The text is parsed and walked, and never executed."""

import ast
import keyword
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from ..errors import InputError
from .integers import exact_result, refuse_rounded

MAX_LENGTH = 2000
MAX_DEPTH = 64

_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.Pow: np.power, ast.UAdd: np.positive, ast.USub: np.negative,
}  # fmt: skip
_EXACT: dict[type, Any] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Pow: operator.pow,
    ast.USub: operator.neg,
}  # fmt: skip
_REMAINDERS: dict[type, Any] = {ast.Mod: np.mod, ast.FloorDiv: np.floor_divide}
_BITWISE: dict[type, Any] = {
    ast.BitAnd: np.bitwise_and, ast.BitOr: np.bitwise_or, ast.Invert: np.invert,
    ast.LShift: np.left_shift, ast.RShift: np.right_shift,
}  # fmt: skip
_LOGIC = {ast.And: ast.BitAnd, ast.Or: ast.BitOr}  # the same, on booleans
_ON_BOOLEANS = (ast.BitAnd, ast.BitOr, ast.Invert)
_COMPARISONS: dict[type, Any] = {
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
    ast.Eq: np.equal, ast.NotEq: np.not_equal,
}  # fmt: skip
_OPERATORS = _ARITHMETIC | _REMAINDERS | _BITWISE
_BY_NUMBER_OF_ARGUMENTS = {
    1: "abs sqrt exp log log10 sin cos tan arcsin arccos arctan degrees radians floor ceil "
    "isfinite isnan",
    2: "minimum maximum arctan2 hypot",
}
_FUNCTIONS: dict[str, tuple[Any, int]] = {
    name: (getattr(np, name), count)
    for count, names in _BY_NUMBER_OF_ARGUMENTS.items()
    for name in names.split()
}
_FUNCTIONS["where"] = (lambda test, a, b: np.where(np.isnan(test), np.nan, np.where(test, a, b)), 3)
# What takes integers to integers.
_WHOLE: dict[type | str, Any] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Mod: np.mod,
    ast.FloorDiv: np.floor_divide, ast.LShift: np.left_shift, ast.UAdd: np.positive,
    ast.USub: np.negative, "abs": np.abs, "floor": np.positive, "ceil": np.positive,
    "minimum": np.minimum, "maximum": np.maximum, "where": np.where,
}  # fmt: skip

_STRING_OR_QUOTED_NAME = re.compile(r"""("[^"]*"|'[^']*')|`((?:[^`]|``)+)`""")
# Each is replaced by a name of equal length, so that Python's offsets fit the original text.
_NOT_PYTHON = re.compile(r""""[^"]*"|'[^']*'|`(?:[^`]|``)+`|[^\x00-\x7f]""")


def quote(name: str) -> str:
    """Return a name as it must be written in an expression."""
    plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if plain else "`" + name.replace("`", "``") + "`"


class Expression:
    """A checked expression. ``names`` lists what it refers to; odd names go in backticks.

    Integers and booleans may be masked arrays. A masked value behaves as NaN does among floats.
    """

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"an expression may have at most {MAX_LENGTH} characters")
        self.text = text
        self._quoted: dict[str, str] = {}
        source = _STRING_OR_QUOTED_NAME.sub(self._replace_quoted, text)
        try:
            if "#" in _STRING_OR_QUOTED_NAME.sub("", text):
                raise SyntaxError
            self._tree = ast.parse(" ".join(source.splitlines()).strip(), mode="eval").body
        except (SyntaxError, ValueError, MemoryError, RecursionError):
            raise self._error(
                "it is malformed or nested too deeply. Write and, or, not and ==, and put odd "
                "names in backticks"
            ) from None
        self.names: list[str] = []
        self._compute = self._translate(self._tree, 1)

    @property
    def is_column(self) -> bool:
        """Whether this is just a name, or one component of a name."""
        tree = self._tree.value if isinstance(self._tree, ast.Subscript) else self._tree
        return isinstance(tree, ast.Name)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self._compute(values)
        except (TypeError, ValueError, IndexError, OverflowError) as error:
            if isinstance(error, InputError):
                raise
            raise self._error(f"it mixes text and numbers, or shapes ({error})") from None

    def _replace_quoted(self, match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        stand_in = f"_quoted_{len(self._quoted)}_"
        self._quoted[stand_in] = match[2].replace("``", "`")
        return f" {stand_in} "

    def _error(self, reason: str) -> InputError:
        shown = self.text if len(self.text) < 100 else self.text[:97] + "..."
        return InputError(f"cannot use the expression {shown!r}: {reason}")

    def _translate(self, node: ast.expr, depth: int) -> Callable[[Mapping[str, Any]], Any]:
        """Return a function that computes ``node``; refuse all that is not listed here."""
        if depth > MAX_DEPTH:
            raise self._error(f"it is nested more than {MAX_DEPTH} deep")

        def apply(function: Any, *operands: ast.expr) -> Callable[[Mapping[str, Any]], Any]:
            parts = [self._translate(operand, depth + 1) for operand in operands]
            return lambda values: function(*(part(values) for part in parts))

        match node:
            case ast.Constant(value=bool() | int() | float() | str() as value):
                if isinstance(value, int) and value >= 2**64:  # beyond numpy's integers
                    value = float(value) if value < 2**1023 else np.inf
                return lambda values: value
            case ast.Name(id=identifier):
                name = self._quoted.get(identifier, identifier)
                if name not in self.names:
                    self.names.append(name)
                return lambda values: values[name]
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return apply(self._operator(type(op)), left, right)
            case ast.UnaryOp(ast.Not(), operand):
                return apply(lambda values: _logic(ast.Invert, _as_boolean(values)), operand)
            case ast.UnaryOp(op, operand):
                return apply(self._operator(type(op)), operand)
            case ast.BoolOp(op, operands):
                return apply(
                    lambda *items: _logic(_LOGIC[type(op)], *map(_as_boolean, items)), *operands
                )
            case ast.Compare(left, ops, rights) if all(type(op) in _COMPARISONS for op in ops):
                if any(
                    type(getattr(x, "op", None)) in (ast.BitAnd, ast.BitOr) for x in rights[:-1]
                ):
                    raise self._error("& and | bind tighter than comparisons; write and, or")
                return apply(lambda *sides: _chain(ops, sides), left, *rights)
            case ast.Subscript(column, ast.Constant(value=int() as index)):
                return apply(lambda vectors: np.asanyarray(vectors)[:, index], column)
            case ast.Call(ast.Name(id=name), arguments, []) if name in _FUNCTIONS:
                if len(arguments) != (count := _FUNCTIONS[name][1]):
                    raise self._error(f"{name} takes {count} argument(s)")
                return apply(self._function(name), *arguments)
        raise self._error(
            f"only arithmetic, comparisons, and, or, not and the functions {', '.join(_FUNCTIONS)} "
            "are allowed"
        )

    def _function(self, name: str) -> Callable[..., Any]:
        return lambda *items: _FUNCTIONS[name][0](*map(_as_float, items))

    def _operator(self, kind: type) -> Callable[..., Any]:
        def operate(*operands: Any) -> Any:
            if (exact := _exact_constant(kind, operands)) is not None:
                return exact
            whole = all(np.asarray(x).dtype.kind in "biu" for x in operands)
            if kind in _BITWISE and not whole:
                raise self._error("&, | and ~ need integers or booleans; write and, or, not")
            if kind in _ARITHMETIC or not whole:  # in float64, where small integers cannot overflow
                return _OPERATORS[kind](*map(_as_float, operands))
            if kind in _ON_BOOLEANS and all(np.asarray(x).dtype == bool for x in operands):
                return _logic(kind, *operands)
            nulls = _nulls(*operands) | (kind in _REMAINDERS and _data(operands[1]) == 0)
            return _with_nulls(_OPERATORS[kind](*map(_data, operands)), nulls)

        return operate


class IdExpression(Expression):
    """An expression of identifiers. Integers stay exact, and floats must hold every digit."""

    _makes_id = True  # False while translating what only decides, as in where(MASS > 1e13, A, B)

    def _translate(self, node: ast.expr, depth: int) -> Callable[[Mapping[str, Any]], Any]:
        outer = self._makes_id
        is_lossy = isinstance(node, ast.Call) and getattr(node.func, "id", None) not in _WHOLE
        self._makes_id = outer and not is_lossy and not isinstance(node, ast.Compare)
        compute = super()._translate(node, depth)
        self._makes_id = outer

        def column(values: Mapping[str, Any]) -> Any:
            if np.asarray(found := compute(values)).dtype.kind != "f":
                return found
            if outer:
                refuse_rounded(found, repr(self.text))
            return _as_float(found)

        return column if isinstance(node, ast.Name) else compute

    def _function(self, name: str) -> Callable[..., Any]:
        return self._exactly(name, super()._function(name))

    def _operator(self, kind: type) -> Callable[..., Any]:
        usual = super()._operator(kind)
        return usual if kind in _BITWISE and kind not in _WHOLE else self._exactly(kind, usual)

    def _exactly(self, kind: Any, usual: Callable[..., Any]) -> Callable[..., Any]:
        makes_id = self._makes_id

        def operate(*operands: Any) -> Any:
            if (constant := _exact_constant(kind, operands)) is not None:
                return constant
            numbers = operands[1:] if kind == "where" else operands
            if kind not in _WHOLE or any(np.asarray(x).dtype.kind not in "biu" for x in numbers):
                result = usual(*operands)
                for each in numbers if makes_id else ():
                    refuse_rounded(_as_float(each), repr(self.text))
                return result
            data, nulls = [np.ma.filled(x, 1) for x in numbers], _nulls(*numbers)
            if kind in _REMAINDERS:
                nulls, data[1] = nulls | (data[1] == 0), data[1] + (data[1] == 0)
            if kind == "where":
                test = _as_boolean(operands[0])
                nulls = _nulls(test) | np.where(_data(test), *map(np.ma.getmask, numbers))
                data.insert(0, _data(test))
            return _with_nulls(exact_result(_WHOLE[kind], data, repr(self.text)), nulls)

        return operate


def _exact_constant(kind: type, operands: tuple[Any, ...]) -> int | None:
    """Keep a constant such as 2**60 + 1 whole, to compare with an identifier or to mask bits."""
    if kind not in _EXACT or any(type(x) is not int for x in operands):
        return None
    if kind is ast.Pow and not 0 <= operands[1] <= 64:
        return None
    result = _EXACT[kind](*operands)
    return result if -(2**63) <= result < 2**64 else None


def _data(values: Any) -> Any:
    return values.data if np.ma.isMaskedArray(values) else values


def _nulls(*operands: Any) -> Any:
    return reduce(np.logical_or, map(np.ma.getmask, operands))


def _with_nulls(values: Any, nulls: Any) -> Any:
    if not np.any(nulls):
        return values
    return np.ma.array(values, mask=np.broadcast_to(nulls, np.shape(values)))


def _as_float(values: Any) -> Any:
    if np.asarray(values).dtype.kind in "SU":
        raise TypeError("arithmetic on text")
    return np.ma.filled(np.asanyarray(values, np.float64), np.nan)


def booleans_in_text(values: Any) -> Any:
    """Return texts that all spell true or false as booleans, and anything else as it is."""
    if np.asarray(values).dtype.kind != "U":
        return values
    words = np.char.lower(values)
    true, false, nulls = (np.isin(words, x) for x in (["true", "t"], ["false", "f"], [""]))
    return _with_nulls(true, nulls) if np.all(true | false | nulls) and not nulls.all() else values


def _as_boolean(values: Any) -> Any:
    values = booleans_in_text(values)
    plain = np.asarray(values)
    nulls = np.isnan(plain) if plain.dtype.kind == "f" else _nulls(values)
    return _with_nulls(plain != "" if plain.dtype.kind == "U" else plain.astype(bool), nulls)


def _logic(kind: type, *booleans: Any) -> Any:
    """Apply and, or or not in three-valued logic, where a null is an unknown value."""
    if kind is ast.Invert:
        return _with_nulls(np.logical_not(_data(booleans[0])), _nulls(*booleans))
    lowest, highest = (
        reduce(_BITWISE[kind], (np.ma.filled(x, guess) for x in booleans))
        for guess in (False, True)
    )
    return _with_nulls(lowest, lowest != highest)


def _compare(kind: type, left: Any, right: Any) -> Any:
    result, nulls = _COMPARISONS[kind](_data(left), _data(right)), _nulls(left, right)
    return np.where(nulls, kind is ast.NotEq, result) if np.any(nulls) else result


def _chain(ops: list[ast.cmpop], sides: tuple[Any, ...]) -> Any:
    links = zip(ops, pairwise(sides), strict=True)
    return reduce(np.logical_and, (_compare(type(op), a, b) for op, (a, b) in links))


def _pieces(text: str, operands: Callable[[ast.expr], Sequence[ast.expr]]) -> list[str]:
    def leaves(node: ast.expr) -> list[ast.expr]:
        return [leaf for operand in operands(node) for leaf in leaves(operand)] or [node]

    text = " ".join(text.splitlines()).strip()
    try:
        tree = ast.parse(_NOT_PYTHON.sub(lambda found: "_" * len(found[0]), text), mode="eval")
    except SyntaxError:
        return [text]
    return [text[leaf.col_offset : leaf.end_col_offset] for leaf in leaves(tree.body)]


def _is_condition(node: ast.expr) -> bool:
    return isinstance(node, ast.Compare | ast.BoolOp) or bool(_joined_by_and(node))


def _joined_by_and(node: ast.expr) -> Sequence[ast.expr]:
    match node:
        case ast.BoolOp(ast.And(), operands):
            return operands
        case ast.BinOp(left, ast.BitAnd(), right) if _is_condition(right) and _is_condition(left):
            return left, right
    return ()


def _multiplied(node: ast.expr) -> Sequence[ast.expr]:
    match node:
        case ast.BinOp(left, ast.Mult(), right):
            return left, right
    return ()


def conditions(text: str) -> list[str]:
    """Split an expression into conditions that must all hold."""
    return _pieces(text, _joined_by_and)


def factors(text: str) -> list[str]:
    return _pieces(text, _multiplied)


def all_of(texts: Sequence[str | None] | None) -> str | None:
    """Join conditions with "and", or return None if there are none."""
    given = [text for text in texts or () if text]
    if len(given) < 2:
        return given[0] if given else None
    return " and ".join(f"({Expression(text).text})" for text in given)
