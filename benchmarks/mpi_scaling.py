"""MPI. Run it alone for the balance of many ranks, and under ``mpiexec -n 2`` for the rest."""

import time

import numpy as np
from mpi4py import MPI
from scaling import resident_bytes
from workloads import ROWS, best_of, count, sample

import astro_xi as ax
from astro_xi.backends import Execution, Geometry, Points
from astro_xi.backends.trees.counting import Count
from astro_xi.backends.trees.forest import Forest


def balance():
    """Do each rank's part of EAGLE in turn, and compare the largest with the mean."""
    points, backend, execution = sample("eagle"), ax.get_backend("kdtree"), Execution()
    forest = Forest(backend.build, Points(points.positions), execution)
    edges, period = ROWS["eagle"].bins.values, (points.period,) * 3
    for geometry in (
        Geometry("s", edges, None, period),
        Geometry("smu", (*edges, np.linspace(0, 1, 21)), "z", period),
    ):
        job = Count(geometry, forest, forest, backend.simd, weighted=False)
        for ranks in (64, 256, 1024, 4096):
            node_pairs, owners = job.node_pairs_by_rank(ranks, execution)
            by_rank = [
                best_of(
                    lambda x=node_pairs[owners == k], job=job: job.run(x, execution.stop)[2].sum()
                )
                for k in range(ranks)
            ]
            seconds, pairs = np.transpose(by_rank)
            print(
                f"{geometry.mode}, {ranks} ranks: largest / mean is "
                f"{pairs.max() / pairs.mean():.2f} in pairs counted, "
                f"{seconds.max() / seconds.mean():.2f} in time"
            )


def speed(comm):
    row = ROWS["box-smu"]
    together, counts = best_of(lambda: count(row, sample("box"), threads=1, comm=comm), 5)
    if comm.rank == 0:
        alone, expected = best_of(lambda: count(row, sample("box"), threads=1), 5)
        np.testing.assert_array_equal(counts, expected)
        print(
            f"{comm.size} ranks of one thread: {together:.2f} s, "
            f"{alone / together:.2f} times faster than one"
        )
    comm.Barrier()


def large(comm):
    """10^8 objects on rank 0 alone: their positions are one 2.4 GB array."""
    size, before, catalog = 10**8, resident_bytes(), None
    if comm.rank == 0:
        catalog = ax.Catalog.from_cartesian(np.random.default_rng(0).uniform(0, 1000, (size, 3)))
    start, bins = time.perf_counter(), ax.Bins(s=[0, 5])
    pairs = ax.count_pairs(catalog, bins=bins, period=1000, threads=1, comm=comm)
    expected = ax.expected_pairs(ax.PeriodicBox(1000), bins=bins).normalized
    np.testing.assert_allclose(pairs.normalized, expected, rtol=1e-4)
    seconds, peak = time.perf_counter() - start, resident_bytes("VmHWM") - before
    print(f"rank {comm.rank}: 10^8 objects in {seconds:.0f} s, {peak / 1e9:.1f} GB")


if __name__ == "__main__":
    if MPI.COMM_WORLD.size == 1:
        balance()
    else:
        speed(MPI.COMM_WORLD)
        large(MPI.COMM_WORLD)
