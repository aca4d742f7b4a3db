"""A progress bar for terminals and notebooks."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..errors import InputError

Progress = bool | Callable[[str, float], None] | None

_DELAY_SECONDS = 2.0  # quick runs show nothing
_REDRAW_SECONDS = 0.2
_WIDTH = 30


def check_progress(progress: Progress) -> None:
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError(f"progress must be True, False, None or a function, not {progress!r}")


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def shows_bars(progress: Progress) -> bool:
    return progress is True or (progress is None and _someone_is_watching())


class _Bar:
    def __init__(self, label: str, delay: float) -> None:
        self._label, self._start = label, time.monotonic()
        self._next_draw, self.drawn = self._start + delay, False

    def __call__(self, fraction: float) -> None:
        now = time.monotonic()
        if now < self._next_draw and not (self.drawn and fraction >= 1):
            return
        self._next_draw, self.drawn = now + _REDRAW_SECONDS, True
        left = (now - self._start) * (1 - fraction) / max(fraction, 1e-6)
        bar = "#" * int(_WIDTH * fraction)
        line = f"{self._label} |{bar:<{_WIDTH}}| {fraction:4.0%}, {left:.0f} s left   "
        print(f"\r{line}", end="", file=sys.stderr, flush=True)


@contextmanager
def reporter(progress: Progress, label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done of the step called ``label``."""
    if callable(progress):
        yield lambda fraction: progress(label, fraction)
    elif shows_bars(progress):
        bar = _Bar(label, 0.0 if progress else _DELAY_SECONDS)
        try:
            yield bar
        finally:
            if bar.drawn:
                print(file=sys.stderr)
    else:
        yield lambda fraction: None
