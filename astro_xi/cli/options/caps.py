"""Measuring each cap on its own: ``{cap}`` in a file's name stands for each in turn."""

import argparse
from collections.abc import Sequence

from ...errors import InputError
from .masks import INFER
from .outputs import Output

COMBINED = "GCcomb"  # DESI's name

MARK = "{cap}"
# These may serve every cap.
_SHARED = ("nz", "veto", "map", "map_mask", "parent", "parent_randoms", "parent_select")
_OWN = ("data", "randoms", "shifted", "mask", "survey")


def names(text: str | None) -> list[str]:
    """Return the caps; without any, one that has no name."""
    found = [name.strip() for name in text.split(",")] if text else [""]
    if text and (len(set(found) - {"", COMBINED}) < len(found)):
        raise InputError(
            f"--caps takes different names with commas between, such as NGC,SGC; got {text!r}"
        )
    return found


def path_of(cap: str, path: str) -> str:
    if not cap and MARK in path:
        raise InputError(f"{path!r} holds {MARK}; name the caps with --caps, such as NGC,SGC")
    return path.replace(MARK, cap)


def options_of(cap: str, options: argparse.Namespace) -> argparse.Namespace:
    own = {}
    for name in filter(vars(options).get, _OWN + _SHARED):
        value = getattr(options, name)
        paths = [value] if isinstance(value, str) else value
        is_marked = all(MARK in x or (name, x) == ("mask", INFER) for x in paths)
        if cap and not is_marked and name not in _SHARED:
            raise InputError(f"with --caps, the name of each file of {name} must hold {MARK}")
        paths = [path_of(cap, path) for path in paths]
        own[name] = paths[0] if isinstance(value, str) else paths
    return argparse.Namespace(**vars(options) | own)


def outputs_of(cap: str, outputs: Sequence[Output]) -> list[Output]:
    """Return the outputs of one cap. Those without the mark are only for the combination."""
    if not cap and any(MARK in x.path for x in outputs):
        raise InputError(f"an output's name holds {MARK}; name the caps with --caps")
    wanted = [x for x in outputs if cap in ("", COMBINED) or MARK in x.path]
    return [x._replace(path=x.path.replace(MARK, cap)) for x in wanted]
