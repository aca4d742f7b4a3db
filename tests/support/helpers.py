"""Oracles that share no code with the package, and small shared set-ups."""

import subprocess
import sys
import textwrap
from pathlib import Path

import healpy
import numpy as np
import pytest
from astropy.table import Table

import astro_xi as ax

cartesian = ax.Catalog.from_cartesian
SAMPLES = Path(__file__).parents[1] / "data"
REFERENCE = SAMPLES / "reference"

# For tests of arithmetic, whose few bins and regions rightly draw these warnings.
FEW_BINS_OF_MU = pytest.mark.filterwarnings("ignore:.* bins of mu mix the multipoles")
NOISY_EXPORTS = pytest.mark.filterwarnings("ignore:the covariance of .* so it is noisy")
ROUGH_JACKKNIFE = pytest.mark.filterwarnings(
    "ignore:(the regions are not independent|this estimator takes the borders)"
)


def reference_table(name):
    return Table.read(REFERENCE / f"{name}.csv")


def _length(vectors):
    return np.sqrt(sum(vectors[..., k] ** 2 for k in range(vectors.shape[-1])))


def _ratio(top, bottom):
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def separations(first, second, los, period):
    """Return s, rp and signed pi of every pair, as matrices."""
    x1, x2 = np.broadcast_arrays(first[:, None], second[None])
    d = x2 - x1
    if period is not None:
        d = d - period * np.round(d / period)
    if los in ("x", "y", "z"):
        axis = "xyz".index(los)
        return _length(d), _length(np.delete(d, axis, -1)), d[..., axis]
    sight = {"midpoint": x1 + x2, "first": x1, "second": x2}.get(los)
    if sight is None:
        sight = x1 * _length(x2)[..., None] + x2 * _length(x1)[..., None]
    pi = _ratio((d * sight).sum(-1), _length(sight))
    return _length(d), _length(d - _ratio(pi, _length(sight))[..., None] * sight), pi


def histogram(bins, s, rp, pi, weights, *, auto):
    """Bin matrices of separations by the documented conventions."""
    values = {"s": s, "theta": s, "rp": rp, "pi": pi, "mu": np.clip(_ratio(pi, s), -1, 1)}
    keep, indices = ~np.eye(*s.shape, dtype=bool) if auto else np.ones(s.shape, bool), []
    for name, edges in zip(bins.axes, bins.values, strict=True):
        value = values[name] if edges[0] < 0 else np.abs(values[name])
        index = np.searchsorted(edges, value, side="right") - 1
        if name == "mu" and edges[-1] == 1:
            index[value == 1] = len(edges) - 2
        keep &= (index >= 0) & (index < len(edges) - 1)
        indices.append(index)
    counts = np.zeros(bins.shape, weights.dtype)
    np.add.at(counts, tuple(index[keep] for index in indices), weights[keep])
    return counts


def double_loop(first, second=None, *, bins, los="midpoint", period=None, w1=None, w2=None):
    other, w2 = (first, w1) if second is None else (second, w2)
    sizes = (len(first), w1), (len(other), w2)
    weights = np.outer(*(np.ones(size, int) if w is None else w for size, w in sizes))
    return histogram(bins, *separations(first, other, los, period), weights, auto=second is None)


def cap_survey(nside=16, redshifts=((0.1, 0.15, 0.2, 0.25), (2, 5, 3)), **options):
    """A cap across RA = 0, of uneven completeness, with a hole."""
    x, y, z = healpy.pix2vec(nside, np.arange(12 * nside**2))
    completeness = (x > 0.85) * (np.hypot(y - 0.1, z) > 0.12) * (1 + y)
    return ax.Survey(ax.Footprint(completeness, **options), ax.RedshiftDistribution(*redshifts))


def assert_within(found, expected, error, sigmas=5):
    deviation = np.abs(np.asarray(found) - expected) / error
    assert deviation.max() < sigmas, f"up to {deviation.max():.1f} sigma off:\n{deviation.round(1)}"


def python(code, *, launcher=(), **options):
    """Run code in a new interpreter."""
    prelude = "import numpy as np, astro_xi as ax\n"
    command = [*launcher, sys.executable, "-c", prelude + textwrap.dedent(code)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def succeeds(finished):
    assert finished.returncode == 0, finished.stderr
    return finished.stdout
