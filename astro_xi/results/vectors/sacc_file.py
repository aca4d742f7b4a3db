"""A data vector of w(theta) as a SACC file, which the package sacc writes."""

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import astropy.units as u
import numpy as np

from ..._util.arrays import Floats
from ..._util.deferred import optional
from ..._util.process_state import isolated_filters
from ..._util.spelling import option
from ..._util.version import __version__
from ...errors import InputError
from ...io.paths import AnyPath, check_writable, write_atomically
from ...io.tables.in_memory import is_table, source_of
from ...windows.radial.distribution import RedshiftDistribution, _valid_arrays
from ...windows.radial.histograms import subdivided
from ...windows.radial.nz_files import find_tabulated
from ..correlation import Correlation
from ..covariance.errors import Errors
from ..estimators import Estimator
from ..names import Name
from .parts import Part, separations

_ROUGHNESS = 0.01  # the most that lines between points lose of a histogram's integral of n^2


def _as_points(nz: RedshiftDistribution) -> tuple[Floats, Floats]:
    """Return dN/dz at the centres of bins. Readers join them by lines, so coarse bins are cut."""
    heights = nz.counts / np.diff(nz.edges)
    loss = np.sum(np.diff(heights, prepend=0, append=0) ** 2) / (2 * np.sum(heights**2))
    parts = int(np.ceil(loss / _ROUGHNESS))
    edges = subdivided(nz.edges, np.full(len(heights), parts))
    return (edges[1:] + edges[:-1]) / 2, np.repeat(heights, parts)


def _points(given: Any) -> tuple[Floats, Floats]:
    if isinstance(given, RedshiftDistribution):
        return _as_points(given)
    if isinstance(given, str | os.PathLike):
        return _as_points(RedshiftDistribution.read(given))
    if is_table(given):
        table = find_tabulated(source_of(given), None, None)
        return _as_points(RedshiftDistribution._from_table(table, None))
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(
            "it must be a RedshiftDistribution, a pair (z, dN/dz), a table or a file, not "
            + type(given).__name__
        )
    RedshiftDistribution.from_tabulated(*given)  # refuses a comoving density
    return _valid_arrays(*given, extra=0)


def _samples_of(name: Name, part: Part) -> tuple[str, str]:
    if not isinstance(part, Correlation) or part.bins.theta is None:
        raise InputError(
            f"SACC takes only w(theta), and {name!r} is not a Correlation with bins in theta; make "
            "a DataVector without it"
        )
    if Estimator(part.estimator).statistic:
        raise InputError(f"SACC takes only w(theta), and {name!r} is a correlation of values")
    if not np.isfinite(part.xi).all():
        raise InputError(f"{name!r} is NaN in some bins; cut them away, or leave that part out")
    if isinstance(name, str) and any(x.cross for k, x in part.counts.items() if k == "DD"):
        raise InputError(f"{name!r} is a cross-correlation; name it by its two samples, as (a, b)")
    return (name, name) if isinstance(name, str) else name


def _check_names(samples: list[str], nz: Any) -> None:
    if odd := [
        x for x in samples if not (x and x == x.strip() and x.isascii() and x.isprintable())
    ]:
        raise InputError(f"FITS cannot hold the name {odd[0]!r}; use ASCII, with no outer spaces")
    if not isinstance(nz, Mapping):
        raise InputError(f"SACC needs the n(z) of each of {samples}; give {option('nz')} by name")
    if unknown := [x for x in nz if x not in samples]:
        raise InputError(f"{option('nz')} names {unknown}, but the samples are {samples}")
    if missing := [x for x in samples if x not in nz]:
        raise InputError(f"{option('nz')} lacks {missing}; SACC needs the n(z) of every sample")


def write(
    path: AnyPath, parts: Mapping[Name, Any], errors: Errors | None, nz: Any, *, overwrite: bool
) -> None:
    """The points keep the order of the vector, and so of its covariance."""
    sacc, pairs = optional("sacc", "sacc"), [_samples_of(*x) for x in parts.items()]
    if len(set(map(frozenset, pairs))) < len(pairs):
        raise InputError(f"SACC takes each pair of samples once, but the parts are {list(parts)}")
    _check_names(samples := list(dict.fromkeys(x for pair in pairs for x in pair)), nz)
    if (suffix := check_writable(path, overwrite=overwrite).suffix) in (".gz", ".h5", ".hdf5"):
        raise InputError(f"SACC is written as plain FITS; end its name in .sacc, not {suffix}")
    made, window = sacc.Sacc(), cache(sacc.TopHatWindow)  # sacc finds windows by their identity
    for name in samples:
        try:
            made.add_tracer("NZ", name, *_points(nz[name]), quantity="galaxy_density")
        except InputError as error:
            raise InputError(f"the n(z) of {name!r}: {error}") from None
    for pair, part in zip(pairs, parts.values(), strict=True):
        angles, edges = (
            x.to_value(u.arcmin) for x in (separations(part)["theta"], part.bins.theta)
        )
        for value, theta, *ends in zip(part.xi, angles, edges, edges[1:], strict=False):
            made.add_data_point("galaxy_density_xi", pair, value, theta=theta, window=window(*ends))
    made.metadata |= {"creator": f"astro_xi {__version__}", "theta_unit": "arcmin"}
    if errors is not None:
        made.add_covariance(errors.covariance())
        if errors.sample_count is not None:
            made.metadata["covariance_samples"] = errors.sample_count
    with TemporaryDirectory() as folder:  # sacc takes no stream
        with isolated_filters():
            made.save_fits(str(draft := Path(folder, "draft.fits")))
        write_atomically(path, lambda stream: stream.write(draft.read_bytes()), overwrite=overwrite)
