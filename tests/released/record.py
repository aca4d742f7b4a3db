"""How the JSON files here were written: ``python -m released.record`` with 0.1.0 installed."""

import gzip
import json
import tempfile
import warnings
from pathlib import Path

import astro_xi as ax

from . import surface
from .v0_1 import cases

HERE = Path(__file__).parent
FORMAT_1 = HERE.parent / "data/format_1"


def _save(name, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    (HERE / "v0_1" / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    if ax.__version__ != "0.1.0":
        raise SystemExit("only version 0.1.0 may write these records")
    warnings.simplefilter("ignore", ax.XiWarning)
    _save("names.json", {path: surface.describe(path) for path in surface.public_paths()})
    _save("flags.json", surface.flags())
    _save("numbers.json", {name: cases.numbers(run()) for name, run in cases.MEASUREMENTS.items()})
    with tempfile.TemporaryDirectory() as folder:
        for name, run in cases.STORED.items():
            run().write(draft := Path(folder, name))
            (FORMAT_1 / f"{name}.fits.gz").write_bytes(gzip.compress(draft.read_bytes(), mtime=0))
    _save("files.json", {x.name: cases.content(x) for x in sorted(FORMAT_1.iterdir())})


if __name__ == "__main__":
    main()
