"""Notice that the history still begins with the tail of a change, which is no use to learn from."""

import math

from chasm_stream.detector.numerics.order import quantile
from chasm_stream.detector.robust.preparation.channels import Channels, select
from chasm_stream.detector.robust.preparation.history import History
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import seldom

_LEAST_EXCESS = 15.0  # in squared spreads: more than two wild rows can add
_WILDEST, _ORDINARY = 9.0, 2  # what one row adds at most, and what it must exceed to add anything
_LEAST_FLAT_ROWS = 8


@seldom
def transient_rows(channels: Channels, history: History, rows: int) -> int:
    """How many of the window's first rows are, in some channel, unlike its second half."""
    longest = 0
    for j in range(len(channels.centre)):
        series = select(channels, history, j, rows, channels.differenced[j] == 1)
        blur = 2 * channels.dither[j] + math.sqrt(channels.rounding[j])
        longest = max(longest, _flat_rows(series), _distant_rows(series, blur, channels.ordered))
    return longest


@seldom
def _distant_rows(series: Array, blur: float, work: Array) -> int:
    late = series[len(series) // 2 :]
    median = quantile(late, 0.5, False, work)
    for i in range(len(series)):
        series[i] -= median
    spread = quantile(late, 0.9, True, work) + blur
    excess, largest, rows = 0.0, _LEAST_EXCESS, 0
    for i in range(len(series) // 2):
        if not math.isnan(series[i]):
            excess += min((series[i] / spread) ** 2, _WILDEST) - _ORDINARY
            if excess > largest:
                largest, rows = excess, i + 1
    return rows


@seldom
def _flat_rows(series: Array) -> int:
    """Return the row at which a flat spell ends, if the channel has moved at nearly every step since."""
    run = end = repeats = 0
    for i in range(1, len(series)):
        is_repeat = series[i] == series[i - 1]
        run, repeats = run + 1 if is_repeat else 0, repeats + is_repeat
        if run >= _LEAST_FLAT_ROWS:
            end, repeats = i + 1, 0
    return end if len(series) - end > _LEAST_FLAT_ROWS + 5 * repeats else 0
