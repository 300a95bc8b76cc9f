"""Charts on the means of a few signals, each standardised by its own past and bounded.

A MEWMA finds a shift in many signals at once. Two CUSUMs for each signal find a shift in one, and unlike
an average they aren't slowed by a recent swing the other way.
"""

import math

from chasm_stream.detector.numerics.vectors import clear
from chasm_stream.detector.robust.charts.tolerance import Tolerance
from chasm_stream.detector.runtime.fields import Array, Block, scratch, setting, state
from chasm_stream.detector.runtime.jit import kernel, seldom

_BOUND = 2.5  # standard deviations that one row can add, so that no outlier raises an alarm
_SLACK = 0.4  # a CUSUM is best at shifts of twice this


class MeanChart(Block):
    alpha: float = setting()
    head_start: float = setting()  # how many rows the first guess at centre and spread counts for
    memory: float = setting()  # the most rows that they are means of
    youth: float = setting()  # until this many rows they are too rough to take at face value
    first_score: int = setting(dtype="i8")  # where its signals are in the tolerance
    centre: Array = state("signals", dtype="f4")
    spread: Array = state("signals", dtype="f4")
    averages: Array = state("signals", dtype="f4")
    rises: Array = state("signals", dtype="f4")
    falls: Array = state("signals", dtype="f4")
    signals: Array = scratch("signals")


@seldom
def reset_mean_chart(chart: MeanChart) -> None:
    clear(chart.centre)
    clear(chart.spread)
    clear(chart.averages)
    clear(chart.rises)
    clear(chart.falls)


@kernel
def update_mean_chart(
    chart: MeanChart, tolerance: Tolerance, least_spread: float, steps: int, trust: float
) -> tuple[float, float, float]:
    """Take in `signals`. Returns the χ² of them all, and the scores of a rise and of a fall."""
    share = trust / min(steps + chart.head_start, chart.memory)
    kept = 1 - chart.alpha
    gain = math.sqrt(1 - kept * kept)  # gives the average unit variance
    confidence = 1 / math.sqrt(1 + (chart.youth / (steps + 10)) ** 2)
    total = rise = fall = 0.0
    allowances, gathering = tolerance.allowance[chart.first_score :], tolerance.gathering[chart.first_score :]
    for j in range(len(chart.signals)):
        spread = max(chart.spread[j], least_spread)
        deviation = (chart.signals[j] - chart.centre[j]) / spread
        bounded = min(max(deviation, -_BOUND), _BOUND)
        chart.centre[j] += share * spread * bounded
        chart.spread[j] = spread * (1 + share * (bounded * bounded - 1) / 2)

        allowance = allowances[j]
        reach = _BOUND / max(allowance, 0.25)
        deviation = min(max(deviation, -reach), reach)
        chart.averages[j] = average = kept * chart.averages[j] + gain * deviation
        gathering[j] += average * average
        allowance *= confidence
        total += (allowance * average) ** 2
        chart.rises[j] = max(chart.rises[j] + allowance * deviation - _SLACK, 0.0)
        chart.falls[j] = max(chart.falls[j] - allowance * deviation - _SLACK, 0.0)
        rise, fall = max(rise, chart.rises[j]), max(fall, chart.falls[j])
    # A CUSUM's tail falls as exp(−2 · slack · sum), so these roots have the tail of a normal variable.
    return total, math.sqrt(4 * _SLACK * rise), math.sqrt(4 * _SLACK * fall)
