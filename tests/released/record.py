"""Write the records of a release: ``python -m released.record``, with that release installed.

A new release needs a folder with its cases first, and an entry in `RELEASES`.
"""

import gzip
import json
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import astro_xi as ax

from . import surface
from .v0_1 import cases as cases_0_1
from .v0_2 import cases as cases_0_2


class Release(NamedTuple):
    cases: Any
    format_version: int

    @property
    def files(self):
        return Path(__file__).parent.parent / f"data/format_{self.format_version}"

    def path(self, name):
        return Path(self.cases.__file__).with_name(f"{name}.json")

    def load(self, name):
        return json.loads(self.path(name).read_text())

    def save(self, name, entries):
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        with self.path(name).open("x") as file:  # a record is never written twice
            file.write("{\n" + ",\n".join(lines) + "\n}\n")


RELEASES = {"0.1.0": Release(cases_0_1, 1), "0.2.0": Release(cases_0_2, 2)}


def main():
    release = RELEASES[ax.__version__]
    cases = release.cases
    warnings.simplefilter("ignore", ax.XiWarning)
    release.save("names", {path: surface.describe(path) for path in surface.public_paths()})
    release.save("flags", surface.flags())
    release.save("numbers", {k: cases.numbers(run()) for k, run in cases.MEASUREMENTS.items()})
    with tempfile.TemporaryDirectory() as folder:
        for name, run in cases.STORED.items():
            run().write(draft := Path(folder, name))
            packed = gzip.compress(draft.read_bytes(), mtime=0)
            (release.files / f"{name}.fits.gz").write_bytes(packed)
    release.save("files", {x.name: cases.content(x) for x in sorted(release.files.iterdir())})


if __name__ == "__main__":
    main()
