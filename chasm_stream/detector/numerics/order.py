"""Quantiles by selection. NumPy's would allocate."""

import math

from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import kernel


@kernel
def quantile(series: Array, share: float, absolute: bool, work: Array) -> float:
    """Return a quantile of the values that are present, or 0. `work` has two rows as long as the series.

    Each value is written whether or not it is kept, since a branch on it would be mispredicted.
    """
    values, spare, count = work[0], work[1], 0
    for i in range(len(series)):
        values[count] = value = abs(series[i]) if absolute else series[i]
        count += not math.isnan(value)
    rank = int(share * count)
    while count:
        a, b, c = values[0], values[count // 2], values[count - 1]
        pivot, below, above = max(min(a, b), min(max(a, b), c)), 0, 0
        for i in range(count):
            values[below] = spare[above] = value = values[i]
            below += value < pivot
            above += value > pivot
        if rank < below:
            count = below
        elif rank >= count - above:
            values, spare, rank, count = spare, values, rank - (count - above), above
        else:
            return float(pivot)
    return 0.0
