"""Results and their views, end to end."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._util.arrays import Floats, frozen
from ..._util.fields import same
from ..._util.spelling import option
from ...errors import InputError, one_of, warn
from ...io.paths import AnyPath
from ...io.saved import container
from ..correlation import Correlation
from ..covariance.errors import Errors, joint_errors
from ..covariance.inverses import warn_if_singular, warn_of_export
from ..covariance.matrices import checked_matrix, checked_sample_count
from ..names import Name, known_name
from ..plots.panels import plot_blocks, plot_panels
from ..tables.columns import ViewTable
from . import deriving, sacc_file
from . import parts as each
from .parts import Part


class DataVector:
    """Measurements of any samples as one vector, with their joint covariance, for a fit.

    ``vector[name]`` gives a part, and iterating gives the names. A name is a text, or a pair of
    texts that name two samples, as in ``vector["a", "b"]``. See :doc:`/data_vectors`.

    Parameters
    ----------
    parts : dict
        By name, each a `Correlation`, or a table from its ``multipoles``, ``wedges``, ``projected``
        or ``to_table``. All need the same jackknife or bootstrap regions, or the same mocks in the
        same order; or else none has errors.
    covariance, samples : optional
        A joint matrix to use in place of the parts' own errors, as for `with_covariance`.

    Examples
    --------
    >>> box, bins = ax.PeriodicBox(200), ax.Bins(s=[1, 2, 4])
    >>> data, regions = ax.mocks.Thomas(1e-3, 5, 2.0).draw(box, rng=1), ax.make_regions(box, 27)
    >>> a, b = (ax.correlate(data[k::2], bins=bins, window=box, regions=regions) for k in (0, 1))
    >>> vector = ax.DataVector({"a": a, "b": b})
    >>> vector.values.shape, vector.covariance.shape, vector.samples.shape
    ((4,), (4, 4), (27, 4))
    """

    _parts: dict[Name, Part]
    _errors: Errors | None

    def __init__(
        self,
        parts: Mapping[Any, Part],
        *,
        covariance: ArrayLike | None = None,
        samples: int | None = None,
    ) -> None:
        if not isinstance(parts, Mapping) or not parts:
            raise InputError('a DataVector takes its parts by name, as in {"wp": a.projected()}')
        self._parts = {name: each.as_part(name, x) for name, x in parts.items()}
        if covariance is not None:
            matrix = checked_matrix(covariance, self.values)
            self._share(Errors(matrix, checked_sample_count(samples)))
        elif samples is not None:
            raise InputError("samples= goes with covariance=")
        else:
            self._errors = joint_errors({name: x._errors for name, x in self._parts.items()})

    @classmethod
    def _of(cls, parts: dict[Name, Part], errors: Errors | None) -> DataVector:
        vector = cls.__new__(cls)
        vector._parts, vector._errors = parts, errors
        return vector

    def _share(self, errors: Errors) -> None:
        """Take these errors, and give each part its block."""
        self._errors = errors
        for name, rows in self.slices.items():
            block = errors.take(np.arange(rows.start, rows.stop))
            self._parts[name] = each.with_errors(self._parts[name], block)

    def __getitem__(self, name: Name) -> Part:
        if name not in self._parts:
            raise KeyError(f"the vector has no part {name!r}; it has {list(self)}")
        part = self._parts[name]
        return part if isinstance(part, Correlation) else part.copy()

    def __iter__(self) -> Iterator[Name]:
        return iter(self._parts)

    @cached_property
    def values(self) -> Floats:
        """The parts end to end, without units. A table gives its columns one after another."""
        return frozen(np.concatenate([each.values_of(x) for x in self._parts.values()]))

    @property
    def slices(self) -> dict[Name, slice]:
        """Where each part lies in `values`, by name."""
        ends = accumulate((len(each.values_of(x)) for x in self._parts.values()), initial=0)
        return {name: slice(*x) for name, x in zip(self, pairwise(ends), strict=True)}

    @cached_property
    def covariance(self) -> Floats | None:
        """The covariance of `values`, or None. It comes with a warning if it is singular."""
        if self._errors is None:
            return None
        warn_if_singular(len(self.values), self._errors.sample_count)
        return frozen(self._errors.covariance())

    @property
    def samples(self) -> Floats | None:
        """The values in each resample or mock, with a row for each; or None."""
        found = self._errors and self._errors.resamples
        return found.values.copy() if found else None

    def _known_errors(self) -> Errors:
        if self._errors is None:
            raise InputError(
                "this vector has no covariance; measure its parts with regions=, or use "
                "with_covariance"
            )
        return self._errors

    def inverse_covariance(self, *, parameters: int | None = None) -> Floats:
        """Return the inverse of `covariance`, corrected for the noise of its samples.

        Parameters
        ----------
        parameters : int, optional
            As for `Correlation.inverse_covariance`.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> result = ax.Correlation({"DD": ax.PairCounts(ax.Bins(s=[1, 2]), [6], 2)}, "DD")
        >>> ax.DataVector({"a": result}, covariance=[[0.25]]).inverse_covariance()
        array([[4.]])
        """
        return self._known_errors().inverse(len(self.values), parameters)

    def with_covariance(self, matrix: ArrayLike, *, samples: int | None = None) -> DataVector:
        """Return the vector with a covariance of your own. Each part gets its block.

        Parameters
        ----------
        matrix, samples
            As for `Correlation.with_covariance`, but for `values`.

        Returns
        -------
        DataVector
        """
        return DataVector(self._parts, covariance=matrix, samples=samples)

    def cut(self, *names: Name, **limits: Any) -> DataVector:
        """Return the vector within some scales.

        Parameters
        ----------
        *names : str or (str, str)
            The parts to cut. By default, all that have one of these axes.
        **limits : (low, high)
            For any of s, rp, theta, mu and pi. A bin is kept if its centre, or its mean separation
            if that was measured, lies between the two. Either may be None. Plain numbers are in the
            unit of the bins.

        Returns
        -------
        DataVector

        Examples
        --------
        >>> pairs = ax.PairCounts(ax.Bins(s=[0, 2, 4, 6]), [6, 4, 2], 2)
        >>> ax.DataVector({"a": ax.Correlation({"DD": pairs}, "DD")}).cut(s=(2, None)).values
        array([2., 1.])
        """
        chosen = [known_name(name, self._parts) for name in names] or list(self)
        axes = [each.separations(self._parts[name]) for name in chosen]
        for axis, given in limits.items():
            units = {getattr(x[axis], "unit", None) for x in axes if axis in x}
            if not units:
                known = sorted({name for x in axes for name in x})
                raise InputError(f"there is no axis {axis!r} to cut; these parts have {known}")
            each.check_limits(axis, given, units)
        found = {k: each.cut(k, x, limits if k in chosen else {}) for k, x in self._parts.items()}
        kept = np.flatnonzero(np.concatenate([flags for _, flags in found.values()]))
        parts = {name: part for name, (part, _) in found.items()}
        return self._of(parts, self._errors and self._errors.take(kept))

    def derive(self, function: Callable[[Any], Any], *, like: Name | None = None) -> DataVector:
        """Return a function of the values, with its errors.

        The function is applied to every resample or mock. With a matrix alone, the errors are
        carried to first order.

        Parameters
        ----------
        function : callable
            It takes `values`, which can also be indexed by the name of a part. It returns a number
            or an array, which becomes the part "derived", or a dict of those.
        like : str or (str, str), optional
            A part with one row for each value returned, whose separations the result takes.

        Returns
        -------
        DataVector
            Each part is a table with the columns index, value and value_error.

        Examples
        --------
        >>> a = ax.Correlation({"DD": ax.PairCounts(ax.Bins(s=[1, 2]), [8], 2)}, "DD")
        >>> vector = ax.DataVector({"a": a, "b": a}, covariance=np.eye(2))
        >>> ratio = vector.derive(lambda values: np.sqrt(values["a"] / values["b"]))
        >>> ratio.values, ratio.covariance.round(5)
        (array([1.]), array([[0.03125]]))
        """
        outputs, errors = deriving.derive(function, self.values, self.slices, self._errors)
        parts = {}
        for name, values in outputs.items():
            axis, places = "index", np.arange(len(values), dtype=np.float64)
            if like is not None:
                part = self._parts[known_name(like, self._parts)]
                axis, places = next(iter(each.separations(part).items()))
            if len(places) != len(values):
                raise InputError(f"{name!r} has {len(values)} values, but {like!r} has other rows")
            parts[name] = each.as_part(name, ViewTable({axis: places, "value": values}))
        vector = self._of(parts, None)
        if errors is not None:
            vector._share(errors)
            if not np.isfinite(errors.spread()[np.isfinite(vector.values)]).all():
                warn(
                    "some errors are NaN, because the function is not finite in every sample; cut "
                    "away the scales where the values are too noisy for it"
                )
        return vector

    def plot(self, kind: str | None = None, *, ax: Any = None, **options: Any) -> Any:
        """Draw each part in a panel of its own, with matplotlib.

        Parameters
        ----------
        kind : {"correlation"}, optional
            Draw the joint correlation matrix instead.
        ax : list of matplotlib.axes.Axes, optional
            One for each part; or for the matrix, just one.
        **options
            As for `Correlation.plot`. ``model`` is a dict by the names of the parts.

        Returns
        -------
        array of matplotlib.axes.Axes, or one for the matrix

        Examples
        --------
        >>> result = ax.Correlation({"DD": ax.PairCounts(ax.Bins(s=[1, 2, 3]), [6, 2], 2)}, "DD")
        >>> len(ax.DataVector({"a": result, "b": result}).plot())
        2
        """
        if kind is None:
            return plot_panels(self._parts, ax, options)
        one_of("kind", kind, ("correlation",))
        sizes = {name: x.stop - x.start for name, x in self.slices.items()}
        return plot_blocks(self._known_errors().covariance(), sizes, ax, options)

    def write(
        self,
        path: AnyPath,
        *,
        overwrite: bool = False,
        format: str | None = None,
        nz: Mapping[str, Any] | None = None,
    ) -> None:
        """Save the vector. The file appears whole or not at all.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        overwrite : bool
            Whether an existing file may be replaced.
        format : {"fits", "sacc"}, optional
            "fits" holds every part and all resamples. "sacc" is for parts that are w(theta), needs
            the extra ``[sacc]``, and is the default for a name that ends in .sacc.
        nz : dict, optional
            For SACC, the n(z) of each sample by its name: a `RedshiftDistribution`, a pair
            (z, dN/dz), or a table or file as for `RedshiftDistribution.read`.

        Examples
        --------
        >>> result = ax.Correlation({"DD": ax.PairCounts(ax.Bins(s=[1, 2]), [6], 2)}, "DD")
        >>> ax.DataVector({"a": result}).write("vector.fits")
        >>> ax.DataVector.read("vector.fits").values
        array([3.])
        """
        if format is None:
            format = "sacc" if str(path).lower().endswith(".sacc") else "fits"
        if one_of("format", format, ("fits", "sacc")) == "fits" and nz is not None:
            raise InputError(f"{option('nz')} is only for {option('format', 'sacc')}")
        if self._errors is not None:
            warn_of_export(len(self.values), self._errors.sample_count)
        if format == "sacc":
            return sacc_file.write(path, self._parts, self._errors, nz, overwrite=overwrite)
        record = {
            "parts": each.SCHEMA.encode(self._parts),
            "errors": each.ERRORS.encode(self._errors),
        }
        return container.write(path, "DataVector", record, overwrite=overwrite)

    @classmethod
    def read(cls, path: AnyPath) -> DataVector:
        """Load what `write` saved in the format "fits".

        Parameters
        ----------
        path : str or path-like
            The file to read.

        Returns
        -------
        DataVector
        """
        return container.read(path, "DataVector", cls._from_record)

    @classmethod
    def _from_record(cls, record: Any) -> DataVector:
        parts = {k: each.as_part(k, x) for k, x in each.SCHEMA.decode(record["parts"]).items()}
        vector = cls._of(parts, each.ERRORS.decode(record["errors"]))
        if not parts or (vector._errors and not vector._errors.fits(len(vector.values))):
            raise InputError("it is damaged: its parts and their errors do not match")
        return vector

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, DataVector):
            return NotImplemented
        one, two = ([list(x), x.values, x._errors] for x in (self, other))
        places = ([each.separations(part) for part in x._parts.values()] for x in (self, other))
        return same(one, two) and same(*places)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name!r}: {x.stop - x.start}" for name, x in self.slices.items())
        source = "no covariance" if self._errors is None else "a covariance matrix"
        if self._errors and (found := self._errors.resamples):
            source = f"{len(found.values)} samples ({found.kind})"
        return f"<DataVector of {len(self.values)} values ({sizes}), with {source}>"
