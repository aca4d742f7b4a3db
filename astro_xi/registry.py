"""Backends and methods, found through entry points and imported only when used."""

import importlib.metadata
import inspect
import os
import pkgutil
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import entrypoints

from ._util.jit import warn_if_interpreted
from ._util.spelling import option
from .errors import InputError, PluginError, UnsupportedError


class Entry(NamedTuple):
    name: str
    target: str  # "module:object"
    distribution: str

    @property
    def built_in(self) -> bool:
        return self.target.startswith(f"{__package__}.") and self.distribution == "astro-xi"


@lru_cache(maxsize=8)
def _scan(group: str, state_of_path: tuple[Any, ...]) -> list[Entry]:
    """List a group's entry points once each, whatever is wrong with other packages' metadata."""
    try:
        found = [
            (x.name, f"{x.module_name}:{x.object_name}", x.distro and x.distro.name)
            for x in entrypoints.get_group_all(group)
        ]
    except Exception:  # `entrypoints` gives up on the whole path if one file repeats a key
        found = list(_scan_one_by_one(group))
    entries = (
        Entry(name, target, re.sub(r"[-_.]+", "-", of or "?").lower()) for name, target, of in found
    )
    return sorted(set(entries))


def _last_change(folder: str) -> tuple[str, int] | None:
    with suppress(OSError, ValueError):
        return folder, os.stat(folder or ".").st_mtime_ns
    return None


def _scan_one_by_one(group: str) -> Iterator[tuple[str, str, str]]:
    for distribution in importlib.metadata.distributions():
        try:
            points = distribution.entry_points.select(group=group)
            yield from [(x.name, f"{x.module}:{x.attr}", distribution.name) for x in points]
        except Exception:  # this one's metadata is unreadable; the others still count
            continue


class Registry:
    """The plugins of one kind. ``preferred`` names the built-in ones, by falling ``priority``."""

    def __init__(self, kind: str, attributes: tuple[str, ...], preferred: tuple[str, ...]) -> None:
        self.kind, self._attributes, self._preferred = kind, attributes, preferred
        self._state_of_path: tuple[Any, ...] | None = None

    def entries(self) -> list[Entry]:
        self._state_of_path = tuple(map(_last_change, sys.path))
        return self._known()

    def _known(self) -> list[Entry]:
        """Return the entries as last seen. Built-in ones need no look at the disk on every call."""
        if self._state_of_path is None:
            return self.entries()
        return _scan(f"astro_xi.{self.kind}s", self._state_of_path)

    def names(self) -> list[str]:
        return sorted({entry.name for entry in self.entries()})

    def load(self, entry: Entry) -> Any:
        try:
            return pkgutil.resolve_name(entry.target)
        except (Exception, SystemExit) as error:
            raise PluginError(
                f"the {self.kind} {entry.name!r} of {entry.distribution} failed to load: "
                f"{type(error).__name__}: {error}"
            ) from error

    def create(self, entry: Entry, **options: Any) -> Any:
        factory = self.load(entry)
        try:
            if options or not entry.built_in:
                inspect.signature(factory).bind(**options)
        except TypeError as error:
            known = list(inspect.signature(factory).parameters) if callable(factory) else []
            raise PluginError(
                f"the {self.kind} {entry.name!r} {error}; its options are {known}"
            ) from None
        return self._checked(factory(**options))

    def get(self, name: str, **options: Any) -> Any:
        matches = [x for x in self.entries() if name in (x.name, f"{x.distribution}:{x.name}")]
        if not matches:
            raise PluginError(f"there is no {self.kind} {name!r}; {self._choices()}")
        if len(matches) > 1:
            full = " or ".join(repr(f"{x.distribution}:{x.name}") for x in matches)
            raise PluginError(f"several packages provide the {self.kind} {name!r}; ask for {full}")
        return self.create(matches[0], **options)

    def resolve(self, choice: Any) -> Any:
        """Turn a name into a plugin; leave "auto" and plugins as they are."""
        if isinstance(choice, str):
            return choice if choice == "auto" else self.get(choice)
        return self._checked(choice)

    def _entry_of(self, plugin: Any) -> Entry | None:
        """Find a plugin's entry among the modules that are already imported."""
        is_own = type(plugin).__module__.startswith(f"{__package__}.")
        for entry in self._known() if is_own else self.entries():
            module, _, name = entry.target.partition(":")
            if getattr(sys.modules.get(module), name, None) is type(plugin):
                return entry
        return None

    def name_of(self, plugin: Any) -> str:
        entry = self._entry_of(plugin)
        return entry.name if entry else type(plugin).__name__

    def version_of(self, plugin: Any) -> str | None:
        entry = self._entry_of(plugin)
        return importlib.metadata.version(entry.distribution) if entry else None

    def choose(self, choice: Any, declines: Callable[[Any], str | None]) -> Any:
        """Return the chosen plugin if it accepts, or for "auto" the first that does."""
        if not isinstance(choice, str):
            if reason := declines(choice):
                raise UnsupportedError(
                    f"the {self.kind} {self.name_of(choice)!r} cannot do this: {reason}. "
                    f"Try {option(self.kind, 'auto')}"
                )
            return choice
        reasons: list[str] = []
        # Built-ins come first, so that installing a plugin never changes an existing result.
        for plugin in chain(self.built_ins(), self._others(reasons)):
            if not (reason := declines(plugin)):
                if reasons:  # a faster one may have declined for want of a compiler
                    warn_if_interpreted()
                return plugin
            reasons.append(f"{self.name_of(plugin)}: {reason}")
        raise UnsupportedError(
            f"no {self.kind} can do this ({'; '.join(reasons) or self._choices()})"
        )

    def built_ins(self) -> Iterator[Any]:
        """Yield them in the order of preference, each imported only when its turn comes."""
        entries = {entry.name: entry for entry in self._known() if entry.built_in}
        return (self.create(entries[name]) for name in self._preferred if name in entries)

    def _others(self, failures: list[str]) -> Iterator[Any]:
        plugins = []
        for entry in (entry for entry in self.entries() if not entry.built_in):
            try:
                plugins.append(self.create(entry))
            except Exception as error:
                failures.append(str(error))
        yield from sorted(plugins, key=lambda plugin: -getattr(plugin, "priority", 0))

    def _choices(self) -> str:
        if names := self.names():
            return f"the choices are {', '.join(names)} and auto"
        return "none is registered, so astro_xi is not installed: run pip install on its folder"

    def _checked(self, plugin: Any) -> Any:
        if isinstance(plugin, type) or not all(hasattr(plugin, x) for x in self._attributes):
            raise InputError(
                f"a {self.kind} is a name, or an object with the methods "
                f"{' and '.join(self._attributes)}; got {plugin!r}"
            )
        return plugin


BACKENDS = Registry("backend", ("declines", "count"), ("kdtree", "balltree", "grid", "brute"))
METHODS = Registry("method", ("declines", "expected"), ("analytic", "randoms", "factorized", "qmc"))


def available_backends() -> list[str]:
    """Return the names of the installed backends, without importing any.

    Returns
    -------
    list of str

    Examples
    --------
    >>> "kdtree" in ax.available_backends()
    True
    """
    return BACKENDS.names()


def available_methods() -> list[str]:
    """Return the names of the installed methods, without importing any.

    Returns
    -------
    list of str

    Examples
    --------
    >>> "randoms" in ax.available_methods()
    True
    """
    return METHODS.names()


def get_backend(name: str, **options: Any) -> Any:
    """Return a backend with options, to pass as ``backend=``.

    Parameters
    ----------
    name : str
        One of `available_backends`, or ``"distribution:name"`` if two packages use one name.
    **options
        Passed to the backend's class. :doc:`/api` lists those of the built-in ones.

    Returns
    -------
    Backend

    Examples
    --------
    >>> backend = ax.get_backend("kdtree", simd="portable")
    """
    return BACKENDS.get(name, **options)


def get_method(name: str, **options: Any) -> Any:
    """Return a method with options, to pass as ``method=``.

    Parameters
    ----------
    name : str
        One of `available_methods`, or ``"distribution:name"`` if two packages use one name.
    **options
        Passed to the method's class. :doc:`/api` lists those of the built-in ones.

    Returns
    -------
    Method

    Examples
    --------
    >>> method = ax.get_method("randoms", split=10)
    """
    return METHODS.get(name, **options)
