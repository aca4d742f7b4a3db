"""Measure the auto- and cross-correlations of the tracers in a TOML file."""

import argparse
import os
import tomllib
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InputError, warn
from .. import jobs
from ..options import caps, common, masks, outputs, regions, tracers
from ..options.outputs import Output
from ..options.parsing import Parser, assignments
from ..options.repeats import warn_of_dropped

_OF_WINDOWS = ("randoms", "shifted", "mask", "footprint", "veto", "nz")
_FILES = ("data", *_OF_WINDOWS, "parent", "parent-randoms")
_PATHS = (*_FILES, "survey", "cache", "upweights")
_REPEATABLE = (*_FILES, "select", "random-select", "nz-select")
_BY_ROLE = ("columns", "units", "random_columns", "random_units")
_EDGES = ("s", "mu", "rp", "pi", "theta", "parent-theta")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="its keys are the options of astro-xi measure")
    common.add_run_arguments(parser)


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _with_commas(value: Any) -> str:
    return ",".join(map(str, _as_list(value)))


def _words(table: dict[str, Any], folder: Path) -> list[str]:
    """Spell a table as options, so that one parser checks both. Paths start from ``folder``."""
    words = []
    for key, value in table.items():
        name = key.replace("_", "-")
        if name == "upweights" and isinstance(value, dict):
            for term, file in value.items():
                path = file if file == "none" else folder / os.path.expanduser(str(file))
                words.append(f"--{name}={term}={path}")
            continue
        if name == "regions" and regions.names_file(str(value), folder):
            value = os.path.join(folder, os.path.expanduser(str(value)))  # keeps a leading ./
        if isinstance(value, dict):
            value = ",".join(f"{k}={_with_commas(x)}" for k, x in value.items())
        elif name not in _REPEATABLE:
            value = _with_commas(value)
        for item in map(str, _as_list(value)):
            path = folder / os.path.expanduser(item.removeprefix("@"))
            is_path = name in _PATHS or (name in _EDGES and os.path.isfile(path))
            is_path &= not (name in ("mask", "footprint") and item == masks.INFER)
            words.append(f"--{name}={path if is_path else item}")
    return words


def _tracer_options(
    name: str, table: Any, inherited: list[str], folder: Path, common: argparse.Namespace
) -> argparse.Namespace:
    """Merge a tracer's options into the inherited ones. Masks, vetoes and roles add up."""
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
        for key in ("mask", "nz"):
            if above[key] and own[key]:
                merged[key] = above[key] + own[key]
                warn(f"tracer {name}: its {key} is added to the one at the top, as one more cap")
        merged["veto"] = [*(above["veto"] or ()), *(own["veto"] or ())]
        for key in _BY_ROLE:
            roles = assignments(above[key], key) | assignments(own[key], key)
            merged[key] = [f"{role}={x}" for role, x in roles.items()]
        if not merged["data"]:
            raise InputError("give its catalogue as data")
        return argparse.Namespace(**vars(common) | merged)
    except InputError as error:
        raise InputError(f"tracer {name}: {error}") from error


class _CorrelationTable(NamedTuple):
    """One table of [[correlations]]."""

    tracers: list[str]
    caps: list[str]
    select: tuple[str, ...]
    outputs: list[Output]


def _output(entry: Any, folder: Path) -> Output:
    table = entry if isinstance(entry, dict) else {"path": entry}
    if "path" not in table or set(table) - set(Output._fields):
        raise InputError(
            "an output is a path, or a table of path and any of format, rebin, scales and ells"
        )
    return Output.of(**table | {"path": str(folder / Path(str(table["path"])).expanduser())})


def _parse_entry(
    entry: Any, known: dict[str, Any], common_caps: str | None, folder: Path
) -> _CorrelationTable:
    keys = set(entry) if isinstance(entry, dict) else set()
    required = {"tracers", "output"}
    if not required <= keys <= required | {"caps", "select"} or not entry["output"]:
        raise InputError(
            "each [[correlations]] table has the keys tracers and output, and may have caps and "
            "select"
        )
    names = _as_list(entry["tracers"])
    if len(names) not in (1, 2) or not all(isinstance(x, str) and x in known for x in names):
        raise InputError(
            f"a correlation takes one or two of the tracers {list(known)}; got {names}"
        )
    own_caps = _with_commas(entry["caps"]) if "caps" in entry else common_caps
    return _CorrelationTable(
        list(dict.fromkeys(names)),
        caps.names(own_caps),
        tuple(map(str, _as_list(entry.get("select", [])))),
        [_output(x, folder) for x in _as_list(entry["output"])],
    )


def _with_conditions(options: argparse.Namespace, select: tuple[str, ...]) -> argparse.Namespace:
    """Add a correlation's conditions to those of a tracer's data and randoms."""
    more = {"select": [*(options.select or ()), *select]}
    more |= {"random_select": [*options.random_select, *select]} if options.random_select else {}
    return argparse.Namespace(**vars(options) | more)


def _pop_switch(settings: dict[str, Any], key: str, default: bool = False) -> bool:
    if not isinstance(value := settings.pop(key, default), bool):
        raise InputError(f"{key} must be true or false")
    return value


def execute(arguments: argparse.Namespace) -> None:
    folder = Path(arguments.file).parent
    try:
        settings = tomllib.loads(Path(arguments.file).read_text(encoding="utf-8-sig"))
        tables, entries = settings.pop("tracers", None), settings.pop("correlations", None)
        if not isinstance(tables, dict):
            raise InputError("add a [tracers.NAME] table for each sample")
        arguments.no_check |= not _pop_switch(settings, "check", default=True)
        for key in ("no_check", "no-check", "mean_separation", "mean-separation"):
            vars(arguments)[key.replace("-", "_")] |= _pop_switch(settings, key)
        parser = Parser(prog="astro-xi measure")
        common.add_arguments(parser)
        options, inherited = parser.parse_known_args(_words(settings, folder), arguments)
        by_tracer = {
            k: _tracer_options(k, x, inherited, folder, options) for k, x in tables.items()
        }
        if not isinstance(entries, list) or not entries:
            raise InputError(
                "add a [[correlations]] table, with tracers and output, for each result"
            )
        wanted = [_parse_entry(entry, tables, options.caps, folder) for entry in entries]
    except (InputError, tomllib.TOMLDecodeError, UnicodeError) as error:
        raise InputError(f"{arguments.file}: {error}") from error

    def load(cosmology: Any, reads: bool) -> list[jobs.Run]:
        @cache
        def tracer(name: str, cap: str, select: tuple[str, ...]) -> tracers.TracerInput | None:
            own = _with_conditions(caps.options_of(cap, by_tracer[name]), select)
            unit = common.unit_of(options)
            return tracers.load(own.data, own, unit, cosmology) if reads else None

        def samples(entry: _CorrelationTable, cap: str) -> jobs.Samples:
            first, *second = (tracer(name, cap, entry.select) for name in entry.tracers)
            return first, second[0] if second else None

        if reads:
            paths = [output for x in wanted for output in caps.all_outputs(x.caps, x.outputs)]
            outputs.check_paths(paths, overwrite=options.overwrite)
        return [
            jobs.Run({cap: samples(x, cap) for cap in x.caps}, x.outputs, x.tracers) for x in wanted
        ]

    jobs.run_all(options, load)
