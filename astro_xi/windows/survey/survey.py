"""A survey: a footprint times a redshift distribution, or a weighted sum of such parts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.units import Quantity
from numpy.typing import ArrayLike

from ..._util.arrays import Array, Floats, Seed, slices
from ..._util.memory import checked_size
from ..._util.progress import Progress, reporter
from ..._util.spelling import either
from ..._util.summaries import as_html
from ...backends.execution import Execution, thread_count
from ...catalog import Catalog, CatalogLike, as_catalog
from ...catalog.redshift_flags import refuse_velocities, without_flags
from ...catalog.sky import alternative_readings, angles_of
from ...errors import InputError, warn
from ...io.paths import AnyPath
from ...physics.cosmologies import Cosmology
from ...physics.units import is_length, length_factor, mpc_h, split_unit
from ...prepared import Preparable
from ..base import Converter, Space, Window
from ..radial.distribution import RedshiftDistribution, share_per_volume
from ..sky import healpix
from ..sky.footprint import Footprint
from ..sky.misreadings import other_readings
from . import storage
from .domain import SurveyDomain, SurveySampler
from .fit.fit import Fit, fit_randoms
from .fit.labels import Labels, label_numbers
from .parts import Component, FittedPart, Part
from .plots import plot_survey

_MOST_LEFT_OUT, _MOST_IN_A_FIT = 0.5, 0.1
_TOLERATED_BEYOND_RANDOMS = 0.01


class Survey(Window, Preparable):
    """A window on the sky: a map times an n(z), a sum of such parts, or a fit to randoms.

    Parameters
    ----------
    footprint : Footprint
        Where on the sky the survey looked, and how completely.
    redshifts : RedshiftDistribution or None
        How its objects are spread in redshift. It may be None for bins in theta.

    Examples
    --------
    >>> cap = ax.Footprint(np.arange(12 * 8**2) < 40)
    >>> survey = ax.Survey(cap, ax.RedshiftDistribution([0.4, 0.5, 0.6], [3, 1]))
    >>> randoms = survey.draw_randoms(1000, rng=1)
    >>> bool(survey.contains(randoms).all())
    True
    """

    in_redshift = True

    def __init__(self, footprint: Footprint, redshifts: RedshiftDistribution | None = None) -> None:
        if not isinstance(footprint, Footprint):
            raise InputError(f"footprint must be a Footprint, not {type(footprint).__name__}")
        if not isinstance(redshifts, RedshiftDistribution | None):
            raise InputError(
                f"redshifts must be a RedshiftDistribution, not {type(redshifts).__name__}"
            )
        self._parts: tuple[Component, ...] = (Part(footprint, redshifts, 1.0),)

    @classmethod
    def from_randoms(
        cls,
        randoms: CatalogLike,
        *,
        nside: int | None = None,
        labels: Labels | None = None,
        threads: int | None = None,
    ) -> Survey:
        """Fit a window to a catalogue of randoms, whose n(z) and weights may vary over the sky.

        It serves any number of catalogues, in any cosmology, and can be saved with `write`.
        Randoms at a flag such as z = 99 are left out, with a warning. See :doc:`/factorized`.

        Parameters
        ----------
        randoms : Catalog, table or path
            Give a `Catalog` if they have weights.
        nside : int, optional
            The resolution of `footprint`; see `Footprint.from_catalog`. The method ``factorized``
            does not use that map.
        labels : array, column name, or a list or table of them, optional
            Classes of randoms that may each have their own n(z), such as DESI's PHOTSYS and NTILE.
            They let the fit find fainter differences, and are never required.
        threads : int, optional
            As for `correlate`.

        Returns
        -------
        Survey

        Examples
        --------
        >>> rng = np.random.default_rng(0)
        >>> ra, dec, z = rng.random((3, 50_000)) * [[30], [20], [0.2]]
        >>> randoms = {"ra": ra, "dec": dec, "z": 0.4 + z * np.where(dec > 10, 1, 0.9)}
        >>> survey = ax.Survey.from_randoms(randoms, labels=dec > 10)
        >>> drawn = survey.draw_randoms(10_000, rng=1)
        >>> bool(np.mean(drawn.redshift[drawn.coords.dec.deg < 5] > 0.585) < 0.01)
        True
        """
        nside = None if nside is None else healpix.checked_nside(nside, nest=True)
        catalog = as_catalog(randoms, "randoms")
        numbers = None if labels is None else label_numbers(labels, randoms, len(catalog))
        catalog = without_flags(replace(catalog, _regions=numbers), "the randoms")
        execution = Execution(thread_count(threads))
        return cls.of_fit(fit_randoms(catalog, execution, labels=catalog.regions, nside=nside))

    @classmethod
    def of_fit(cls, fit: Fit) -> Survey:
        """Return the survey of one fit.

        :meta private:
        """
        return cls._of([FittedPart(fit, 1.0)])

    @classmethod
    def _of(cls, parts: Iterable[Component]) -> Survey:
        survey = cls.__new__(cls)
        survey._parts = tuple(parts)
        return survey

    def write(self, path: AnyPath, *, overwrite: bool = False) -> None:
        """Save as FITS. The file appears whole or not at all.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        overwrite : bool
            Whether an existing file may be replaced.
        """
        storage.write(path, self._parts, overwrite=overwrite)

    @classmethod
    def read(cls, path: AnyPath) -> Survey:
        """Load what `write` saved.

        Parameters
        ----------
        path : str or path-like
            The file to read.
        """
        return cls._of(storage.read(path))

    @classmethod
    def combine(cls, surveys: Sequence[Survey], weights: ArrayLike) -> Survey:
        """Join surveys, such as two caps with their own n(z).

        Parameters
        ----------
        surveys : list of Survey
            All with a redshift distribution, or all without.
        weights : array
            Each one's share of the objects, such as its galaxies' summed weight. Any scale will do.

        Returns
        -------
        Survey

        Examples
        --------
        >>> caps = [ax.Survey(ax.Footprint(np.arange(48) // 4 == ring)) for ring in (0, 11)]
        >>> [part.share for part in ax.Survey.combine(caps, [3000, 1000]).parts]
        [0.75, 0.25]
        """
        fractions, _ = split_unit(weights, "weights")
        if not all(isinstance(survey, Survey) for survey in surveys):
            raise InputError("only Surveys can be combined")
        if (
            fractions.shape != (len(surveys),)
            or not len(fractions)
            or not (np.isfinite(fractions) & (fractions > 0)).all()
        ):
            raise InputError("give one positive weight for each survey")
        joined = cls._of(
            part._replace(share=float(part.share * fraction))
            for survey, fraction in zip(surveys, fractions / fractions.sum(), strict=True)
            for part in survey.components
        )
        if len({part.redshifts is None for part in joined.components}) > 1:
            raise InputError("give all the surveys a redshift distribution, or none")
        return joined

    @property
    def parts(self) -> tuple[Part, ...]:
        """The named tuples (footprint, redshifts, share). Of a fit, its mean map and mean n(z)."""
        return tuple(Part(x.footprint, x.redshifts, x.share) for x in self._parts)

    @property
    def components(self) -> tuple[Component, ...]:
        """The parts, with any fits whole.

        :meta private:
        """
        return self._parts

    def make_maps(self, threads: int, progress: Progress) -> None:
        """Map any exact shapes now, rather than on demand with the default settings.

        :meta private:
        """
        for part in self._parts:
            if isinstance(part, Part) and part.footprint.exact is not None:
                part.footprint.exact.raster(threads, progress)

    def _only_part(self) -> Component:
        if len(self._parts) > 1:
            raise InputError("this survey has several parts; look in survey.parts")
        return self._parts[0]

    @property
    def footprint(self) -> Footprint:
        """The footprint of a survey of one part."""
        return self._only_part().footprint

    @property
    def redshifts(self) -> RedshiftDistribution | None:
        """The redshift distribution of a survey of one part."""
        return self._only_part().redshifts

    @property
    def ndim(self) -> int:
        return 3

    def draw_randoms(self, size: int, *, rng: Seed = None) -> Catalog:
        """Draw independent, unweighted points that follow the survey.

        Parameters
        ----------
        size : int
            How many.
        rng : int or numpy.random.Generator, optional
            The same seed gives the same result.

        Returns
        -------
        Catalog

        Examples
        --------
        >>> cap = ax.Footprint(np.arange(12 * 8**2) < 40)  # north of about 64 degrees
        >>> survey = ax.Survey(cap, ax.RedshiftDistribution([0.4, 0.5, 0.6], [3, 1]))
        >>> len(survey.draw_randoms(1000, rng=1))
        1000
        """
        size = checked_size(size, 24)
        rng, sampler = np.random.default_rng(rng), SurveySampler(self._parts)
        angles, redshift = np.empty((size, 2)), np.empty(size)
        with reporter(None, "drawing randoms") as report:
            for rows in slices(size, 1 << 18):
                directions, redshift[rows] = sampler(rng.random((rows.stop - rows.start, 3)))
                angles[rows] = angles_of(directions)
                report(rows.stop / size)
        return Catalog(
            _angles=angles, _redshift=None if self._parts[0].redshifts is None else redshift
        )

    def contains(self, catalog: CatalogLike) -> Array:
        """Return whether each object lies in the footprint and, if it has a redshift, the n(z).

        Parameters
        ----------
        catalog : Catalog, SkyCoord, table or path
            The objects to test.

        Returns
        -------
        ndarray of bool
        """
        return self._inside(as_catalog(catalog, "catalog"), with_redshift=True)

    def number_density(self, redshift: ArrayLike, *, size: float, cosmology: Cosmology) -> Quantity:
        """Return the comoving density at each redshift: its mean over the footprint's area.

        Parameters
        ----------
        redshift : float or array
            Where it is wanted. It is 0 outside the n(z).
        size : float
            The number of objects in the survey; with weights for completeness, their sum. The n(z)
            must not have FKP weights.
        cosmology : astropy cosmology
            It gives the volumes.

        Returns
        -------
        Quantity
            In (h/Mpc)^3.

        Examples
        --------
        >>> from astropy.cosmology import Planck18
        >>> survey = ax.Survey(ax.Footprint(np.ones(12)), ax.RedshiftDistribution([0.4, 0.6], [1]))
        >>> survey.number_density([0.5], size=3e6, cosmology=Planck18).value.round(5)
        array([0.0003])
        """
        (z, _), (number, unit) = split_unit(redshift, "redshift"), split_unit(size, "size")
        if (nz := self.redshifts) is None:
            raise InputError("this survey has no redshift distribution")
        if unit is not None or number.ndim or not 0 < number < np.inf:
            raise InputError(f"size is the number of objects in the survey, not {size!r}")
        if not np.isfinite(z).all():
            raise InputError("the redshifts must all be finite")
        area = self.footprint.area.to_value("sr")
        return number * share_per_volume(nz, z, cosmology) / area * mpc_h() ** -3

    def fkp_weights(
        self, redshift: ArrayLike, *, size: float, cosmology: Cosmology, power: Any = 1e4
    ) -> Floats:
        """Return 1 / (1 + n P), the weights of Feldman, Kaiser and Peacock (1994).

        Multiply the objects' weights by them, and make the n(z) again with those weights.

        Parameters
        ----------
        redshift, size, cosmology
            As for `number_density`, which gives n.
        power : float or Quantity
            P on the scales of interest. A plain number is in (Mpc/h)^3.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> from astropy.cosmology import Planck18
        >>> survey = ax.Survey(ax.Footprint(np.ones(12)), ax.RedshiftDistribution([0.4, 0.6], [1]))
        >>> survey.fkp_weights([0.5], size=3e6, cosmology=Planck18).round(2)
        array([0.25])
        """
        density = self.number_density(redshift, size=size, cosmology=cosmology).value
        value, unit = split_unit(power, "power")
        side = mpc_h() if unit is None else unit ** (1 / 3)
        if value.ndim or not 0 <= value < np.inf or not is_length(side):
            raise InputError(f"power is one volume, such as 1e4 * Mpc_h**3; got {power!r}")
        return 1 / (1 + density * value * length_factor(side, mpc_h(), cosmology, "power") ** 3)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the footprint and the n(z) with matplotlib.

        Parameters
        ----------
        ax : pair of matplotlib axes, optional
            Where to draw.

        Returns
        -------
        pair of matplotlib axes
        """
        return plot_survey(self._parts, ax)

    def _inside(
        self, catalog: Catalog, context: Converter | None = None, *, with_redshift: bool
    ) -> Array:
        threads, progress = None, None
        if context is not None:
            threads, progress = context.threads, context.progress if context.is_root else False
        inside = np.zeros(len(catalog), bool)
        for footprint, redshifts, _ in self.parts:
            found = footprint.contains(catalog, threads=threads, progress=progress)
            if with_redshift and redshifts is not None and catalog.redshift is not None:
                found &= redshifts.contains(catalog.redshift)
            inside |= found
        return inside

    def outside(self, data: Catalog, context: Converter) -> Array:
        self._check_redshifts(angular=context.angular)
        return ~self._inside(data, context, with_redshift=not context.angular)

    def admit(self, data: Catalog, context: Converter) -> Catalog:
        inside = ~self.outside(data, context)
        if inside.all():
            return data
        outside = 1 - inside.mean()
        off_sky = 1 - self._inside(data, context, with_redshift=False).mean()
        found = (
            f"{np.count_nonzero(~inside)} of {len(data)} objects ({outside:.2%}) lie outside the "
            f"survey: {off_sky:.2%} outside its footprint, {outside - off_sky:.2%} outside its n(z)"
        )
        keep, use = (
            either(f"{x} data[survey.contains(data)]", "pass --outside drop")
            for x in ("keep", "use")
        )
        if cause := off_sky and self.mix_up(data):
            found += f". It seems {cause}"
        if outside > _MOST_LEFT_OUT:
            check = "" if cause else "; check the map's frame and ordering"
            raise InputError(f"{found}{check}, or {keep}")
        if not any(part.footprint.is_from_randoms for part in self._parts):
            warn(f"{found}. They are left out; {use} to do so quietly")
            return data[inside]
        if outside > _TOLERATED_BEYOND_RANDOMS:  # a map of randoms is too noisy to drop objects by
            warn(f"{found}; check that the randoms are of the same field, with the same cuts")
        return data

    def mix_up(self, data: Catalog) -> str | None:
        """Return how the angles or the map seem misread, if another reading puts the data inside.

        :meta private:
        """
        part = data[:: 1 + len(data) // 2000]
        angles, directions = part.angles(), part.directions()

        def outside(angles: Floats) -> Array:
            return ~self._inside(Catalog(_angles=angles), with_redshift=False)

        if (as_read := outside(angles).mean()) <= _TOLERATED_BEYOND_RANDOMS:
            return None
        left = {f"the data have {k}": outside(x) for k, x in alternative_readings(angles)}
        for footprint in (x.footprint for x in self._parts if not x.footprint.is_from_randoms):
            for cause, moved in other_readings(footprint, directions):
                inside = footprint.contains(Catalog(_angles=angles_of(moved)))
                left[cause] = left.get(cause, True) & ~inside
        best = min(left, key=lambda cause: left[cause].mean(), default=None)
        fits = best and left[best].mean() < min(_MOST_IN_A_FIT, as_read / 4)
        return f"that {best}" if fits else None

    def _check_redshifts(self, *, angular: bool) -> None:
        if angular:
            return
        for redshifts in (x.redshifts for x in self._parts):
            if redshifts is None:
                raise InputError(
                    "this survey has no redshift distribution; give it one, or bin in theta"
                )
            refuse_velocities(redshifts.edges[:-1][redshifts.counts > 0], "the survey")

    def domain(self, space: Space) -> SurveyDomain:
        self._check_redshifts(angular=space.angular)
        return SurveyDomain(self.parts, space)

    def as_catalog(self, positions: Floats, space: Space) -> Catalog:
        redshift = self.domain(space).distance.redshift(np.linalg.norm(positions, axis=1))
        return Catalog(_angles=angles_of(positions), _redshift=redshift)

    def definition(self) -> tuple[Any, ...]:
        return tuple(x if isinstance(x, Part) else (x.fit.digest, x.share) for x in self._parts)

    def _repr_html_(self) -> str:
        summaries = []
        for number, part in enumerate(self._parts, start=1):
            facts = {
                "share of the objects": f"{part.share:.1%}" if len(self._parts) > 1 else None,
                "origin": None if isinstance(part, Part) else _description(part),
                **part.footprint._facts(),
                **({} if part.redshifts is None else part.redshifts._facts()),
            }
            title = f"Survey, part {number}" if len(self._parts) > 1 else "Survey"
            summaries.append(as_html(title, facts))
        return "".join(summaries)

    def __repr__(self) -> str:
        return f"<Survey: {'; '.join(f'{x.share:.3g} of {_description(x)}' for x in self._parts)}>"


def _description(part: Component) -> str:
    if isinstance(part, Part):
        return f"{part.footprint} and {part.redshifts}"
    fit = f"a fit to {len(part.fit.keys)} randoms"
    if part.redshifts is None:
        return f"{fit} without redshifts"
    spread = f"varies by {part.fit.variation**0.5:.1%}" if part.fit.variation else "is the same"
    return f"{fit} in {part.fit.modes.shape[1]} modes, whose n(z) {spread} over the sky"
