"""On public surveys: the factorized method against counted randoms, and binned DD against exact."""

import resource

import numpy as np
from astropy.cosmology import FlatLambdaCDM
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


def lrgs_in_other_cosmologies():
    lrgs, mask = map(ax.datasets.load, ("sdss_lrg", "boss_cmass_north"))
    data, bins = lrgs[mask.contains(lrgs)], ax.Bins(s=np.linspace(20, 164, 19) * ax.Mpc_h)
    survey = ax.Survey(mask, ax.RedshiftDistribution.from_catalog(data))
    cosmologies = [FlatLambdaCDM(70, Om0) for Om0 in (0.3, 0.2, 0.4, 1.0)]
    histograms = ax.Histograms.build(
        data, bins=bins, window=survey, cosmologies=cosmologies, check=False
    )
    for cosmology in cosmologies:
        binned, exact = (
            histograms.correlate(cosmology, exact=x).counts["DD"].counts for x in (False, True)
        )
        scores = (binned - exact) / np.sqrt(2 * exact)
        print(
            f"LRGs, Om0 = {cosmology.Om0}: binning moves all of DD by "
            f"{binned.sum() / exact.sum() - 1:.1e}; in shot noise, a bin by "
            f"{np.sqrt(np.mean(scores**2)):.3f} rms and {abs(scores).max():.3f} at most"
        )


if __name__ == "__main__":
    twodflens()
    lrgs_in_other_cosmologies()
