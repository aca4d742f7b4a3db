"""Options that are given several values, by the user or by the shell."""

import argparse
import re
from collections.abc import Collection, Sequence
from difflib import SequenceMatcher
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
    return list(vars(options).pop("_history", ({}, []))[1])


def warn_of_dropped(options: argparse.Namespace) -> None:
    for sentence in take_dropped(options):
        warn(sentence)


def _are_siblings(first: str, other: str) -> bool:
    """Whether two paths differ only in numbers, or both name randoms and differ in one word."""
    words = [re.split(r"([^a-zA-Z#]+)", re.sub(r"\d+", "#", x)) for x in (first, other)]
    if first == other or len(words[0]) != len(words[1]):
        return False
    both_say_so = all(_SAYS_RANDOMS.search(x.rpartition("/")[2]) for x in (first, other))
    return sum(a != b for a, b in zip(*words, strict=True)) <= both_say_so


def _likeness(first: str, second: str) -> float:
    return SequenceMatcher(None, first, second).ratio()


def with_siblings_named(words: Sequence[str], switches: Collection[str]) -> list[str]:
    """Put ``--randoms`` before each further file that the shell made of one pattern.

    Other files after it stay catalogues. ``switches`` are the options that take no value.
    """
    loose: list[int] = []
    follows: dict[int, int] = {}  # for a loose word, the place of the --randoms that leads up to it
    for k, word in enumerate(words):
        before = words[k - 1] if k else ""
        is_value = before.startswith("-") and "=" not in before and before not in (*switches, "--")
        if not word.startswith("-") and not is_value:
            loose.append(k)
            if k - 1 in follows or (k > 1 and words[k - 2] in _OF_RANDOMS):
                follows[k] = follows.get(k - 1, k - 2)
    siblings: dict[int, str] = {}
    for k, start in follows.items():
        if (k == start + 2 or k - 1 in siblings) and _are_siblings(words[start + 1], words[k]):
            siblings[k] = f"{words[start]}={words[k]}"
    if len(siblings) == len(loose):  # some of them must be the data
        ambiguous, siblings = list(siblings), {}
    else:
        loose = [k for k in loose if k not in siblings]
        ambiguous = [
            k
            for k in follows
            if len(loose) > 1
            and k in loose
            and all(
                _likeness(words[k], words[follows[k] + 1]) > _likeness(words[k], words[x]) + 0.1
                for x in loose
                if x != k
            )
        ]
    cure = "repeat --randoms before each file of randoms, or quote a pattern such as 'ran_*.fits'"
    if len(loose) > 2 and follows:
        raise InputError(f"cannot tell data from randoms in {[words[k] for k in loose]}; {cure}")
    if ambiguous:
        warn(
            f"{words[ambiguous[0]]} is taken as data, not randoms. If that is wrong, {cure}; if it "
            "is right, name the data first"
        )
    return [siblings.get(k, word) for k, word in enumerate(words)]
