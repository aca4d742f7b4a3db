"""What a method's split of RR and DR among regions adds to the jackknife variance.

The points are unclustered. The reference is the same jackknife with counted randoms. Their own
noise drops out of the product of the differences from two independent sets.
"""

import astropy.units as u
import numpy as np
from without_randoms import lowz
from workloads import COSMOLOGY

import astro_xi as ax

RATIO = 10
IN_S = ax.Bins(s=np.linspace(0, 150, 16) * ax.Mpc_h)


def added(window, size, bins, regions):
    """Return the added variance in each bin, over the Poisson and over the jackknife variance."""
    rng = np.random.default_rng(1)

    def draw(size):
        if isinstance(window, ax.Box):
            return ax.Catalog.from_cartesian(rng.random((size, 3)) * window.size)
        return window.draw_randoms(size, rng=rng)

    data, counting = draw(size), ax.get_method("randoms", split=RATIO)
    options = {"bins": bins, "cosmology": COSMOLOGY, "check": False, "progress": False}
    split = ax.correlate(data, window=window, regions=regions, **options)
    options |= {"method": counting, "regions": split.regions}
    offsets = [
        split.samples - ax.correlate(data, window=draw(RATIO * size), **options).samples
        for _ in range(2)
    ]
    first, second = (x - x.mean(axis=0) for x in offsets)
    variance = (regions - 1) * np.mean(first * second, axis=0)
    return [variance / np.diag(x.covariance) for x in (split.with_poisson_errors(), split)]


def main():
    survey, cap = lowz()[1], ax.Footprint.from_circles([0, 0], 32)
    to_zero = ax.Survey(cap, ax.RedshiftDistribution([0, 0.2], [1]))
    cases = {
        "80,000 in LOWZ": (survey, 80_000, IN_S, 100),
        "600,000 in LOWZ": (survey, 600_000, IN_S, 100),
        "20,000 in a cap, theta": (cap, 20_000, ax.Bins(theta=np.linspace(0, 8, 9) * u.deg), 50),
        "20,000 in a cap, down to z = 0": (to_zero, 20_000, IN_S, 50),
        "80,000 in an open box": (ax.Box([1000] * 3 * ax.Mpc_h), 80_000, IN_S, 64),
    }
    for name, case in cases.items():
        for kind, found in zip(("Poisson", "jackknife"), added(*case), strict=True):
            print(
                f"{name}, of the {kind} variance: median {np.median(found):.2f}, "
                f"worst {found.max():.2f} in bin {found.argmax() + 1} of {len(found)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
