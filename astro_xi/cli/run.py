"""Measure the auto- and cross-correlations of the tracers in a TOML file."""

import argparse
import os
import tomllib
from pathlib import Path
from typing import Any

from ..errors import InputError, warn
from . import runs, tracers
from .parsing import Parser, assignments
from .repeats import warn_of_dropped

_PATHS = ("data", "randoms", "mask", "footprint", "nz", "cache")
_REPEATABLE = ("data", "randoms", "mask", "footprint", "nz", "select", "random-select")
_BY_ROLE = ("columns", "units", "random_columns", "random_units")
_EDGES = ("s", "mu", "rp", "pi", "theta")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="its keys are the options of astro-xi measure")
    runs.add_run_arguments(parser)


def _words(table: dict[str, Any], folder: Path) -> list[str]:
    """Spell a table as options, so that one parser checks both. Paths start from ``folder``."""
    words = []
    for key, value in table.items():
        name = key.replace("_", "-")
        if isinstance(value, dict):
            value = ",".join(
                f"{k}={','.join(map(str, x)) if isinstance(x, list) else x}"
                for k, x in value.items()
            )
        elif isinstance(value, list) and name not in _REPEATABLE:
            value = ",".join(map(str, value))
        for item in map(str, value if isinstance(value, list) else [value]):
            path = folder / os.path.expanduser(item.removeprefix("@"))
            is_path = name in _PATHS or (name in _EDGES and os.path.isfile(path))
            words.append(f"--{name}={path if is_path else item}")
    return words


def _tracer_options(
    name: str, table: Any, inherited: list[str], folder: Path, common: argparse.Namespace
) -> argparse.Namespace:
    """A tracer's value replaces the inherited one, but for caps, and roles it does not name."""
    parser = Parser(prog="astro-xi measure")
    parser.add_argument("--data", action="append")
    tracers.add_arguments(parser)
    try:
        if not isinstance(table, dict):
            raise InputError("it must be a table")
        levels = [parser.parse_args(words) for words in (inherited, _words(table, folder))]
        for level in levels:
            warn_of_dropped(level)
        above, own = map(vars, levels)
        merged = above | {k: x for k, x in own.items() if x != parser.get_default(k)}
        for key in (key for key in ("mask", "nz") if above[key] and own[key]):
            merged[key] = above[key] + own[key]
            warn(f"tracer {name}: its {key} is added to the one at the top, as one more cap")
        for key in _BY_ROLE:
            roles = assignments(above[key], key) | assignments(own[key], key)
            merged[key] = [f"{role}={x}" for role, x in roles.items()]
        if not merged["data"]:
            raise InputError("give its catalogue as data")
        return argparse.Namespace(**vars(common) | merged)
    except InputError as error:
        raise InputError(f"tracer {name}: {error}") from None


def _pairs(entries: Any, known: dict[str, Any], folder: Path) -> list[tuple[str, str, str]]:
    """Return (first, second, output) of each correlation."""
    if not isinstance(entries, list) or not entries:
        raise InputError("add a [[correlations]] table, with tracers and output, for each result")
    pairs = []
    for entry in entries:
        if not isinstance(entry, dict) or set(entry) != {"tracers", "output"}:
            raise InputError("each [[correlations]] table has just the keys tracers and output")
        names = entry["tracers"] if isinstance(entry["tracers"], list) else [entry["tracers"]]
        if len(names) not in (1, 2) or not all(isinstance(x, str) and x in known for x in names):
            raise InputError(
                f"a correlation takes one or two of the tracers {list(known)}; got {names}"
            )
        pairs.append((names[0], names[-1], str(folder / Path(str(entry["output"])).expanduser())))
    return pairs


def _wants_check(settings: dict[str, Any]) -> bool:
    """Take out the one option that is a switch, however it is spelled."""
    wanted = True
    for key, means_check in {"check": True, "no_check": False, "no-check": False}.items():
        if not isinstance(value := settings.pop(key, means_check), bool):
            raise InputError(f"{key} must be true or false")
        wanted &= value == means_check
    return wanted


def execute(arguments: argparse.Namespace) -> None:
    folder = Path(arguments.file).parent
    try:
        settings = tomllib.loads(Path(arguments.file).read_text(encoding="utf-8-sig"))
        described, wanted = settings.pop("tracers", None), settings.pop("correlations", None)
        if not isinstance(described, dict):
            raise InputError("add a [tracers.NAME] table for each sample")
        arguments.no_check |= not _wants_check(settings)
        parser = Parser(prog="astro-xi measure")
        runs.add_arguments(parser)
        options, inherited = parser.parse_known_args(_words(settings, folder), arguments)
        by_tracer = {
            k: _tracer_options(k, x, inherited, folder, options) for k, x in described.items()
        }
        pairs = _pairs(wanted, described, folder)
    except ValueError as error:
        raise InputError(f"{arguments.file}: {error}") from None

    def load(cosmology: Any, reads: bool) -> list[runs.Run]:
        loaded: dict[str, tracers.TracerInput] = {}
        if reads:
            runs.check_outputs([output for *_, output in pairs], overwrite=options.overwrite)
        for name in dict.fromkeys(name for pair in pairs for name in pair[:2]) if reads else ():
            own = by_tracer[name]
            loaded[name] = tracers.load(own.data, own, runs.unit_of(options), cosmology)
        return [
            runs.Run(loaded.get(a), None if a == b else loaded.get(b), output)
            for a, b, output in pairs
        ]

    runs.run_all(options, load)
