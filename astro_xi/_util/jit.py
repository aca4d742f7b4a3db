"""Compilation with numba, and a disk cache that cannot go stale."""

import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from contextvars import Context
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.registry import cpu_target

from ..errors import warn

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code allocates nothing, so it runs without numba's reference counting.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_PACKAGE = sys.modules["astro_xi"].__path__[0]

# Why numba runs the functions as plain Python, or None if it compiles them.
INTERPRETED = "NUMBA_DISABLE_JIT is set" if numba.config.DISABLE_JIT else None

SAVED: dict[str, bool] = {}
"""The folders that this process tried to save code in, and whether it always could."""


@cache
def target() -> tuple[str, str, str]:
    """Return the platform, CPU name and CPU features that numba compiles for."""
    return cast(tuple[str, str, str], cpu_target.target_context.codegen().magic_tuple())


@cache
def _fingerprint() -> str:
    """Return a hash of the CPU and of every source file, since compiled code may call any."""
    digest = hashlib.sha256(repr(target()).encode())
    sources = []
    for folder, inner, names in os.walk(_PACKAGE):
        inner[:] = set(inner) - {"__pycache__"}
        sources += [os.path.join(folder, name) for name in names if name.endswith(".py")]
    if not sources:
        raise ImportError(f"{_PACKAGE} holds no sources, so stale kernels could not be told apart")
    for path in sorted(sources):
        with open(path, "rb", buffering=0) as file:
            digest.update(file.readall())
    return digest.hexdigest()[:12]


@cache
def warn_if_interpreted() -> None:
    """Say once per process that nothing is compiled."""
    if INTERPRETED:
        # In a context of its own, or a cached term would repeat this to runs that do compile.
        Context().run(
            warn,
            f"{INTERPRETED}, so astro_xi compiles nothing and tries every pair. That is slow "
            "beyond a few thousand objects; unset the variable for full speed",
        )


def _as_plain_python(function: Function) -> Function:
    @wraps(function)
    def run(*arguments: object) -> object:
        warn_if_interpreted()
        with np.errstate(all="ignore"):  # as silent as the compiled arithmetic
            return function(*arguments)

    return cast(Function, run)


def helper(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a small helper whose call would cost more than its body."""
    options = {"no_cpython_wrapper": True, "forceinline": True, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))


def compiled(function: Function, variant: str = "", **options: Any) -> Function:
    """Compile, on first call, a function that Python calls; cache it on disk if possible.

    numba watches only the defining file and names its cache files after the function. Putting
    a hash of the package and of the CPU in that name keeps stale code out, and keeps concurrent
    processes from writing different code to one file.
    """
    if INTERPRETED:
        return _as_plain_python(function)
    function.__qualname__ = f"{function.__name__}_{variant}_{_fingerprint()}"
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    try:
        from .jit_cache import ForgivingCache

        dispatcher._cache = ForgivingCache(function, SAVED)
    except Exception:  # numba's private classes have changed, so use its own plain cache
        with suppress(Exception):  # which may find no folder to write in
            dispatcher.enable_caching()
    return cast(Function, dispatcher)


def fused(function: Function) -> Function:
    """As `compiled`, with fused multiply-add. The last bit of a result then depends on the CPU."""
    return compiled(function, fastmath={"contract"})
