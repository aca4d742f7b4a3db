"""The text tables of pycorr: lines of ``# key = value``, the names of the columns, and rows."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..._util.arrays import Floats
from ...errors import InputError
from ...io.paths import AnyPath, write_atomically
from .foreign import Poles

_WIDTH = len(f"{1.0:.12e}")


def write(
    path: AnyPath, header: Mapping[str, object], columns: Mapping[str, Floats], *, overwrite: bool
) -> None:
    lines = [f"# {key} = {value}" for key, value in header.items()]
    first, *others = columns
    lines.append(" ".join(x.ljust(_WIDTH) for x in (f"# {first}", *others)).rstrip())
    lines += [" ".join(f"{x:.12e}" for x in row) for row in zip(*columns.values(), strict=True)]
    text = "".join(f"{line}\n" for line in lines)
    write_atomically(path, lambda stream: stream.write(text.encode()), overwrite=overwrite)


def read_poles(file: Path) -> Poles:
    text = file.read_text(encoding="utf-8-sig")
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    names = next((x[1:].split() for x in lines if x[1:].split()[:2] == ["smid", "savg"]), [])
    found = [re.fullmatch(r"(corr|std)(\d{1,3})\(s\)", name) for name in names[2:]]
    if not found or not all(found):
        raise InputError("it is no table of multipoles from pycorr, with columns such as corr0(s)")
    rows = [line.replace(",", " ").split() for line in lines if not line.startswith("#")]
    # pycorr gives every number an exponent, so a last one without it was cut short.
    is_whole = text[-1].isspace() or re.search(r"(e[+-]\d\d|nan)$", text, re.IGNORECASE)
    if not rows or not is_whole or any(len(row) != len(names) for row in rows):
        raise InputError(f"it is damaged or truncated: not every row has {len(names)} numbers")
    _, s, *columns = np.array(rows, np.float64).T
    named = [(x[1], int(x[2]), column) for x, column in zip(found, columns, strict=True) if x]
    values = {ell: x for kind, ell, x in named if kind == "corr"}
    errors = {f"xi_{ell}_error": x for kind, ell, x in named if kind == "std"}
    return Poles(s, None, values, errors, None, {})
