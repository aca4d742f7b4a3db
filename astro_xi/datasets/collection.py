"""The named datasets: what each is, whom to credit, and how its file is read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._util.deferred import QTable, SkyCoord, scipy_io
from ..catalog import Catalog
from ..physics.units import mpc_h
from ..windows import Footprint
from .downloading import sources


@dataclass(frozen=True, repr=False)
class Dataset:
    """What a dataset is, and whom to credit. `describe` returns one.

    Attributes
    ----------
    name : str
    description : str
    citation : str
        The work to cite if you use it.
    license : str
        That of the repository which holds the file. The survey's own terms apply too.
    file : str
        The name of its file, which `fetch` takes too.

    Examples
    --------
    >>> ax.datasets.describe("eagle").citation
    'EAGLE: McAlpine et al. (2016)'
    """

    name: str
    description: str
    citation: str
    license: str
    file: str
    _read: Callable[[Path], Any] = field(compare=False)

    @property
    def url(self) -> str | None:
        """Where the file is downloaded from; None if it comes with astro_xi."""
        return sources()[self.file].url if self.file in sources() else None

    def __repr__(self) -> str:
        return (
            f"{self.name}: {self.description}\nCite:    {self.citation}\n"
            f"Licence: {self.license}\nSource:  {self.url or 'included in astro_xi'}"
        )


def _mr19(path: Path) -> Catalog:
    with scipy_io.FortranFile(path) as file:  # three records of header come first
        ra, dec, cz = [file.read_record("u1" if k < 3 else "<f8") for k in range(6)][3:]
    return Catalog.from_sky(SkyCoord(ra, dec, unit="deg"), redshift=cz / 299_800)  # Corrfunc's c


def _pycorr(path: Path) -> Catalog:
    """The columns are x, y and z; then two words of bits, if any; and a weight, if any."""
    rows = np.loadtxt(path)
    return Catalog.from_cartesian(
        rows[:, :3],
        weight=rows[:, -1] if rows.shape[1] > 3 else None,
        bitweights=rows[:, 3:5].astype(np.uint32) if rows.shape[1] > 4 else None,
    )


def _table_of_wp(path: Path) -> QTable:
    table = np.genfromtxt(path, delimiter=",", names=True)
    return QTable(table, units=dict.fromkeys(table.dtype.names or (), mpc_h()))


_2DFLENS = "2dFLenS: Blake et al. (2016)", "GPL-3.0"
_DR7 = "SDSS DR7: Abazajian et al. (2009)"
_BOSS = "SDSS-III BOSS DR12: Reid et al. (2016)", "GPL-3.0"
_MANGLE = (
    "SDSS DR6; mangle: Hamilton and Tegmark (2004), Swanson et al. (2008)",
    "Free to use if cited",
)
_weighted = partial(Catalog.read, weight="wei")

_CATALOGS = [
    Dataset(
        "2dflens",
        "21,875 galaxies of the southern 2dFLenS field, with redshifts and weights.",
        *_2DFLENS,
        "2dflens/galaxies.pqt",
        _weighted,
    ),
    Dataset(
        "2dflens_randoms",
        "109,375 of the survey's own randoms, with redshifts and weights.",
        *_2DFLENS,
        "2dflens/randoms.pqt",
        _weighted,
    ),
    Dataset(
        "sdss_main",
        "120,606 galaxies of a volume-limited SDSS sample, with redshifts. It has no mask.",
        _DR7,
        "BSD-3-Clause",
        "sdss_main/vollim_dr7_cbp_102709.fits",
        partial(Catalog.read, weight=1),  # its column of weights is all 1
    ),
    Dataset(
        "sdss_lrg",
        "105,831 luminous red galaxies of SDSS, with redshifts and no weights.",
        _DR7,
        "MIT",
        "sdss_lrg/galaxies.fits",
        Catalog.read,
    ),
    Dataset(
        "sdss_lrg_randoms",
        "A third party's randoms for sdss_lrg. They match it only roughly.",
        f"{_DR7}; the correlcalc package",
        "MIT",
        "sdss_lrg/randoms_radians.dat",
        partial(Catalog.read, units={"ra": "rad", "dec": "rad"}),
    ),
    Dataset(
        "eagle",
        "295,997 simulated subhaloes in a periodic cube of 50 Mpc. Positions only.",
        "EAGLE: McAlpine et al. (2016)",
        "BSD-2-Clause",
        "eagle/subhaloes.npy",
        partial(Catalog.read, units=dict.fromkeys("xyz", "Mpc")),
    ),
    Dataset(
        "mr19",
        "84,383 mock galaxies like those of SDSS, with redshifts, from Corrfunc's tests.",
        "Corrfunc: Sinha and Garrison (2020)",
        "MIT",
        "mr19/Mr19_mock_northonly.rdcz.ff",
        _mr19,
    ),
    *(
        Dataset(
            f"pycorr_{kind}_{sample}",
            f"{what} of sample {sample} in pycorr's tests, at plain Cartesian positions.",
            "The pycorr package",
            "BSD-3-Clause",
            f"pycorr/catalogs/{kind}_{sample}.txt",
            _pycorr,
        )
        for kind, what in {
            "data": "1,000 synthetic objects, with weights and 64 bits,",
            "randoms": "4,000 weighted randoms",
            "parent_data": "All 1,200 targets",
        }.items()
        for sample in (1, 2)
    ),
]

_MASKS = {
    "boss_cmass_north": (
        "The northern footprint of BOSS CMASS: 0 or 1, at nside 128.",
        *_BOSS,
        "boss/cmass_north_mask.fits",
    ),
    "boss_lowz_north": (
        "The completeness of BOSS LOWZ in the north, at nside 128.",
        *_BOSS,
        "boss/lowz_north_completeness.fits",
    ),
    "sdss_dr6_window": (
        "A slice of the SDSS DR6 window, as 5,140 weighted polygons.",
        *_MANGLE,
        "masks/window.dr6safe0.slice.ply",
    ),
    "sdss_dr6_veto": (
        "The holes in that slice, as 11,703 polygons. Pass it to Footprint.without.",
        *_MANGLE,
        "masks/mask.dr6safe0.slice.ply",
    ),
    "sdss_dr8_patch": (
        "3.4 square degrees of an SDSS DR8 mask, as a healsparse map.",
        "SDSS DR8; redMaPPer: Rykoff et al. (2014)",
        "Apache-2.0",
        "masks/test_dr8_mask_hs.fit",
    ),
    "sdss_dr9_imaging": (
        "The sky that SDSS DR9 imaged in the r band, as a MOC.",
        "SDSS DR9; the mocpy package",
        "BSD-3-Clause",
        "masks/P-SDSS9-r.fits",
    ),
    "des": (
        "The outline of the Dark Energy Survey, as 87 polygons.",
        "The Dark Energy Survey; the Galacticus datasets",
        "MIT",
        "masks/darkEnergySurvey.ply",
    ),
    "gama_g09": (
        "The G09 field of GAMA, as one rectangle.",
        "The GAMA survey; the Galacticus datasets",
        "MIT",
        "masks/angularGeometryG09.ply",
    ),
    "example_polygons": (
        "20 polygons in mangle's FITS format, from pydl's tests.",
        "The pydl package",
        "BSD-3-Clause",
        "masks/polygon.fits",
    ),
    "example_moc": (
        "One polygon as a MOC of version 2, from mocpy's manual.",
        "The mocpy package",
        "BSD-3-Clause",
        "masks/polygon_moc.fits",
    ),
}

_ZEHAVI = Dataset(
    "zehavi2011_wp",
    "The published wp of SDSS galaxies brighter than M_r = -20, with jackknife errors.",
    "Zehavi et al. (2011)",
    "Published measurements",
    "zehavi2011_wp.csv",
    _table_of_wp,
)

DATASETS = {
    x.name: x
    for x in (*_CATALOGS, *(Dataset(k, *x, Footprint.read) for k, x in _MASKS.items()), _ZEHAVI)
}
