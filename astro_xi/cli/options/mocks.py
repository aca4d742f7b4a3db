"""Measuring each mock on its own: ``{mock}`` in a file's name stands for each in turn."""

import fnmatch
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from ...catalog import Catalog
from ...errors import InputError, warn
from . import parsing

MARK = "{mock}"

_MARK = re.compile(r"\{mock(?::(0?\d?d))?\}")
_RANGE = re.compile(r"([0-9]+)\s*-\s*([0-9]+)")
_MOST = 100_000
_SAMPLE, _LEAST_OFFSET = 100_000, 0.25  # adjoining slabs are offset by 1.7 times their scatter


def is_marked(path: str) -> bool:
    if re.search(r"\{\s*mock", _MARK.sub("", path), re.IGNORECASE):
        raise InputError(f"in {path}, write {MARK}, or {{mock:04d}} for a number of four digits")
    return bool(_MARK.search(path))


def path_of(mock: str, path: str) -> str:
    def filled(mark: re.Match[str]) -> str:
        if mark[1] and not mock.isdecimal():
            raise InputError(f"the mock {mock!r} is no number, so write {MARK} in {path}")
        return format(int(mock), mark[1]) if mark[1] else mock

    return _MARK.sub(filled, path) if mock else path


def names(text: str) -> list[str]:
    """Parse ranges, numbers and names with commas between. A range keeps its leading zeros."""
    found: list[str] = []
    for word in map(str.strip, text.split(",")):
        ends = _RANGE.fullmatch(word)
        if ends and 0 <= int(ends[2]) - int(ends[1]) < _MOST:
            found += [str(k).zfill(len(ends[1])) for k in range(int(ends[1]), int(ends[2]) + 1)]
        elif not ends and re.fullmatch(r"\w+([-.]\w+)*", word):
            found.append(word)
        else:
            raise InputError(
                "--mocks takes a rising range such as 0-999, or ranges, numbers and names with "
                f"commas between; got {word!r}. Leave it out to take every numbered file"
            )
    counts = Counter(int(x) if x.isdecimal() else x for x in found)
    if twice := [x for x, count in counts.items() if count > 1]:
        raise InputError(f"--mocks has the mock {twice[0]} twice; name each once")
    return found


def listed(text: str, patterns: Sequence[str]) -> list[str]:
    """Return the `names`, if any of their files exists."""
    found = names(text)
    paths = [path_of(mock, pattern) for mock in found for pattern in patterns]
    for path in paths:
        with suppress(FileNotFoundError):
            parsing.files([path])
            return found
    raise InputError(
        f"no mock has its file, such as {paths[0]}; check the path, and for leading zeros write "
        "{mock:04d} or the like"
    )


def in_words(mocks: Iterable[str]) -> str:
    """Return the mocks as `names` takes them."""

    def run(item: tuple[int, str]) -> int | str:
        return int(item[1]) - item[0] if item[1].isdecimal() else item[1]

    runs = ([x for _, x in items] for _, items in groupby(enumerate(mocks), run))
    return ",".join(x[0] if len(x) == 1 else f"{x[0]}-{x[-1]}" for x in runs)


def _numbers_in(pattern: str) -> list[str]:
    """Only digits can stand for the mark: with any text, randoms or outputs would match too."""
    parts = Path(pattern).parts
    first = next(k for k, part in enumerate(parts) if _MARK.search(part))
    tail = fnmatch.translate(_MARK.sub("\0", "/".join(parts[first:]).replace("**/", "*")))
    tail = tail.replace("\0", "([0-9]+)", 1).replace("\0", "[0-9]+")
    with suppress(FileNotFoundError):
        files = parsing.files([_MARK.sub("[0-9]*", pattern)])
        return [
            x[1] for file in files if (x := re.fullmatch(f"(?:.*/)?{tail}", Path(file).as_posix()))
        ]
    return []


def found_in(patterns: Sequence[str]) -> list[str]:
    """Return the mocks of which any file exists, so that one which lacks a file is reported."""
    found = {x for pattern in patterns if MARK in pattern for x in _numbers_in(pattern)}
    padded = {int(x) for pattern in patterns if MARK not in pattern for x in _numbers_in(pattern)}
    found |= set(map(str, padded - set(map(int, found))))
    if not found:
        raise InputError(
            f"no file matches {patterns[0]} with a number for {MARK}; check the path, or name the "
            "mocks with --mocks"
        )
    numbers = sorted(map(int, found))
    if len(numbers) < numbers[-1] - numbers[0] + 1 < 2 * len(numbers):
        gaps = in_words(str(k) for a, b in pairwise(numbers) for k in range(a + 1, b))
        warn(f"no file was found for the mocks {gaps}; if that is right, list the rest in --mocks")
    return sorted(found, key=lambda x: (int(x), x))


def warn_if_joined(patterns: Sequence[str], data: Catalog) -> None:
    """Question numbered files that fill one volume. Caps and the slabs of a box lie apart."""
    files = parsing.files(patterns)
    if len(files) == len(patterns) or len({re.sub(r"\d+", "0", x) for x in files}) == len(files):
        return
    sample = data[:: 1 + len(data) // _SAMPLE]
    places = np.array(sample.directions() if sample.positions is None else sample.positions)
    if sample.redshift is not None:
        places = np.column_stack([places, np.nan_to_num(sample.redshift)])
    by_name: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    for k in np.unique(sample.files if sample.files is not None else np.zeros(0, int)):
        own = places[sample.files == k]
        slack = own.std(axis=0) * (_LEAST_OFFSET + 4 / np.sqrt(len(own)))
        by_name.setdefault(re.sub(r"\d+", "0", files[k]), []).append((own.mean(axis=0), slack))
    alike = [
        bool(np.all(np.abs(one - two) <= slack))
        for own in by_name.values()
        for (one, slack), (two, _) in pairwise(own)
    ]
    if 2 * sum(alike) > len(alike):
        warn(
            f"{patterns[0]} joins {len(files)} numbered files that fill the same volume into one "
            f"catalogue. If they are mocks, its xi is far too low: write {MARK} in place of the "
            "number, to measure each by itself"
        )
