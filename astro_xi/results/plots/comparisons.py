"""Models and mocks, as plain values in the form of the plotted ones."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np

from ..._util.arrays import Floats
from ..._util.deferred import Table
from ...bins import Bins
from ...errors import InputError, muting_warnings
from ...physics.units import split_unit, unit_label
from .functions import averaged
from .quantities import Curves

_SAME_BIN = 0.4  # of the spacing; a mean separation is nearer than this to its bin's centre


def _plain(name: str, values: Any, unit: Any) -> Floats:
    """Plain numbers are taken to be in the unit already."""
    numbers, given = split_unit(values, name)
    if given is not None and not given.is_equivalent(unit or u.one):
        wanted = f"in {unit_label(unit)}" if unit else "plain numbers"
        raise InputError(
            f"{name} is in {unit_label(given)}, but the data are {wanted}; convert it to match"
        )
    return numbers if given is None else numbers * given.to(unit or u.one)


def _from_table(name: str, table: Any, curves: Curves) -> Floats:
    axis, x = curves.axis, curves.x
    needed = [*curves.entries] if axis == "index" else [axis, *curves.entries]
    if missing := [column for column in needed if column not in table.colnames]:
        raise InputError(f"{name} lacks the columns {missing}; it needs {needed}")
    own = (
        x if axis == "index" else _plain(f"{axis} of {name}", table[axis], curves.table[axis].unit)
    )
    spacing = np.abs(np.gradient(x)) if len(x) > 1 else x
    if len(table) != len(x) or (np.abs(own - x) > _SAME_BIN * spacing).any():
        raise InputError(
            f"the {len(table)} rows of {name} are not at the {len(x)} values of {axis} of the "
            f"data, from {x[0]:g} to {x[-1]:g}; give it the same bins"
        )
    return np.array([_plain(name, table[column], curves.unit) for column in curves.entries])


def _from_result(name: str, result: Any, curves: Curves) -> Floats:
    if curves.tabulate is None:
        raise InputError(
            f"a table does not say how it was made from xi; give {name} as a table like it"
        )
    try:
        if curves.bins is not None and result.bins.axes[0] == curves.axis:
            edges = result.bins.edges | {curves.axis: curves.bins.edges[curves.axis]}
            result = result if result.bins == curves.bins else result.rebin(Bins(**edges))
        with muting_warnings():  # the data have given the same ones
            table = curves.tabulate(result)
    except (InputError, u.UnitsError) as error:
        raise InputError(
            f"{name} has {result.bins}, which do not give the plotted values ({error}); "
            "measure it in the bins of the data"
        ) from None
    return _from_table(name, table, curves)


def model_values(model: Any, curves: Curves, name: str = "the model") -> Floats:
    """Return one row for each curve, not yet multiplied by a power of the separation."""
    if hasattr(model, "multipoles"):
        return _from_result(name, model, curves)
    if isinstance(model, Table):
        return _from_table(name, model, curves)
    if callable(model):
        return averaged(model, curves, partial(_plain, name))
    values, shape = _plain(name, model, curves.unit), curves.values.shape
    if values.shape not in (shape, (curves.values.size,)):
        raise InputError(
            f"{name} has the shape {values.shape}, but {shape[1]} values of each of "
            f"{list(curves.entries)} are plotted; give them end to end, or as one row each"
        )
    return values.reshape(shape)


def mock_values(mocks: Any, curves: Curves) -> Floats:
    """Return the curves of each mock. True stands for those of the covariance."""
    if mocks is True:
        if not curves.has_mocks or curves.table.samples is None:
            raise InputError(
                "mocks=True needs a covariance from mocks; use with_mock_covariance, or pass the "
                "list of mocks"
            )
        return curves.table.samples.reshape(-1, *curves.values.shape)
    listed = list(mocks) if isinstance(mocks, Iterable) and not isinstance(mocks, Table) else []
    if len(listed) < 2:
        raise InputError("a band needs two or more mocks; pass a list of their Correlations")
    for k, mock in enumerate(listed):
        if curves.bins is not None and getattr(mock, "bins", curves.bins) != curves.bins:
            raise InputError(
                f"mock {k} has {mock.bins}, but the data have {curves.bins}; rebin it, or measure "
                "it in the same bins"
            )
    return np.array([model_values(x, curves, f"mock {k}") for k, x in enumerate(listed)])
