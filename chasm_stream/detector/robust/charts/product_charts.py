"""MEWMA charts on products that have mean zero while the model holds: ẽx̃ᵀ and ẽẽᵀ.

Each keeps Z ← (1 − α)Z + g with its variance V ← (1 − α)²V + Cov(g). V partly follows the size that ẽ
really had, so that heavy tails and bursts of volatility don't pass for a change.
"""

import math

from chasm_stream.detector.numerics.vectors import clear
from chasm_stream.detector.robust.charts.normal_score import normal_score
from chasm_stream.detector.runtime.fields import Array, Block, scratch, setting, state
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom

_NOTHING = 1e-12


class OperatorChart(Block):
    """The whole operator's velocity, ΔΘ = γ e kᵀ, in whitened coordinates."""

    alpha: float = setting()
    z: Array = state("regressors", "dim", dtype="f4")
    variance: Array = state("regressors", "regressors", dtype="f4")  # of each column of Z
    work: Array = scratch("width")


class CorrelationChart(Block):
    alpha: float = setting()
    sums: Array = state("pairs", dtype="f4")
    variance: float = state()
    products: Array = scratch("pairs")


@seldom
def reset_operator_chart(chart: OperatorChart) -> None:
    clear(chart.z)
    clear(chart.variance)


@seldom
def reset_correlation_chart(chart: CorrelationChart) -> None:
    clear(chart.sums)
    chart.variance = 0.0


@kernel
def update_operator_chart(chart: OperatorChart, e: Array, x: Array, noise: float, freedom: int) -> float:
    """Score |Z|² as a χ² variable with Satterthwaite's degrees of freedom."""
    kept, variance = 1 - chart.alpha, chart.variance
    energy = _accumulate_outer(chart.z, kept, x, 1.0, e, chart.work)
    spread = _accumulate_outer(variance, kept * kept, x, noise, x, chart.work)
    trace = 0.0
    for i in range(len(variance)):
        trace += variance[i, i]
    if trace < _NOTHING or freedom == 0:
        return 0.0
    return normal_score(energy / (freedom * trace), freedom * trace * trace / spread)


@inlined
def _accumulate_outer(
    total: Array, kept: float, left: Array, factor: float, right: Array, work: Array
) -> float:
    """total ← kept · total + factor · left rightᵀ. Returns its sum of squares."""
    rows, columns = total.shape
    for j in range(columns):
        work[j] = 0.0
    for i in range(rows):
        multiple = factor * left[i]
        for j in range(columns):
            total[i, j] = value = kept * total[i, j] + multiple * right[j]
            work[j] += value * value  # a sum for each column vectorises without reordering
    squares = 0.0
    for j in range(columns):
        squares += work[j]
    return squares


@kernel
def update_correlation_chart(chart: CorrelationChart, e: Array, freedom: int) -> tuple[float, float]:
    """Returns the score of all pairs of channels together, and that of the pair furthest out."""
    kept, sums = 1 - chart.alpha, chart.sums
    pair, energy, widest, variance = 0, 0.0, 0.0, kept * kept * chart.variance
    for i in range(len(e)):
        own, products = e[i], chart.products[pair:]
        for j in range(i):
            products[j] = own * e[j] / (own * own + e[j] * e[j] + 0.5)  # direction counts, not size
        pair += i
    for pair in range(len(sums)):
        product = chart.products[pair]
        sums[pair] = value = kept * sums[pair] + product
        energy += value * value
        widest = max(widest, value * value)
        variance += product * product
    chart.variance = variance
    if variance < _NOTHING or freedom < 2:
        return 0.0, 0.0
    pairs = freedom * (freedom - 1) / 2
    return normal_score(energy / variance, pairs), math.sqrt(widest * pairs / variance)
