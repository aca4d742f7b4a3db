"""Give every MPI rank the same inputs."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from .._util.fields import fields_of
from ..backends import mpi
from ..errors import InputError
from .fingerprints import fingerprint
from .inputs import CountInputs, Inputs
from .settings import Settings

Result = TypeVar("Result")
Given = TypeVar("Given", Inputs, CountInputs)


def on_all_ranks(comm: mpi.Communicator | None, compute: Callable[[], Result]) -> Result:
    """Run ``compute``; under MPI, so that an error on any rank is raised on all."""
    if comm is None:
        return compute()
    if not hasattr(comm, "allreduce"):
        raise InputError(
            f"comm must be an mpi4py communicator such as MPI.COMM_WORLD, not {comm!r}"
        )
    return mpi.agreed(comm, compute)


def synchronized(inputs: Given, settings: Settings) -> Given:
    """Return the inputs, with rank 0's in place of any that another rank left as None.

    Whatever ranks do give must agree: each holding its own part of a catalogue would be wrong.
    """
    if (comm := settings.comm) is None:
        return inputs
    given = {**(fields_of(inputs) or {}), "the settings": settings}
    marks = mpi.gathered(
        comm, lambda: {k: fingerprint(x, lenient=True) for k, x in given.items() if x is not None}
    )
    for rank, found in enumerate(marks):
        for name in (name for name, mark in found.items() if mark != marks[0].get(name)):
            raise InputError(
                f"rank {rank} and rank 0 differ in {name}; give every rank the same, with any "
                "seeds, or give a catalogue to rank 0 alone and None to the rest"
            )
    missing = {name: given[name] for name in marks[0] if not all(name in x for x in marks)}
    return replace(inputs, **mpi.broadcast(comm, missing)) if missing else inputs
