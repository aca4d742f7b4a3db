"""The refusal of a mock that is too large for the machine."""

from .._util.memory import machine_memory
from ..errors import InputError

_SHARE = 0.5  # the rest is for the user's program, and the system


def check_memory(what: str, size: float, cure: str) -> None:
    if not size <= (limit := _SHARE * machine_memory()):
        raise InputError(
            f"{what} would not fit in memory: it needs {size / 1e9:.3g} GB, and a mock may take "
            f"{limit / 1e9:.3g} GB, half of what there is; {cure}"
        )


def check_points(expected: float) -> None:
    # While points are thinned, each has several copies of its three coordinates.
    cure = "lower the density, or use a smaller window"
    check_memory(f"a mock of {expected:.2g} points", 120 * expected, cure)
