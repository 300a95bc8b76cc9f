"""Arrays with one row a key."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def with_row(array: NDArray[Any], row: int) -> NDArray[Any]:
    """The array, or a longer copy of it, that has this row."""
    if row < len(array):
        return array
    longer = np.zeros((row + row // 4 + 16, *array.shape[1:]), array.dtype)
    # As bytes, because NumPy copies records field by field.
    longer.reshape(-1).view(np.uint8)[: array.nbytes] = array.reshape(-1).view(np.uint8)
    return longer
