"""What each kind of curve shows: columns of a table, their names, and how they come from xi."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arrays import Floats
from ..._util.deferred import QTable
from ...bins import Bins
from ...errors import InputError
from ...physics.units import Length, with_unit
from .. import projections
from ..measured import Measured
from ..tables.columns import has_own_table
from .style import SYMBOLS, label, times

_FINE_MU = Bins(s=[0, 1], mu=200)  # to project a model where the bins of mu are not known
_FINE_SIGNED_MU = Bins(s=[0, 1], mu=np.linspace(-1, 1, 401))
_SYMBOLS = {"xi": r"\xi", "mean": "v_{12}", "delta_sigma": r"\Delta\Sigma"}
_SYMBOLS |= {"value-correlation": r"\langle v_1 v_2 \rangle", "mark-correlation": "M"}


class Curves(NamedTuple):
    """Columns of a table against its first, and what it takes to give a model the same form."""

    table: QTable
    entries: dict[str, str]  # the columns to draw, each with its entry in the legend
    symbol: str
    power: float = 0
    bins: Bins | None = None
    tabulate: Callable[[Measured], QTable] | None = None  # the same table of another result
    over_mu: tuple[Floats, Floats] | None = None  # edges, and each column's weights of their bins
    pi_max: float | None = None
    has_mocks: bool = False  # whether the table's samples are mocks

    @property
    def axis(self) -> str:
        return self.table.colnames[0]

    @property
    def x(self) -> Floats:
        return np.asarray(self.table[self.axis], float)

    @property
    def unit(self) -> Any:
        """The unit of the values."""
        return self.table[next(iter(self.entries))].unit

    @property
    def values(self) -> Floats:
        """One row for each curve."""
        return np.array([np.asarray(self.table[name], float) for name in self.entries])

    @property
    def errors(self) -> Floats | None:
        columns = [self.table.columns.get(f"{name}_error") for name in self.entries]
        return None if any(x is None for x in columns) else np.array([*map(np.asarray, columns)])

    def labels(self, power: float) -> tuple[str, str]:
        if self.axis not in SYMBOLS:
            return self.axis, label(self.symbol, self.unit)
        unit, symbol = self.table[self.axis].unit, times(self.axis, power) + self.symbol
        return label(SYMBOLS[self.axis], unit), label(symbol, unit, power + ("wp" in self.entries))


def _over_mu(bins: Bins, view: projections.View) -> tuple[Floats, Floats]:
    return bins.mu, np.array(list(view.weights.values()))


def _xi_table(result: Measured) -> QTable:
    if result.bins.mu is not None:
        result = result.rebin(Bins(s=result.bins.s))
    if len(result.bins.axes) > 1:
        raise InputError("bins in (rp, pi) are plotted as 'wp', 'plane' or 'map'")
    return result.to_table()


def _xi(table: QTable, bins: Bins | None) -> Curves:
    if table.colnames[0] == "theta":
        return Curves(table, {"xi": ""}, r"w(\theta)", 0, bins, _xi_table)
    if table.colnames[0] == "transverse":
        return Curves(table, {"xi": ""}, "w(R)", 0, bins, _xi_table)
    fine = _FINE_SIGNED_MU if bins and bins.mu is not None and bins.mu[0] < 0 else _FINE_MU
    over_mu = _over_mu(fine, projections.multipoles(fine, 0))
    return Curves(table, {"xi": ""}, r"\xi(s)", 0, bins, _xi_table, over_mu)


def _multipoles(table: QTable, bins: Bins | None, ells: list[int]) -> Curves:
    entries = {f"xi_{ell}": rf"$\ell = {ell}$" for ell in ells}
    grid = bins or (_FINE_SIGNED_MU if any(ell % 2 for ell in ells) else _FINE_MU)
    over_mu = _over_mu(grid, projections.multipoles(grid, ells))
    return Curves(table, entries, r"\xi_\ell(s)", 2, bins, lambda x: x.multipoles(ells), over_mu)


def xi(result: Measured) -> Curves:
    if has_own_table(result):
        return of_table(result.to_table())
    curves = _xi(_xi_table(result), result.bins)
    return curves._replace(symbol=_SYMBOLS.get(result.estimator, curves.symbol))


def multipoles(result: Measured, ells: Sequence[int] | int = (0, 2, 4)) -> Curves:
    return _multipoles(result.multipoles(ells), result.bins, np.atleast_1d(ells).tolist())


def _halves(mu: Floats) -> Floats:
    """Return the measured edges that come nearest to two equal wedges, or two for each sign."""
    wanted = np.linspace(mu[0], mu[-1], 5 if mu[0] < 0 < mu[-1] else 3)
    return mu[np.unique(np.abs(mu - wanted[:, None]).argmin(axis=1))]


def wedges(result: Measured, mu_edges: ArrayLike | None = None) -> Curves:
    bins = result.bins
    if mu_edges is None and bins.mu is not None:
        mu_edges = _halves(bins.mu)
    over_mu = _over_mu(bins, projections.wedges(bins, mu_edges))
    edges = Bins(s=[0, 1], mu=mu_edges).mu
    symbol = r"\mu" if bins.mu[0] < 0 else r"|\mu|"
    entries = {
        f"wedge_{k}": f"${low:g} < {symbol} < {high:g}$"
        for k, (low, high) in enumerate(pairwise(edges.round(3) + 0))  # + 0 clears a -0
    }
    table = result.wedges(edges)
    return Curves(table, entries, r"\xi(s, \mu)", 2, bins, lambda x: x.wedges(edges), over_mu)


def wp(result: Measured, pi_max: Length | None = None) -> Curves:
    bins = result.bins
    limit = projections.projection(bins, pi_max, result.cosmology).weights["wp"].sum() / 2

    def tabulate(other: Measured) -> QTable:  # to the data's limit, wherever its own bins end
        return other.projected(with_unit(limit, bins.unit))

    return Curves(tabulate(result), {"wp": ""}, "w_p(r_p)", 0, bins, tabulate, pi_max=limit)


def of_table(table: QTable) -> Curves:
    """Tell the kind from the names of the columns. A table knows neither its bins nor pi_max."""
    names = list(table._outputs)
    if {"mu", "pi"} & set(table.colnames):  # each separation comes many times
        table = table.copy(copy_data=False)
        table.add_column(np.arange(len(table)), index=0, name="index")
    elif table.colnames[0] in SYMBOLS:
        if names == ["xi"]:
            return _xi(table, None)
        if names == ["wp"]:
            return Curves(table, {"wp": ""}, "w_p(r_p)")
        if all(re.fullmatch(r"xi_\d+", name) for name in names):
            return _multipoles(table, None, [int(name[3:]) for name in names])
        if all(name.startswith("wedge_") for name in names):
            return Curves(table, {x: x.replace("_", " ") for x in names}, r"\xi(s, \mu)", 2)
    entries = {name: name if len(names) > 1 else "" for name in names}
    return Curves(table, entries, _SYMBOLS.get(names[0], r"\mathrm{value}"))


CURVES: dict[str, Callable[..., Curves]] = {
    "xi": xi,
    "multipoles": multipoles,
    "wedges": wedges,
    "wp": wp,
}
