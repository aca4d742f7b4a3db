"""The one way to run code that touches the warning filters or astropy's enabled units.

Both belong to the whole process. `warnings.catch_warnings` saves the filters and puts them back, so
two threads that overlap in it leave one's filters behind for good. numba enters it to compile,
and astropy to import, to parse a unit and to make a table. Under one lock, none overlap.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

try:
    from numba.core.compiler_lock import global_compiler_lock as _lock
except ImportError:  # numba has moved it; our own calls still take turns
    _lock = threading.RLock()


@contextmanager
def isolated_filters() -> Iterator[None]:
    """Hold the lock, and restore the filters afterwards.

    Keep the block short, and never wait in it for another thread, which may need to compile.
    """
    with _lock, warnings.catch_warnings():
        yield
