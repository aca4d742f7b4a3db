"""What astropy leaves to its caller in a FITS file: null values."""

import numpy as np
from astropy.io import fits

from .arrays import Array


def column_values(data: fits.FITS_rec, index: int) -> Array:
    """Return a copy of a table's column, with its nulls masked."""
    column, values = data.columns[index], np.array(data.field(index))
    if not isinstance(column.null, int):
        return values
    nulls = values == column.null * (column.bscale or 1) + (column.bzero or 0)
    return np.ma.array(values, mask=nulls) if nulls.any() else values
