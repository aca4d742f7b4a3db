"""Give every MPI rank the same inputs."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from ..backends import mpi
from ..errors import InputError
from .fingerprints import fingerprint

Result = TypeVar("Result")


def on_all_ranks(comm: Any, compute: Callable[[], Result]) -> Result:
    """Run ``compute``; under MPI, so that an error on any rank is raised on all."""
    if comm is None:
        return compute()
    if not hasattr(comm, "allreduce"):
        raise InputError(
            f"comm must be an mpi4py communicator such as MPI.COMM_WORLD, not {comm!r}"
        )
    return mpi.agreed(comm, compute)


def shared(comm: Any, inputs: Mapping[str, Any], settings: Any) -> dict[str, Any]:
    """Return the inputs, with rank 0's in place of any that another rank left as None.

    Whatever ranks do give must agree: each holding its own part of a catalogue would be wrong.
    """
    if comm is None:
        return dict(inputs)

    def own_marks() -> dict[str, str]:
        given = {**inputs, "the settings": settings}
        return {k: fingerprint(x, lenient=True) for k, x in given.items() if x is not None}

    marks = mpi.gathered(comm, own_marks)
    for rank, found in enumerate(marks):
        for name in (name for name, mark in found.items() if mark != marks[0].get(name)):
            raise InputError(
                f"rank {rank} and rank 0 differ in {name}; give every rank the same, with any "
                "seeds, or give a catalogue to rank 0 alone and None to the rest"
            )
    missing = [name for name in marks[0] if not all(name in found for found in marks)]
    return dict(inputs) | (
        mpi.broadcast(comm, {name: inputs[name] for name in missing}) if missing else {}
    )
