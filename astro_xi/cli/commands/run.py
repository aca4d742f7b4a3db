"""Measure the auto- and cross-correlations of the tracers in a TOML file."""

import argparse
import os
import tomllib
from pathlib import Path
from typing import Any

from ...errors import InputError, one_of, warn
from ...physics.units import is_length, parse_unit
from ...results.names import Name
from ...rules.pair_rule import GROUPS
from ...windows import RedshiftDistribution
from .. import campaign, products
from ..jobs import Job
from ..options import caps, catalogs, common, maps, masks, regions, statistics, tracers
from ..options.outputs import Output
from ..options.parsing import Parser, assignments
from ..options.repeats import warn_of_dropped
from ..products import Part, Product

_OF_WINDOWS = ("randoms", "shifted", "mask", "footprint", "veto", "nz")
_FILES = ("data", *_OF_WINDOWS, "parent", "parent-randoms")
_PATHS = (*_FILES, "survey", "map", "map-mask", "cache", "upweights")
_REPEATABLE = (*_FILES, "select", "random-select", "nz-select")
_BY_ROLE = ("columns", "units", "random_columns", "random_units")
_EDGES = (*common.AXES, "parent-theta")
_CHOICES = {"statistic": statistics.CHOICES, "groups": GROUPS}
_OF_CORRELATIONS = (
    *("name", "output", *products.OF_MOCKS, "caps", "select"),
    *(*common.AXES, "unit", "physical", *_CHOICES),
)
_OF_VIEWS = ("rebin", "scales", "ells")
_OF_VECTORS = ("parts", "covariance_from", "format", "nz", *_OF_VIEWS)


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
    maps.add_arguments(parser)
    try:
        if not isinstance(table, dict):
            raise InputError("it must be a table")
        is_unknown = _pop_switch(table, "unknown")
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
        if bool(merged["data"]) == bool(merged["map"]):
            raise InputError("give its catalogue as data, or else a map")
        # Those at the top are for the other tracers.
        if is_unknown and (stray := next(filter(own.get, tracers.OF_WINDOWS), None)):
            raise InputError(f"its window is unknown, so it takes no {stray}")
        if own["map"] and (stray := next(filter(own.get, [*catalogs.OF_DATA, "bitweights"]), None)):
            raise InputError(f"a map takes no {stray}")
        options = argparse.Namespace(**vars(common) | merged | {"unknown": is_unknown})
        tracers.check_needs(options, maps.NEEDS)
        return options
    except InputError as error:
        raise InputError(f"tracer {name}: {error}") from error


def _output(entry: Any, folder: Path) -> Output:
    table = entry if isinstance(entry, dict) else {"path": entry}
    if "path" not in table or set(table) - set(Output._fields):
        raise InputError(
            "an output is a path, or a table of path and any of format, rebin, scales and ells"
        )
    return Output.of(**table | {"path": str(folder / Path(str(table["path"])).expanduser())})


def _check_keys(entry: Any, what: str, required: str, optional: tuple[str, ...]) -> None:
    keys = set(entry) if isinstance(entry, dict) else set()
    unknown = sorted(keys - {required, *optional})
    if unknown or required not in keys:
        raise InputError(
            f"{what} has the key {required}, and may have {', '.join(optional)}"
            + (f"; not {unknown[0]}" if unknown else "")
        )


def _own_bins(entry: dict[str, Any], top: argparse.Namespace, folder: Path) -> dict[str, Any]:
    """A correlation's bins replace all those at the top. Its unit is that of its edges alone."""
    if not (given := {k: entry[k] for k in common.AXES if k in entry}):
        if "unit" in entry:
            raise InputError("a correlation's unit is that of its own bins; give it those too")
        return {}
    own = dict(x.removeprefix("--").split("=", 1) for x in _words(given, folder))
    unit = str(entry["unit"]) if "unit" in entry else None
    if "theta" in own and top.unit and is_length(parse_unit(top.unit)):
        unit = unit or "deg"
    return dict.fromkeys(common.AXES) | own | {"unit": top.unit or unit, "edge_unit": unit}


def _job(
    entry: Any, known: dict[str, argparse.Namespace], top: argparse.Namespace, folder: Path
) -> Job:
    _check_keys(entry, "each [[correlations]] table", "tracers", _OF_CORRELATIONS)
    names = _as_list(entry["tracers"])
    if len(names) not in (1, 2) or not all(isinstance(x, str) and x in known for x in names):
        raise InputError(
            f"a correlation takes one or two of the tracers {list(known)}; got {names}"
        )
    own = _own_bins(entry, top, folder)
    own |= {k: one_of(k, entry[k], choices) for k, choices in _CHOICES.items() if k in entry}
    own["physical"] = _pop_switch(dict(entry), "physical", top.physical)
    if entry.get("physical") and not own.get("transverse", top.transverse):
        raise InputError("physical goes with transverse bins")
    select = entry.get("select", [])
    select = select if isinstance(select, dict) else dict.fromkeys(names, select)
    if strangers := select.keys() - set(names):
        raise InputError(f"select names {min(strangers)}, which is not among the tracers {names}")
    cut = {x: _with_conditions(known[x], _as_list(select.get(x, []))) for x in names}
    return Job(
        statistics.narrowed({k: argparse.Namespace(**vars(x) | own) for k, x in cut.items()}),
        caps.names(_with_commas(entry["caps"]) if "caps" in entry else top.caps),
        [_output(x, folder) for x in _as_list(entry.get("output", []))],
        str(entry.get("name", "")),
    )


def _named(name: Any, jobs: list[Job]) -> Job:
    if len(found := [x for x in jobs if x.label == name]) != 1:
        raise InputError(
            f"{len(found)} correlations are called {name!r}, among {[x.label for x in jobs]}; "
            "give the one that is meant a name"
        )
    return found[0]


def _vector(entry: Any, jobs: list[Job], folder: Path) -> Product:
    """Parse one table of [[vectors]]."""
    _check_keys(entry, "each [[vectors]] table", "output", _OF_VECTORS)
    if not isinstance(path := entry["output"], str) or caps.MARK in path:
        raise InputError(f"a vector's output is one path, for the caps combined; got {path!r}")
    kind = one_of("a vector's format", entry.get("format", Path(path).suffix[1:]), ("fits", "sacc"))
    output = _output({"path": path, "format": "fits"}, folder)._replace(format=kind)
    tables = [x if isinstance(x, dict) else {"name": x} for x in _as_list(entry.get("parts", []))]
    for table in tables:
        _check_keys(table, "a part of a vector", "name", _OF_VIEWS)
    members = [_named(x["name"], jobs) for x in tables] or jobs
    scatter = [_named(x, jobs) for x in _as_list(entry.get("covariance_from", []))]
    parts: dict[Name, Part] = {}
    for k, (job, mocks) in enumerate(
        zip(members, products.scatter_of(members, scatter), strict=True)
    ):
        given = entry | (tables[k] if tables else {})
        view = Output.of(path, "fits", **{x: given.get(x) for x in _OF_VIEWS})
        first, second = (list(job.tracers)[k] for k in (0, -1))
        if (name := job.name if job.name and kind != "sacc" else (first, second)) in parts:
            raise InputError(f"{path} has two parts of {name}; give each correlation a name")
        parts[name] = Part(job, job.results[-1], view, mocks)
    if not isinstance(files := entry.get("nz", {}), dict) or (files and kind != "sacc"):
        raise InputError('nz goes with a SACC file, and names each tracer: nz = {a = "nz_a.txt"}')
    cosmology = members[0].settings.cosmology
    nz = {
        name: RedshiftDistribution.read(folder / os.path.expanduser(str(x)), cosmology=cosmology)
        for name, x in files.items()
    }
    return Product(output, parts, "The joint vector", nz)


def _with_conditions(options: argparse.Namespace, given: list[Any]) -> argparse.Namespace:
    """Add a correlation's conditions to those of a tracer's data and randoms."""
    select = list(map(str, given))
    more = {"select": [*(options.select or ()), *select]}
    more |= {"random_select": [*options.random_select, *select]} if options.random_select else {}
    return argparse.Namespace(**vars(options) | more)


def _pop_switch(settings: dict[str, Any], key: str, default: bool = False) -> bool:
    if not isinstance(value := settings.pop(key, default), bool):
        raise InputError(f"{key} must be true or false")
    return value


def execute(arguments: argparse.Namespace) -> int:
    folder = Path(arguments.file).parent
    try:
        settings = tomllib.loads(Path(arguments.file).read_text(encoding="utf-8-sig"))
        tables, entries = settings.pop("tracers", None), settings.pop("correlations", None)
        vectors = _as_list(settings.pop("vectors", []))
        if not isinstance(tables, dict):
            raise InputError("add a [tracers.NAME] table for each sample")
        arguments.no_check |= not _pop_switch(settings, "check", default=True)
        for key in ("no_check", "no-check", "mean_separation", "mean-separation"):
            vars(arguments)[key.replace("-", "_")] |= _pop_switch(settings, key)
        arguments.physical = _pop_switch(settings, "physical")
        parser = Parser(prog="astro-xi measure")
        statistics.add_arguments(parser)
        common.add_arguments(parser)
        common.add_mocks(parser)
        options, inherited = parser.parse_known_args(_words(settings, folder), arguments)
        by_tracer = {
            k: _tracer_options(k, x, inherited, folder, options) for k, x in tables.items()
        }
        if not isinstance(entries, list) or not entries:
            raise InputError(
                "add a [[correlations]] table, with tracers and output, for each result"
            )
        jobs = [_job(entry, by_tracer, options, folder) for entry in entries]
        joint = [
            product
            for job, entry in zip(jobs, entries, strict=True)
            for key in products.OF_MOCKS
            for x in _as_list(entry.get(key, []))
            for product in products.of_mocks(job, key, _output(x, folder))
        ]
        joint += [_vector(entry, jobs, folder) for entry in vectors]
        if idle := [x.label for x in jobs if x.is_printed]:
            raise InputError(f"give the correlation of {idle[0]} an output")
    except (InputError, tomllib.TOMLDecodeError, UnicodeError) as error:
        raise InputError(f"{arguments.file}: {error}") from error
    for key, reason in statistics.never_used(y for x in jobs for y in x.tracers.values()).items():
        warn(f"{arguments.file}: no correlation uses {key}, which {reason}")
    return campaign.run_all(options, jobs, joint, resumes=True)
