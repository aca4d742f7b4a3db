"""The options for pair rules."""

import argparse
import inspect
import re
from typing import Any

import astropy.units as u

from ...errors import InputError
from ...physics.units import Unit, is_length, parse_unit, with_unit
from ...rules import PIP, AngularWeights, PairRule
from ...rules.pair_rule import GROUPS
from . import parsing
from .parents import DESI_EDGES
from .parsing import repeated

_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(.*)")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("pair rules", "A value may have a unit, as in 3arcmin.")
    group.add_argument(
        "--min-theta", metavar="ANGLE", help="leave out closer pairs; in degrees by default"
    )
    group.add_argument("--min-rp", metavar="LENGTH", help="leave out pairs with a smaller rp")
    group.add_argument(
        "--groups", choices=GROUPS, help="keep the pairs within a --group, or those between two"
    )
    group.add_argument(
        "--pip", **repeated("NAME=VALUE", "for --bitweights, such as realizations=129")
    )
    group.add_argument(
        "--upweights",
        **repeated(
            "[TERM=]FILE",
            "a table whose last two columns are theta in degrees and a factor; for DD, DR or RD",
        ),
    )
    group.add_argument(
        "--parent-theta",
        metavar="EDGES",
        default=DESI_EDGES,
        help="in degrees, for upweights from --parent",
    )


def quantity(text: Any, option: str, unit: Unit | None) -> Any:
    """Parse a number, whose unit is ``unit`` unless one follows it."""
    if text is None:
        return None
    if not (match := _NUMBER_AND_UNIT.fullmatch(str(text))):
        raise InputError(f"{option} takes a number, with or without a unit; got {text!r}")
    number = float(parsing.numbers(match[1], option)[0])
    return with_unit(number, parse_unit(match[2]) if match[2] else unit)


def pip(options: argparse.Namespace) -> PIP | None:
    texts = parsing.assignments(options.pip, "--pip")
    given = {name: parsing.plain_value(text) for name, text in texts.items()}
    known = list(inspect.signature(PIP).parameters)
    if unknown := [name for name in given if name not in known]:
        raise InputError(f"--pip has no setting {unknown[0]!r}; it takes {', '.join(known)}")
    return PIP(**given) if given else None


def _table(path: str) -> AngularWeights:
    columns = list(parsing.numeric_columns(path).values())
    if len(columns) < 2:
        raise InputError(f"{path} must have two columns: theta in degrees, and the factor")
    try:
        return AngularWeights(columns[-2] * u.deg, columns[-1])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _upweights(texts: list[str] | None) -> AngularWeights | dict[str, AngularWeights | None] | None:
    if not texts:
        return None
    if len(texts) == 1 and not re.match(r"\s*\w\w\s*=", texts[0]):
        return _table(texts[0])
    paths = parsing.assignments(texts, "--upweights")
    return {term: None if x.lower() == "none" else _table(x) for term, x in paths.items()}


def rule(options: argparse.Namespace, unit: Unit | None) -> PairRule:
    """Return the pair rule of the options, for bins in ``unit``."""
    is_angle = unit is not None and not is_length(unit)
    return PairRule(
        min_theta=quantity(options.min_theta, "--min-theta", unit if is_angle else u.deg),
        min_rp=quantity(options.min_rp, "--min-rp", None if is_angle else unit),
        pip=pip(options),
        groups=options.groups,
        upweights=_upweights(options.upweights),
    )
