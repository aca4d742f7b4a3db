"""Options that are given several values, by the user or by the shell."""

import argparse
import re
from collections.abc import Collection, Sequence
from difflib import SequenceMatcher
from itertools import pairwise
from typing import Any

from ...errors import InputError, warn

_OF_RANDOMS = ("--randoms", "--randoms2", "--shifted", "--shifted2", "--parent-randoms")
_SAYS_RANDOMS = re.compile(r"(?<![a-z])(ran|rands?|randoms?)(?![a-z])", re.IGNORECASE)


def dropped_value_message(what: str, earlier: Any, later: Any) -> str:
    return f"{what} is given more than once, so {earlier} is dropped and {later} is used"


class StoreOnce(argparse.Action):
    """Keeps the last value, as argparse does, and notes any other for `take_dropped`."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        given, dropped = vars(namespace).setdefault("_history", ({}, []))
        if given.get(self.dest, values) != values:
            dropped.append(dropped_value_message(str(flag), given[self.dest], values))
        given[self.dest] = values
        setattr(namespace, self.dest, values)


def take_dropped(options: argparse.Namespace) -> list[str]:
    """Return a sentence for each value that a later one replaced, once only."""
    dropped: list[str] = getattr(options, "_history", ({}, []))[1]  # copies of options share it
    return [dropped.pop(0) for _ in range(len(dropped))]


def warn_of_dropped(options: argparse.Namespace) -> None:
    for sentence in take_dropped(options):
        warn(sentence)


def _fit_one_pattern(first: str, other: str) -> bool:
    """Whether two paths differ only in numbers, or both name randoms and differ in one word."""
    words = [re.split(r"([^a-zA-Z#]+)", re.sub(r"\d+", "#", x)) for x in (first, other)]
    if first == other or len(words[0]) != len(words[1]):
        return False
    differences = sum(a != b for a, b in zip(*words, strict=True))
    both_say_randoms = all(_SAYS_RANDOMS.search(x.rpartition("/")[2]) for x in (first, other))
    return differences == 0 or (differences == 1 and both_say_randoms)


def _is_named_like(path: str, randoms: str, catalogs: Sequence[str]) -> bool:
    """Whether a path is clearly more like that of the randoms than like those of the catalogues."""
    own, *others = (SequenceMatcher(None, path, x).ratio() for x in (randoms, *catalogs))
    return bool(others) and own > max(others) + 0.1


def with_randoms_flagged(words: Sequence[str], switches: Collection[str]) -> list[str]:
    """Put ``--randoms`` before each further file that the shell made of one pattern.

    Other files after it stay catalogues. ``switches`` are the options that take no value.
    """
    bare: list[int] = []  # the places of the words that are neither an option nor its value
    follows: dict[int, int] = {}  # for such a word, the place of the --randoms that leads up to it
    flagged: dict[int, str] = {}
    for k, (before, word) in enumerate(pairwise(["", *words])):
        is_value = before.startswith("-") and "=" not in before and before not in (*switches, "--")
        if word.startswith("-") or is_value:
            continue
        bare.append(k)
        if k - 1 in follows or (k > 1 and words[k - 2] in _OF_RANDOMS):
            start = follows[k] = follows.get(k - 1, k - 2)
            if (k == start + 2 or k - 1 in flagged) and _fit_one_pattern(words[start + 1], word):
                flagged[k] = f"{words[start]}={word}"
    if data := [k for k in bare if k not in flagged]:
        ambiguous = [
            k
            for k in data
            if k in follows
            and _is_named_like(words[k], words[follows[k] + 1], [words[x] for x in data if x != k])
        ]
    else:  # some of them must be the data
        data, ambiguous, flagged = bare, bare, {}
    cure = "repeat --randoms before each file of randoms, or quote a pattern such as 'ran_*.fits'"
    if len(data) > 2 and follows:
        raise InputError(f"cannot tell data from randoms in {[words[k] for k in data]}; {cure}")
    if ambiguous:
        warn(
            f"{words[ambiguous[0]]} is taken as data, not randoms. If that is wrong, {cure}; if it "
            "is right, name the data first, or last after --"
        )
    return [flagged.get(k, word) for k, word in enumerate(words)]
