"""Time every workload beside Corrfunc, and FCFC if it is on PATH, and check the counts agree."""

import argparse
import importlib.util
import sys

import numpy as np
import peers
from workloads import ROWS, THREADS, best_of, count, sample

from astro_xi.backends.kernel.instructions import usable_instruction_sets


def compare(name, ours, seconds, peer, floor):
    """Return a column of the table, and whether the floor holds."""
    peer_seconds, theirs = peer
    # FCFC prints ten digits, and each code rounds a pair on an edge in its own way.
    if not np.allclose(theirs, ours, rtol=2e-9, atol=4.6):
        sys.exit(f"{name} disagrees by up to {np.abs(theirs - ours).max():.3g} pairs")
    ratio = peer_seconds / seconds
    return (
        f"{peer_seconds:8.2f} {ratio:5.1f} ({floor:>3}){' ' if ratio >= floor else '!'}",
        ratio >= floor,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"some of {', '.join(ROWS)}; by default all")
    parser.add_argument("--alone", action="store_true", help="skip the peers")
    parser.add_argument("--no-corrfunc", action="store_true", help="skip the slower peer")
    options = parser.parse_args()
    simd = usable_instruction_sets()[0]
    isa = "fastest" if simd == "avx512" else "avx"  # Corrfunc's 256-bit kernels
    has_corrfunc = importlib.util.find_spec("Corrfunc") and not (
        options.alone or options.no_corrfunc
    )
    print(f"{THREADS} threads, {simd} kernel, best of three. Ratios have their floor in brackets.")
    print(
        f"{'workload':26}{'astro_xi':>9}{'ns/pair/core':>13}{'Corrfunc':>9}{'ratio':>6}{'FCFC':>15}{'ratio':>6}"
    )
    holds = True
    for row in (ROWS[name] for name in options.rows or ROWS):
        try:
            points = sample(row.sample)
        except OSError as error:
            print(f"{row.sample}: skipped; {error}")
            continue
        count(row, points)
        seconds, ours = best_of(lambda row=row, points=points: count(row, points))
        columns = []
        if has_corrfunc:
            floor = row.corrfunc_floor if simd == "avx512" else 1
            columns.append(
                compare("Corrfunc", ours, seconds, peers.corrfunc(row, points, isa), floor)
            )
        else:
            columns.append((" " * 21, True))
        if not options.alone and row.fcfc_floors and peers.fcfc_program(points):
            floor = dict(zip(("avx512", "avx2"), row.fcfc_floors, strict=True)).get(simd, 1)
            columns.append(compare("FCFC", ours, seconds, peers.fcfc(row, points), floor))
        per_pair = 1e9 * seconds * THREADS / (ours.sum() / 2)
        print(
            f"{row.sample + ', ' + row.title:26}{seconds:9.3f}{per_pair:13.2f}",
            *(x for x, _ in columns),
            flush=True,
        )
        holds &= all(held for _, held in columns)
    sys.exit(0 if holds else "a ratio marked ! is below its floor")


if __name__ == "__main__":
    main()
