"""The calls that list, describe, download and read the datasets."""

import difflib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._util.deferred import optional
from ..errors import InputError
from .collection import DATASETS, Dataset
from .downloading import local_copy, sources


def available() -> list[str]:
    """Return the names of the datasets. :doc:`/datasets` describes each.

    Returns
    -------
    list of str

    Examples
    --------
    >>> ax.datasets.available()[:3]
    ['2dflens', '2dflens_randoms', 'sdss_main']
    """
    return list(DATASETS)


def describe(name: str) -> Dataset:
    """Say what a dataset is, and give its citation and licence. Nothing is downloaded.

    Parameters
    ----------
    name : str
        One of `available`, in any letter case.

    Returns
    -------
    Dataset

    Examples
    --------
    >>> ax.datasets.describe("2dflens")  # doctest: +ELLIPSIS
    2dflens: 21,875 galaxies of the southern 2dFLenS field, with redshifts and weights.
    Cite:    2dFLenS: Blake et al. (2016)
    Licence: GPL-3.0
    Source:  https://raw.githubusercontent.com/jlvdb/yet_another_wizz/...
    """
    if (dataset := DATASETS.get(str(name).lower())) is None:
        raise _unknown(name, DATASETS)
    return dataset


def fetch(name: str, *, progress: bool = True) -> Path:
    """Return the path of a dataset's file, and download it first if need be.

    Use this to read a file in your own way. `load` reads it for you.

    Parameters
    ----------
    name : str
        One of `available`; or one of the files that the tests use, such as ``"mr19/bins"``.
    progress : bool
        Whether to announce a download, and in a terminal to show a bar.

    Returns
    -------
    pathlib.Path
        A file whose checksum has just been verified. It may be in the cache, so leave it as it is.

    Raises
    ------
    OSError
        If there is no good copy and none can be downloaded. The message says what happened, and
        where to put the file by hand.

    Examples
    --------
    >>> path = ax.datasets.fetch("sdss_lrg")  # doctest: +REMOTE_DATA
    >>> len(ax.Catalog.read(path, select="z < 0.36")) < 105_831  # doctest: +REMOTE_DATA
    True
    """
    dataset = DATASETS.get(str(name).lower())
    file = str(name) if dataset is None else dataset.file
    if file in sources():
        return local_copy(sources()[file], progress=progress)
    if dataset is None:
        raise _unknown(name, [*DATASETS, *sources()])
    return Path(__file__).with_name(file)


def load(name: str, *, progress: bool = True) -> Any:
    """Return a dataset, ready to use. It is downloaded the first time, as by `fetch`.

    Parameters
    ----------
    name : str
        One of `available`, in any letter case.
    progress : bool
        Whether to announce a download, and in a terminal to show a bar.

    Returns
    -------
    Catalog, Footprint or astropy.table.QTable
        A catalogue has its weights and units. A mask is a footprint, and a published result a
        table.

    Examples
    --------
    >>> ax.datasets.load("eagle")  # doctest: +REMOTE_DATA
    <Catalog: 295997 objects in 3-D, in Mpc>
    >>> ax.datasets.load("zehavi2011_wp").colnames
    ['rp', 'wp', 'wp_error']
    """
    dataset = describe(name)
    if dataset.file.endswith(".pqt"):
        optional("pyarrow", "parquet")  # before the wait for a download
    return dataset._read(fetch(dataset.name, progress=progress))


def _unknown(name: object, known: Iterable[str]) -> InputError:
    close = difflib.get_close_matches(str(name).lower(), list(known), cutoff=0.5)
    hint = f"did you mean {' or '.join(map(repr, close))}? " if close else ""
    return InputError(f"there is no dataset {name!r}; {hint}datasets.available() lists them")
