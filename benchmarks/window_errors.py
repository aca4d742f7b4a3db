"""Is the factorized method's stated error honest? It is set beside the same randoms, counted."""

import argparse
import resource
import warnings

import numpy as np
from matplotlib.figure import Figure
from workloads import COSMOLOGY, best_of, shot_noise, tiled_catalog

import astro_xi as ax

OBJECTS, RATIO, SETS = 60_000, 20, 9
BINS = ax.Bins(s=np.linspace(0, 120, 13) * ax.Mpc_h, mu=5)
OPTIONS = {"cosmology": COSMOLOGY, "progress": False}
TILED = ax.mocks.TiledSurvey(layout=5, ra=(150, 175), dec=(20, 40), border=31)


def on_sky(ra, dec, z, weight=None):
    table = {"ra": ra, "dec": dec, "z": z, "w": np.ones(len(z)) if weight is None else weight}
    return ax.Catalog.from_table(table, weight="w")


def field(size, rng):
    return rng.uniform(0, 25, size), np.degrees(np.arcsin(rng.uniform(0, 0.35, size)))


def smooth_depth(size, rng):
    """The redshift at which the sample fades out wanders by 0.1 across the sky."""
    (ra, dec), z = field(5 * size, rng), rng.uniform(0.4, 1.1, 5 * size)
    depth = 0.8 + 0.06 * np.sin(ra / 2) * np.cos(dec / 3) + 0.04 * np.sin(ra / 7 + dec)
    kept = np.flatnonzero(rng.random(len(z)) < 1 / (1 + np.exp((z - depth) / 0.04)))[:size]
    return on_sky(ra[kept], dec[kept], z[kept])


def small_fields(size, rng):
    """100 fields, 2 degrees wide, whose n(z) each have their own peak, width and skew."""
    a, b = np.random.default_rng(1).uniform(2, 7, (2, 100))
    k, (x, y) = rng.integers(100, size=size), rng.uniform(0, 2, (2, size))
    return on_sky(2.3 * (k % 10) + x, 2.3 * (k // 10) + y, 0.4 + 0.7 * rng.beta(a[k], b[k]))


def spiky_fields(size, rng):
    """As `small_fields`, but each has its own 20 spikes, far more than the modes can follow."""
    spikes = np.random.default_rng(2).uniform(0.45, 1.05, (100, 20))
    k, (x, y) = rng.integers(100, size=size), rng.uniform(0, 2, (2, size))
    z = rng.normal(spikes[k, rng.integers(20, size=size)], 0.004)
    z = np.where(rng.random(size) < 0.3, z, rng.uniform(0.4, 1.1, size))
    return on_sky(2.3 * (k % 10) + x, 2.3 * (k // 10) + y, z)


def drawn(window):
    return lambda rng: (window(OBJECTS, rng), window(RATIO * OBJECTS, rng))


def tiled(rng):
    return [tiled_catalog(TILED, size, rng) for size in (OBJECTS, RATIO * OBJECTS)]


def shuffled(rng):
    """Each random takes the redshift and WEIGHT of a galaxy of its own region, as in DESI."""
    data, randoms = (TILED.draw(size, rng=rng) for size in (OBJECTS, RATIO * OBJECTS))
    for region in ("N", "S"):
        rows = randoms["PHOTSYS"] == region
        donors = rng.choice(np.flatnonzero(data["PHOTSYS"] == region), rows.sum())
        for column in ("Z", "WEIGHT"):
            randoms[column][rows] = data[column][donors]
    return [ax.Catalog.from_table(x, weight="WEIGHT") for x in (data, randoms)]


def shuffled_from_clusters(rng):
    """The data are clustered, so the randoms' n(z) has their structure on all scales."""
    cap = ax.Footprint(np.arange(12 * 32**2) < 144)
    survey = ax.Survey(cap, ax.RedshiftDistribution(np.linspace(0.4, 0.6, 5), [3, 4, 4, 3]))
    data = ax.mocks.Thomas(7e-4, 10, 3 * ax.Mpc_h).draw(survey, cosmology=COSMOLOGY, rng=rng)
    sky = survey.draw_randoms(RATIO * len(data), rng=rng).coords
    return data, ax.Catalog.from_sky(sky, redshift=rng.choice(data.redshift, len(sky)))


WINDOWS = {
    "tiled": tiled,
    "smooth depth": drawn(smooth_depth),
    "small fields": drawn(small_fields),
    "shuffled by region": shuffled,
    "shuffled from clustered data": shuffled_from_clusters,
    "spiky fields": drawn(spiky_fields),
}


def rms(values, axis=None):
    return np.sqrt(np.mean(np.square(values), axis=axis))


def noise_of_counting(data, randoms):
    """Return the error that counted randoms leave in xi, from how parts of them differ."""
    options = {"bins": BINS, "method": "randoms", "check": False} | OPTIONS
    order = np.random.default_rng(0).permutation(len(randoms))
    parts = np.array_split(order, RATIO)
    xi = [ax.correlate(data, window=randoms[x], **options).xi for x in parts]
    return np.std(xi, axis=0, ddof=1) / np.sqrt(len(parts))


def honesty(names=WINDOWS):
    """Split in 20, counted randoms are the mean of 20 independent results, so their noise shows."""
    for name in names:
        data, randoms = WINDOWS[name](np.random.default_rng(13))
        options = {"bins": BINS, "window": randoms, "check": False} | OPTIONS
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ax.XiWarning)
            seconds, found = best_of(
                lambda x=data, y=options: ax.correlate(x, method="factorized", **y), 1
            )
        counted = ax.correlate(data, method=ax.get_method("randoms", split=RATIO), **options)
        noise, shot = noise_of_counting(data, randoms), shot_noise(data, BINS)
        scores = (found.xi - counted.xi) / np.hypot(found.error, noise)
        print(
            f"{name}: {ax.Survey.from_randoms(randoms)}, {seconds:.1f} s\n"
            f"  in shot noise, rms: stated {rms(found.error / shot):.2f}, "
            f"counting's noise {rms(noise / shot):.2f}, "
            f"difference {rms((found.xi - counted.xi) / shot):.2f}\n"
            f"  difference over both errors: rms {rms(scores):.2f}, at most {abs(scores).max():.1f}"
            f"; chi-squared about 0: {rms(found.xi / shot) ** 2:.2f}, "
            f"counted {rms(counted.xi / shot) ** 2:.2f}"
        )
        for warning in caught:
            print(f"  warning: {warning.message}")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB")


def figure():
    """The truth for each set of randoms is the mean of all the other sets, counted."""
    bins = ax.Bins(s=np.linspace(0, 150, 16) * ax.Mpc_h, mu=5)
    data, options = tiled_catalog(TILED, OBJECTS, 0), {"bins": bins, "check": False} | OPTIONS
    results = []
    for seed in range(1, SETS + 1):
        randoms = tiled_catalog(TILED, RATIO * OBJECTS, seed)
        fit = ax.Survey.from_randoms(randoms)
        with warnings.catch_warnings(action="ignore"):
            one_map = ax.correlate(data, window=ax.Survey(fit.footprint, fit.redshifts), **options)
        others = (ax.correlate(data, window=x, **options) for x in (randoms, fit))
        results.append([one_map, *others])
    one_map, counted, fitted = np.moveaxis([[x.xi for x in row] for row in results], 1, 0)
    truth, variance = (counted.sum(axis=0) - counted) / (SETS - 1), counted.var(axis=0, ddof=1)

    def error(xi):
        squares = np.mean((xi - truth) ** 2, axis=0) - variance / (SETS - 1)
        return np.sqrt(squares.mean(axis=1))

    axes, s = Figure(layout="constrained").subplots(), bins.centers["s"].value
    axes.plot(s, rms(shot_noise(data, bins), 1), "k", label="shot noise of the data")
    curves = {
        "one map times one n(z)": error(one_map),
        f"{RATIO} times as many randoms, counted": error(counted),
        "the same randoms, factorized": error(fitted),
    }
    for name, values in curves.items():
        axes.plot(s, values, "o-", label=name)
    stated = rms([row[2].error for row in results], (0, 2))
    axes.plot(s, stated, "C2--", label="the error that it states")
    for name, values in (curves | {"stated": stated}).items():
        print(f"{name}: {rms(values / rms(shot_noise(data, bins), 1)):.2f} of the shot noise")
    axes.set(xlabel="s [Mpc/h]", ylabel=r"rms error of $\xi(s, \mu)$", yscale="log")
    axes.legend()
    axes.figure.savefig("factorized.png", dpi=90)
    print("wrote factorized.png")


if __name__ == "__main__":
    parts = {x.__name__: x for x in (honesty, figure)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; by default all")
    for part in parser.parse_args().parts or parts:
        parts[part]()
