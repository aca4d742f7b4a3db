"""Collective operations that cannot hang: an error on one rank is raised on all of them."""

import pickle
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from .._util.arrays import Array, slices

Result = TypeVar("Result")

MESSAGE_BYTES = 1 << 30  # many MPI libraries count a message's bytes in 32 bits
_AGREED = "raised on every rank"


class Communicator(Protocol):
    """What is used of an ``mpi4py.MPI.Comm``, which is an optional dependency."""

    rank: int
    size: int
    allreduce: Callable[..., Any]
    allgather: Callable[..., Any]
    bcast: Callable[..., Any]
    Bcast: Callable[..., Any]
    Reduce: Callable[..., Any]


def _portable(error: Exception, rank: int) -> Exception:
    """Return the error as the other ranks will raise it."""
    message = f"on rank {rank}: {error}"
    try:
        return pickle.loads(pickle.dumps(type(error)(message)))
    except Exception:  # its class takes other arguments, or cannot travel
        return RuntimeError(f"on rank {rank}: {type(error).__name__}: {error}")


def run_together(comm: Communicator, compute: Callable[[], Result]) -> Result:
    """Return ``compute()`` if it succeeds on every rank, and otherwise raise on every rank.

    Calls may nest. Every other collective here starts with this one, so a rank that fails
    anywhere inside meets the rest at whichever collective they reach next.
    """
    try:
        result = compute()
    except Exception as error:
        if not hasattr(error, _AGREED):
            comm.bcast(_portable(error, comm.rank), _first_failure(comm, failed=True))
            setattr(error, _AGREED, True)
        raise
    if (culprit := _first_failure(comm, failed=False)) < comm.size:
        remote = comm.bcast(None, culprit)
        setattr(remote, _AGREED, True)
        raise remote
    return result


def _first_failure(comm: Communicator, *, failed: bool) -> int:
    from mpi4py import MPI

    return int(comm.allreduce(comm.rank if failed else comm.size, op=MPI.MIN))


def _broadcast_bytes(comm: Communicator, buffer: Array, root: int) -> None:
    for part in slices(len(buffer), MESSAGE_BYTES):
        comm.Bcast(buffer[part], root)


def broadcast(comm: Communicator, value: Result, root: int = 0) -> Result:
    """Return the root's value on every rank. Its arrays may be of any size."""
    buffers: list[Any] = []

    def pack() -> tuple[bytes, list[int]] | None:
        if comm.rank != root:
            return None
        skeleton = pickle.dumps(
            value, 5, buffer_callback=lambda x: buffers.append(np.frombuffer(x.raw(), np.uint8))
        )
        return skeleton, [len(buffer) for buffer in buffers]

    skeleton, sizes = comm.bcast(run_together(comm, pack), root)
    buffers = run_together(
        comm, lambda: buffers if comm.rank == root else [np.empty(size, np.uint8) for size in sizes]
    )
    for buffer in buffers:
        _broadcast_bytes(comm, buffer, root)
    return value if comm.rank == root else pickle.loads(skeleton, buffers=buffers)


def from_root(comm: Communicator | None, compute: Callable[[], Result]) -> Result:
    """Return on every rank what rank 0 alone computes."""
    if comm is None:
        return compute()
    return broadcast(comm, compute() if comm.rank == 0 else None)  # type: ignore[return-value]


def sum_over_ranks(comm: Communicator, compute: Callable[[], Array]) -> Array:
    """Return the sum over ranks of ``compute()``, with the same bits on every rank."""
    own = np.ascontiguousarray(run_together(comm, compute))
    total = np.empty_like(own)
    for part in slices(own.size, MESSAGE_BYTES // own.itemsize):
        comm.Reduce(own.reshape(-1)[part], total.reshape(-1)[part], root=0)
    _broadcast_bytes(comm, total.reshape(-1).view(np.uint8), 0)
    return total


def gather(comm: Communicator, compute: Callable[[], Result]) -> list[Result]:
    """Return every rank's ``compute()``, which should be small."""
    return list(comm.allgather(run_together(comm, compute)))
