"""Arrays with one row a key."""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Copying many rows would hold a worker up, and zeros take no memory until they are written. So an array
# that has grown this long gets room for as many keys as a worker is likely to have.
_MANY_ROWS, _RESERVED_ROWS, _MOST_RESERVED_BYTES = 8192, 1 << 20, 512 << 20


def with_row(array: NDArray[Any], row: int) -> NDArray[Any]:
    """The array, or a longer copy of it, that has this row."""
    if row < len(array):
        return array
    length = row + row // 4 + 16
    if row >= _MANY_ROWS:
        row_bytes = array.itemsize * prod(array.shape[1:])
        length = max(length, min(_RESERVED_ROWS, _MOST_RESERVED_BYTES // row_bytes))
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    # They are copied as bytes, because NumPy copies records field by field.
    longer.reshape(-1).view(np.uint8)[: array.nbytes] = array.reshape(-1).view(np.uint8)
    return longer
