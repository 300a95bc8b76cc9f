"""Notice that the history still begins with the tail of a gradual change, which is no use to learn from."""

import math

from chasm_stream.detector.robust.channels import Channels, quantile, summarise
from chasm_stream.detector.robust.history import History
from chasm_stream.detector.runtime.jit import seldom

_LEAST_EXCESS = 15.0


@seldom
def transient_rows(channels: Channels, history: History, rows: int) -> int:
    """How many of the window's first rows lie, in some channel, far outside its second half."""
    longest, series = 0, channels.series
    for j in range(len(channels.centre)):
        summarise(channels, history, j, rows, channels.differenced[j] == 1)
        late = series[rows // 2 : rows]
        median = quantile(late, 0.5, False, channels.ordered)
        for i in range(rows):
            series[i] -= median
        spread = quantile(late, 0.9, True, channels.ordered) + 2 * channels.dither[j]
        spread = max(spread, math.sqrt(channels.rounding[j]))
        excess, largest = 0.0, _LEAST_EXCESS
        for i in range(rows // 2):
            if not math.isnan(series[i]):
                excess += min((series[i] / spread) ** 2, 9.0) - 2
                if excess > largest:
                    largest, longest = excess, max(longest, i + 1)
    return longest
