"""Columns of .npy files."""

from ..._util.arrays import Array
from ...errors import InputError
from .sources import Column, Source


class NpySource(Source):
    """Named fields; or col1, col2, ... along the shorter axis, and if 2 or 3, also x, y, z."""

    def __init__(self, array: Array) -> None:
        if array.dtype.names and array.ndim == 1:
            self._columns = {name: array[name] for name in array.dtype.names}
        elif array.ndim == 2:
            by_row = array.shape[1] in (2, 3) or len(array) >= array.shape[1]
            array = array if by_row else array.T
            if array.shape[1] > 1000:
                raise InputError(f"an array of shape {array.shape} is not a catalogue")
            self._columns = {f"col{k + 1}": column for k, column in enumerate(array.T)}
            if array.shape[1] in (2, 3):
                self._columns["position"] = array
        else:
            raise InputError(f"an array of shape {array.shape} is not a catalogue")
        self.names = list(self._columns)

    def read_column(self, name: str) -> Column:
        return Column(self._columns[name])
