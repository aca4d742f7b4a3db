"""One cap as DESI measures it, here and with pycorr: check that they agree, and time both."""

import sys

import astropy.units as u
import numpy as np
from workloads import THREADS, best_of

import astro_xi as ax

S, MU, SPLIT_ABOVE, MIN_THETA = np.arange(201.0), np.linspace(-1, 1, 201), 20, 0.05
DATA, RANDOMS_PER_FILE, FILES = 20_000, 80_000, 4


def draw(rng, size):
    """Return positions in 14 x 14 degrees at the distances of 0.4 < z < 0.6, and weights."""
    ra, dec = np.radians(rng.uniform(0, 14, (2, size)))
    directions = np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    return directions * rng.uniform(1080, 1540, size), rng.uniform(0.7, 1.3, size)


def ours(data, words, files):
    cartesian = ax.Catalog.from_cartesian
    return ax.correlate(
        cartesian(data[0].T, weight=data[1], bitweights=words),
        window=ax.Catalog.concatenate(cartesian(xyz.T, weight=w) for xyz, w in files),
        bins=ax.Bins(s=S, mu=MU),
        pairs=ax.PairRule(min_theta=MIN_THETA * u.deg),
        method=ax.get_method("randoms", split="files", split_above=SPLIT_ABOVE),
        mean_separation=True,
        threads=THREADS,
        progress=False,
    )


def theirs(data, words, files):
    from pycorr import TwoPointCorrelationFunction

    joined = [np.concatenate(x, axis=-1) for x in zip(*files, strict=True)]
    ranges = []
    for edges, sets in ((S[: SPLIT_ABOVE + 1], [joined]), (S[SPLIT_ABOVE:], files)):
        parts = []
        for xyz, weights in sets:
            part = TwoPointCorrelationFunction(
                "smu",
                (edges, MU),
                data_positions1=data[0],
                data_weights1=[*words.T.copy(), data[1]],
                randoms_positions1=xyz,
                randoms_weights1=weights,
                weight_attrs={"normalization": "counter"},
                selection_attrs={"theta": (MIN_THETA, 180)},
                D1D2=parts[0].D1D2 if parts else None,
                nthreads=THREADS,
            )
            parts.append(part)
        ranges.append(sum(parts))
    return ranges[0].concatenate_x(*ranges)


def main():
    rng = np.random.default_rng(1)
    data, files = draw(rng, DATA), [draw(rng, RANDOMS_PER_FILE) for _ in range(FILES)]
    chances = rng.uniform(0.5, 1, (DATA, 1))
    words = np.packbits(rng.random((DATA, 128)) < chances, axis=1).view(np.int64)
    seconds, result = best_of(lambda: ours(data, words, files), 2)  # the first compiles
    peer_seconds, peer = best_of(lambda: theirs(data, words, files), 1)
    s, poles = peer[::4](ells=(0, 2), ignore_nan=True, return_sep=True)
    table = result[::4].multipoles((0, 2))
    offset = np.abs([table["s"] - s, table["xi_0"] - poles[0], table["xi_2"] - poles[1]]).max()
    print(
        f"astro_xi {seconds:.1f} s, pycorr {peer_seconds:.1f} s: {peer_seconds / seconds:.1f} times"
    )
    print(f"the mean separations and multipoles differ by up to {offset:.1g}")
    sys.exit(0 if offset < 1e-9 else "they disagree")


if __name__ == "__main__":
    main()
