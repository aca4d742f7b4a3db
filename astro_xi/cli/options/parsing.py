"""From the words of a command line to values."""

import argparse
import os
import re
import sys
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NoReturn

import astropy.cosmology
import astropy.units as u
import numpy as np

from ..._util.arrays import Floats
from ..._util.deferred import optional
from ...bins import check_bin_count
from ...errors import InputError, warn
from ...io.tables.detection import expand, open_source
from ...io.tables.text.numbers import parse_numbers
from ...physics import cosmologies
from .repeats import StoreOnce, dropped_value_message, with_randoms_flagged

Keep = Callable[[Hashable, Callable[[], Any]], Any]
"""Returns what was made before under a key, or else calls the function."""

_NEGATIVE = re.compile(r"-[\d.]")
_BEFORE_A_NAME = re.compile(r",(?=\s*\w+\s*=(?!=))")


class Parser(argparse.ArgumentParser):
    """Raises instead of printing its usage, and takes values such as ``-1:1:20``."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)
        self.register("action", None, StoreOnce)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def parse_args(self, args: Sequence[str] | None = None) -> argparse.Namespace:  # type: ignore[override]
        words: list[str] = []
        for word in sys.argv[1:] if args is None else args:
            if _NEGATIVE.match(word) and words and re.fullmatch(r"--[\w-]+", words[-1]):
                words[-1] += f"={word}"
            else:
                words.append(word)
        return super().parse_args(words)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        if args is not None and "--randoms" in (actions := self._option_string_actions):
            args = with_randoms_flagged(args, [k for k, x in actions.items() if x.nargs == 0])
        options, others = super().parse_known_args(args, namespace)
        if self._option_string_actions.get("--randoms") and others and others[0][:1] != "-":
            self.error(
                f"cannot tell what {others[0]} is; name the data first, and repeat an option such "
                "as --randoms before each of its files. For mocks, give one name with {mock}"
            )
        return options, others


def repeated(metavar: str, help: str | None = None) -> dict[str, Any]:
    """Return the settings of an option that may be given several times."""
    return {"action": "append", "metavar": metavar, "help": help}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def world(options: argparse.Namespace) -> Any:
    """Return the MPI communicator if ``--mpi`` was given, and else None."""
    return optional("mpi4py.MPI", "mpi").COMM_WORLD if getattr(options, "mpi", False) else None


def make_anew(key: Hashable, make: Callable[[], Any]) -> Any:
    return make()


def files(patterns: Sequence[str] | None) -> list[str]:
    """Expand each name or pattern on its own, so that a file may come twice."""
    return [str(file) for pattern in patterns or () for file in expand(pattern)]


def numbers(text: str, option: str) -> Floats:
    """Parse numbers with commas between."""
    try:
        return np.array([float(word) for word in text.split(",")])
    except ValueError:
        raise InputError(f"{option} takes numbers with commas between, not {text!r}") from None


def numeric_columns(path: str) -> dict[str, Floats]:
    """Return the columns that are not empty."""
    with open_source(path, None, None) as source:
        stored = source.read(source.names)
        columns = {name: parse_numbers(x.values, f"column {name}") for name, x in stored.items()}
        if not (filled := {k: x for k, x in columns.items() if not np.isnan(x).all()}):
            raise InputError("it holds no numbers")
        return filled


def _edges_from_file(path: str) -> Floats:
    """Read one column of edges, one row of them, or rows of (lo, hi)."""
    table = np.column_stack(list(numeric_columns(path).values()))
    if 1 in table.shape:
        return table.ravel()
    if table.shape[1] != 2 or not np.allclose(table[1:, 0], table[:-1, 1], rtol=1e-9, atol=0):
        raise InputError(f"{path} must hold one edge per line, or the 'lo hi' of adjoining bins")
    return np.append(table[:, 0], table[-1, 1])


def edges(text: str, option: str) -> Floats:
    """Parse start:stop:count, the same with :log, a list with commas, or the name of a file."""
    if text.startswith("@") or os.path.isfile(text):
        return _edges_from_file(text.removeprefix("@"))
    if ":" not in text and "," in text:
        return numbers(text, option)
    words = text.lower().split(":")
    try:
        start, stop, count = (word for word in words if word != "log")
        low, high, bins = float(start), float(stop), int(count)
    except ValueError:
        raise InputError(
            f"{option} takes start:stop:count, start:stop:count:log, edges with commas between, "
            f"or an existing file; got {text!r}"
        ) from None
    check_bin_count(bins)
    if bins < 1 or not -np.inf < low < high < np.inf or ("log" in words and low <= 0):
        raise InputError(
            f"{option} {text} needs start < stop, a positive count, and for log a start above 0"
        )
    return np.geomspace(low, high, bins + 1) if "log" in words else np.linspace(low, high, bins + 1)


def assignments(texts: Sequence[str] | None, option: str) -> dict[str, str]:
    """Parse name=value, repeated or with commas between."""
    found: dict[str, str] = {}
    for part in (part for text in texts or () for part in _BEFORE_A_NAME.split(text)):
        name, equals, value = map(str.strip, part.partition("="))
        if not equals:
            raise InputError(f"{option} takes name=value, not {part!r}")
        if found.get(name, value) != value:
            warn(dropped_value_message(f"{option} {name}", found[name], value))
        found[name] = value
    return found


def plain_value(text: str) -> Any:
    """Return the integer, float or boolean that a word spells, or else the word."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


def _cosmology_class(parameters: dict[str, Any]) -> str:
    dark_energy = "w0waCDM" if "wa" in parameters else "wCDM" if "w0" in parameters else "LambdaCDM"
    return dark_energy if "Ode0" in parameters else f"Flat{dark_energy}"


def cosmology(text: str | None) -> Any:
    """Parse a name such as Planck18, or parameters such as [Class:]H0=70,Om0=0.3."""
    if text is None:
        return None
    known = {name.lower(): name for name in astropy.cosmology.available}
    if text.lower() in known:
        return getattr(astropy.cosmology, known[text.lower()])
    if "=" not in text:
        raise InputError(
            f"--cosmology takes {', '.join(known.values())}, or parameters such as "
            f"H0=70,Om0=0.3; got {text!r}"
        )
    class_name, _, listed = text.rpartition(":")
    texts = assignments([listed], "--cosmology")
    parameters = {k: numbers(x, f"--cosmology {k}").squeeze() for k, x in texts.items()}
    kind = cosmologies.astropy_class(class_name or _cosmology_class(parameters))
    if kind is None:
        raise InputError(f"astropy has no cosmology class {class_name!r}")
    values = {k: x * u.eV if k == "m_nu" else x[()] for k, x in parameters.items()}
    try:
        return kind(**values)
    except TypeError as error:
        raise InputError(
            f"--cosmology: {error}; {kind.__name__} takes {', '.join(kind.parameters)}"
        ) from None
