"""On public surveys: the factorized method against counted randoms."""

import resource

import numpy as np
from workloads import COSMOLOGY, best_of, shot_noise

import astro_xi as ax


def twodflens():
    data, randoms = map(ax.datasets.load, ("2dflens", "2dflens_randoms"))
    options = {"bins": ax.Bins(s=np.linspace(5, 150, 30) * ax.Mpc_h, mu=10), "cosmology": COSMOLOGY}
    (counting, counted), (seconds, found) = (
        best_of(lambda x=x: ax.correlate(data, window=randoms[:], method=x, **options))
        for x in ("randoms", "factorized")
    )
    difference, shot = found.xi - counted.xi, shot_noise(data, options["bins"])
    print(f"2dFLenS: {ax.Survey.from_randoms(randoms)}; {seconds:.1f} s, counted {counting:.1f} s")
    print(f"factorized - counted has a median of {np.median(difference):.1e} (target 1e-3)")
    print(
        f"in shot noise: rms {np.sqrt(np.mean((difference / shot) ** 2)):.2f}, where counting "
        f"leaves {np.sqrt(2 * len(data) / len(randoms)):.2f}; "
        f"stated {np.median(found.error / shot):.2f}"
    )
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB")


if __name__ == "__main__":
    twodflens()
