"""Reading a pickle of plain values and numpy arrays, without running any of it.

A pickle is a small program. The standard library's parser lists its steps, and this follows those
that only build values. The four numpy names in such a file become stand-ins that keep their
arguments, so no module is imported and nothing that the file names is called.
"""

import pickletools
import re
from dataclasses import dataclass
from math import prod
from typing import IO, Any

import numpy as np

from ...errors import InputError

_NAMES = {("numpy", "ndarray"), ("numpy", "dtype")} | {
    (f"numpy.{core}.multiarray", name)
    for core in ("core", "_core")
    for name in ("_reconstruct", "scalar")
}
_DTYPE = re.compile(r"b1|[iu][1248]|f[248]|U\d{1,4}|O[48]?")
_LITERALS = re.compile(r"(SHORT_)?BIN(INT[12]?|FLOAT|UNICODE8?|BYTES8?)|LONG[14]")
_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False, "EMPTY_TUPLE": ()}
_TUPLES = {"TUPLE1": 1, "TUPLE2": 2, "TUPLE3": 3}


@dataclass(frozen=True)
class _Name:
    name: str


@dataclass(eq=False)
class _Unfinished:
    """An array or a dtype, whose state comes in a later step."""

    name: str
    arguments: Any
    value: Any = None


def resolved(item: Any) -> Any:
    """Return the array or dtype that an item of a decoded value stands for, or else the item."""
    return item.value if isinstance(item, _Unfinished) else item


def _named(module: Any, name: Any) -> _Name:
    if not (isinstance(module, str) and isinstance(name, str) and (module, name) in _NAMES):
        called = f"{module}.{name}" if isinstance(module, str) and isinstance(name, str) else "?"
        raise InputError(
            f"its pickle names {called[:80]!r}, which is none of the four numpy names in a pycorr "
            "result. It is refused, and nothing in it was run"
        )
    return _Name(name)


def _dtype(code: Any, order: Any) -> np.dtype[Any]:
    if not (isinstance(code, str) and _DTYPE.fullmatch(code) and order in ("<", ">", "|", "=")):
        raise InputError("it holds an array of a type that no pycorr result has")
    return np.dtype(object if code[0] == "O" else order + code)


def _array(shape: Any, dtype: Any, is_fortran: Any, content: Any) -> Any:
    """An array of objects becomes its one item, or a list."""
    if not isinstance(dtype, np.dtype) or not all(type(size) is int for size in shape):
        raise ValueError("an array has no type or no shape")
    if dtype.hasobject:
        return content if shape else content[0]
    if not isinstance(content, bytes) or len(content) != prod(shape) * dtype.itemsize:
        raise ValueError("an array does not have the size that it states")
    return np.frombuffer(content, dtype).reshape(shape, order="F" if is_fortran else "C")


def _reduced(function: Any, arguments: Any) -> Any:
    if not isinstance(function, _Name):
        raise ValueError("a value is used as a function")
    if function.name == "scalar":
        return _array((), resolved(arguments[0]), False, arguments[1]).item()
    return _Unfinished(function.name, arguments)


def _finish(item: Any, state: Any) -> None:
    if not isinstance(item, _Unfinished):
        raise ValueError("a plain value is given a state")
    if item.name == "dtype":
        item.value = _dtype(item.arguments[0], state[1])
    else:
        item.value = _array(state[1], resolved(state[2]), state[3], state[4])


def _add_items(mapping: Any, items: list[Any]) -> None:
    for key, value in zip(items[::2], items[1::2], strict=True):
        if type(mapping) is not dict or not isinstance(key, str | int | float | None):
            raise ValueError("a key is neither a text nor a number")
        mapping[key] = value


class _Machine:
    def __init__(self) -> None:
        self.stack: list[Any] = []
        self._marks: list[int] = []
        self._memo: dict[int, Any] = {}

    def _take(self, count: int | None = None) -> list[Any]:
        """Take so many items off the stack, or all since the last mark."""
        start = self._marks.pop() if count is None else len(self.stack) - count
        if start < 0:
            raise ValueError("a step lacks its arguments")
        taken, self.stack[start:] = self.stack[start:], []
        return taken

    def step(self, name: str, argument: Any) -> None:
        stack = self.stack
        if _LITERALS.fullmatch(name) or name in _CONSTANTS:
            stack.append(_CONSTANTS.get(name, argument))
        elif name in ("EMPTY_DICT", "EMPTY_LIST"):
            stack.append({} if name == "EMPTY_DICT" else [])
        elif name == "TUPLE" or name in _TUPLES:
            stack.append(tuple(self._take(_TUPLES.get(name))))
        elif name == "MARK":
            self._marks.append(len(stack))
        elif name in ("MEMOIZE", "BINPUT", "LONG_BINPUT"):
            self._memo[len(self._memo) if argument is None else argument] = stack[-1]
        elif name in ("BINGET", "LONG_BINGET"):
            stack.append(self._memo[argument])
        elif name in ("APPEND", "APPENDS"):
            items = self._take(1 if name == "APPEND" else None)
            list.extend(stack[-1], items)
        elif name in ("SETITEM", "SETITEMS"):
            items = self._take(2 if name == "SETITEM" else None)
            _add_items(stack[-1], items)
        elif name in ("GLOBAL", "INST", "STACK_GLOBAL"):
            stack.append(_named(*(self._take(2) if argument is None else argument.split(" ", 1))))
        elif name == "REDUCE":
            stack.append(_reduced(*self._take(2)))
        elif name == "BUILD":
            (state,) = self._take(1)
            _finish(stack[-1], state)
        elif name not in ("PROTO", "FRAME", "STOP"):
            raise InputError(f"its pickle has the step {name}, which no pycorr result has")


def decode(stream: IO[bytes]) -> Any:
    """Return the value. Take each item of its lists, tuples and dicts through `resolved`."""
    machine = _Machine()
    for opcode, argument, _ in pickletools.genops(stream):
        machine.step(opcode.name, argument)
    return resolved(machine.stack[-1])
