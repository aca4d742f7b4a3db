"""Describe the public names, with their members and parameters, and the command line's flags."""

import argparse
import dataclasses
import inspect
import pkgutil
from typing import Protocol

_SUBPACKAGES = "datasets", "mocks", "backends", "methods", "testing"
MODULES = ["astro_xi", *(f"astro_xi.{x}" for x in _SUBPACKAGES)]
PLUGINS = [
    "astro_xi.backends.balltree.BallTree",
    "astro_xi.backends.brute.BruteForce",
    "astro_xi.backends.grid.Grid",
    "astro_xi.backends.kdtree.KDTree",
    "astro_xi.backends.trees.counting.TreeBackend",
    "astro_xi.methods.analytic.method.Analytic",
    "astro_xi.methods.factorized.method.Factorized",
    "astro_xi.methods.qmc.method.QuasiMonteCarlo",
    "astro_xi.methods.randoms.Randoms",
]
_PROTOCOL = {
    *("declines", "priority", "abilities", "shares_work", "count", "count_regions", "count_sums"),
    *("expected", "by_region"),
}
_OPERATORS = {"__add__", "__radd__", "__getitem__", "__len__", "__iter__"}


def public_paths():
    names = [f"{x}.{name}" for x in MODULES for name in pkgutil.resolve_name(x).__all__]
    return [*names, *PLUGINS]


def _default(parameter):
    if parameter.default is parameter.empty:
        return "required"
    plain = isinstance(parameter.default, bool | int | float | str | tuple | None)
    return repr(parameter.default) if plain else "optional"


def _parameters(function):
    found = inspect.signature(function).parameters.values()
    return [f"{x.name} {x.kind.name} {_default(x)}" for x in found if not x.name.startswith("_")]


def members(kind):
    """Return the members that the package defines on a class; None stands for an attribute."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("astro_xi")]
    names = {name for base in ours for name in vars(base)}
    names |= {x.name for x in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    public = sorted(x for x in names if not x.startswith("_") or x in _OPERATORS)
    found = {name: getattr(kind, name, None) for name in public}
    return {
        name: x if inspect.isroutine(x) and callable(x) else None
        for name, x in found.items()
        if ":meta private:" not in (x.__doc__ or "")
    }


def describe(path):
    """Return a name's bases, and the parameters of it ("") and of each member."""
    value = pkgutil.resolve_name(path)
    if not inspect.isclass(value):
        return {"": _parameters(value)} if inspect.isfunction(value) else {}
    bases = [x.__name__ for x in value.__mro__[1:] if issubclass(x, BaseException | tuple)]
    found = {name: x and _parameters(x) for name, x in members(value).items()}
    if path in PLUGINS:  # the manual gives their options and the protocols, and no more
        found = {name: x for name, x in found.items() if name in _PROTOCOL}
    constructed = not issubclass(value, BaseException) and Protocol not in value.__bases__
    return {"": _parameters(value) if constructed else [], "(bases)": bases, **found}


def flags():
    """Return, for each command, how each of its flags and positional arguments is parsed."""
    from astro_xi.cli import _parser

    top = _parser()
    (commands,) = (x for x in top._actions if isinstance(x, argparse._SubParsersAction))
    return {
        command: {
            flag: {
                "values": repr(x.nargs),
                "default": repr(x.default),
                "choices": list(x.choices or ()),
            }
            for x in parser._actions
            for flag in x.option_strings or [x.dest]
            if x is not commands
        }
        for command, parser in {"": top, **commands.choices}.items()
    }
