"""Reading a pickle of plain values and numpy arrays, without running any of it.

A pickle is a small program. The standard library follows only those steps that build values. The
four numpy names in such a file become stand-ins that keep their arguments, so no module is imported
and nothing that the file names is called.
"""

import pickle
import pickletools
import re
import struct
from dataclasses import dataclass
from math import prod
from typing import IO, Any, ClassVar

import numpy as np

from ...errors import InputError

_NAMES = {("numpy", "ndarray"), ("numpy", "dtype")} | {
    (f"numpy.{core}.multiarray", name)
    for core in ("core", "_core")
    for name in ("_reconstruct", "scalar")
}
_DTYPE = re.compile(r"b1|[iu][1248]|f[248]|U\d{1,4}|O[48]?")
_STEPS = re.compile(
    r"(SHORT_)?BIN(INT[12]?|FLOAT|UNICODE8?|BYTES8?)|LONG[14]|NONE|NEW(TRUE|FALSE)|TUPLE[123]?"
    r"|EMPTY_(DICT|LIST|TUPLE)|MEMOIZE|(LONG_)?BIN(PUT|GET)|APPENDS?|SETITEMS?|MARK"
    r"|(STACK_)?GLOBAL|REDUCE|BUILD|PROTO|FRAME|STOP"
)


@dataclass(eq=False)
class _Name:
    name: str

    def __call__(self, *arguments: Any) -> Any:
        if self.name == "scalar":
            return _array((), resolved(arguments[0]), False, arguments[1]).item()
        return _Unfinished(self.name, arguments)


@dataclass(eq=False)
class _Unfinished:
    """An array or a dtype, whose state comes in a later step."""

    name: str
    arguments: Any
    value: Any = None

    def __setstate__(self, state: Any) -> None:
        if self.name == "dtype":
            self.value = _dtype(self.arguments[0], state[1])
        else:
            self.value = _array(state[1], resolved(state[2]), state[3], state[4])


def resolved(item: Any) -> Any:
    """Return the array or dtype that an item of a decoded value stands for, or else the item."""
    return item.value if isinstance(item, _Unfinished) else item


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


def _checked_step(name: str, step: Any) -> Any:
    def run(reader: Any) -> None:
        if not _STEPS.fullmatch(name):
            raise InputError(f"its pickle has the step {name}, which no pycorr result has")
        if name.startswith("SETITEM"):  # hashing nested tuples could take any time, or crash
            keys = reader.stack[::2] if name == "SETITEMS" else reader.stack[-2:-1]
            if not all(isinstance(x, str | int | float | None) for x in keys):
                raise ValueError("a key is neither a text nor a number")
        step(reader)

    return run


class _Reader(pickle._Unpickler):
    """The unpickler in Python. That in C reserves whatever memory a file asks for."""

    dispatch: ClassVar[Any] = {
        code: _checked_step(pickletools.code2op[chr(code)].name, step)  # type: ignore[attr-defined]
        for code, step in pickle._Unpickler.dispatch.items()
    }

    def find_class(self, module: str, name: str) -> _Name:
        if (module, name) not in _NAMES:
            raise InputError(
                f"its pickle names {f'{module}.{name}'[:80]!r}, which is none of the four numpy "
                "names in a pycorr result. It is refused, and nothing in it was run"
            )
        return _Name(name)


def decode(stream: IO[bytes]) -> Any:
    """Return the value. Take each item of its lists, tuples and dicts through `resolved`."""
    try:
        return resolved(_Reader(stream).load())
    except (pickle.UnpicklingError, struct.error) as error:
        raise ValueError(error) from error
