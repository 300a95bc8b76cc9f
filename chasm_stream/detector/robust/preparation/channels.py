"""Turn each channel into a centred series that a linear model can learn, whatever its units."""

import math

from chasm_stream.detector.numerics.order import quantile
from chasm_stream.detector.robust.preparation.history import HISTORY, History
from chasm_stream.detector.robust.preparation.noise import NOISE_ROWS, normal
from chasm_stream.detector.runtime.fields import Array, Block, count, scratch, state
from chasm_stream.detector.runtime.jit import inlined, seldom

SPIKE = 6.0
"""How far out a spike is, in spreads. A spread is the distance from the median that holds 9 values in 10."""

_DITHER_SIZE = 0.5  # of a quantiser's step: the least that hides it
_OFTEN = 0.25  # the share of repeats from which a channel needs it
_SMALLEST_VARIANCE = 1e-100


class Channels(Block):
    differenced: Array = count("dim", most=1, dtype="i1")
    # This gives the random draws their sign, so that a negated channel gets negated draws.
    rose_first: Array = count("dim", most=1, dtype="i1")
    previous: Array = state("dim", may_be_missing=True)
    centre: Array = state("dim")
    rounding: Array = state("dim")  # a variance below this is rounding error
    dither: Array = state("dim", dtype="f4")  # the deviation of noise that hides a coarse quantiser
    reach: Array = scratch("dim")  # while a window is learned, values further out are spikes
    series: Array = scratch(HISTORY)
    ordered: Array = scratch(2, HISTORY)


@inlined
def transform(channels: Channels, values: Array, gap: bool, index: int, result: Array) -> None:
    for j in range(len(values)):
        value = values[j]
        if channels.differenced[j]:
            value = math.nan if gap else value - channels.previous[j]
        channels.previous[j] = values[j]
        result[j] = value - channels.centre[j]
        if channels.dither[j]:
            result[j] += channels.dither[j] * draw(channels, j, index, -len(values), -j)


@inlined
def draw(channels: Channels, j: int, index: int, stride: int, place: int) -> float:
    """Each row has a `stride` of draws, and this is the one at `place` among them."""
    counter = index % NOISE_ROWS * stride + place
    return normal(counter) if channels.rose_first[j] else -normal(counter)


@seldom
def measure(channels: Channels, history: History, rows: int) -> None:
    """Take each channel's centre, rounding error, dither and reach from the window."""
    series = channels.series
    for j in range(len(channels.centre)):
        centre, spread = summarise(channels, history, j, rows, channels.differenced[j] == 1)
        reach, largest = SPIKE * spread if spread > 0 else math.inf, 0.0
        for i in range(rows):
            if largest < abs(series[i]) <= reach:
                largest = abs(series[i])
        # Values are rounded to double precision, and their steps in the history to single.
        error = 1e-14 * abs(history.latest[j]) + 1e-5 * largest + 1e-6 * abs(centre) * channels.differenced[j]
        for i in range(rows - 1, 0, -1):
            if abs(series[i] - series[i - 1]) > error:
                channels.rose_first[j] = series[i] > series[i - 1]
        _choose_dither(channels, j, rows, error)
        channels.centre[j], channels.rounding[j] = centre, error * error + _SMALLEST_VARIANCE
        channels.reach[j] = reach + SPIKE * (channels.dither[j] + error)


@seldom
def _choose_dither(channels: Channels, j: int, rows: int, error: float) -> None:
    """A channel that mostly repeats itself moves in bursts, which would pass for changes of volatility."""
    series, repeats, moves = channels.series, 0, 0
    for i in range(rows - 1):
        step = abs(series[i + 1] - series[i])
        if i < 3:  # a channel that has just stuck still moves here, and needs no dither
            step = math.nan
        repeats += step <= error
        moves += step > error
        series[i] = step if step > error else math.nan
    if moves:
        share = repeats / (repeats + moves)
        quantum = quantile(series[: rows - 1], 0.25, False, channels.ordered)
        channels.dither[j] = quantum * share * _DITHER_SIZE if share > _OFTEN else 0.0


@inlined
def select(channels: Channels, history: History, j: int, rows: int, steps: bool) -> Array:
    """Channel j of the window, or its steps, in `series`."""
    series, window = channels.series[:rows], history.window
    for i in range(rows):
        series[i] = window[i, j]
        if steps:
            series[i] -= window[i - 1, j] if i > 0 and not history.window_gaps[i] else math.nan
    return series


@seldom
def summarise(channels: Channels, history: History, j: int, rows: int, steps: bool) -> tuple[float, float]:
    """Leave channel j, or its steps, in `series` less the median. Returns the median and the spread."""
    series = select(channels, history, j, rows, steps)
    median = quantile(series, 0.5, False, channels.ordered)
    for i in range(rows):
        series[i] -= median
    return median, quantile(series, 0.9, True, channels.ordered)
