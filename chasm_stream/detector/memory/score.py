"""Weigh the features' evidence into one score, scale it by the key's own past scores, and give its rarity."""

import math

from chasm_stream.detector.memory.baselines import EPOCHS, Baselines, excess, is_outside, trust, width
from chasm_stream.detector.memory.features.table import COUNT
from chasm_stream.detector.runtime.fields import Array, Block, count, setting, state
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom

DEFAULT_PAGE_ROWS = 12_000
"""The rarity of a score of 1."""

EXPONENT = 1.4
"""Rarity grows as this power of the score, as it does on real feeds."""

_KNEE = 0.08  # widths beyond its range from which a feature is evidence
_LINEAR = 2.0  # widths beyond which evidence grows only as a logarithm
_USUAL = 0.65  # the quantile of its epochs' highest sums that says how restless a key is
_CAUTION = 2.5  # times that is added to its bar of 1
_CHART_SLOPE = 0.08  # growth of the charts' squared thresholds for each e-fold of their run length
_LONGEST = 1e15  # rows


class Scorer(Block):
    weight: Array = setting(2, COUNT)  # for each side
    page_rows: float = setting()  # `page_every` is one of these two, or if both are 0 the default
    page_time: float = setting()
    arl0: float = setting()

    row_time: float = state()  # nanoseconds a row; 0 without times
    stretch: float = state(dtype="f4")  # of the epochs, beyond their least length
    held: float = state(dtype="f4")  # the sum over the features that don't come at every row
    highest: float = state(dtype="f4")  # the epoch's highest sum
    usual: float = state(dtype="f4")  # what the quantile of those adds to the bar
    epochs: int = count()
    score: float = state()
    recent: float = state(dtype="f4")  # the highest score, lately
    threshold: float = state()
    strictness: float = state(dtype="f4")  # the share by which the charts' thresholds are raised


@inlined
def evidence(baselines: Baselines, f: int, j: int, units: Array) -> tuple[int, float]:
    """The side, and the distance outside the range in its widths, discounted for youth."""
    if not is_outside(baselines, f, j):
        return 0, 0.0
    side, beyond = excess(baselines, f, j)
    distance = beyond / width(baselines, f, j, units) - _KNEE
    side *= baselines.is_sided[f]
    return side, trust(baselines, f, j) * _LINEAR * math.log1p(distance / _LINEAR) if distance > 0 else 0.0


@inlined
def pooled(baselines: Baselines, f: int, units: Array) -> tuple[float, float]:
    """A feature's evidence on each side, as a 2-norm over the channels."""
    above = below = 0.0
    for j in range(len(units)):
        side, size = evidence(baselines, f, j, units)
        if size:
            above, below = above + (1 - side) * size * size, below + side * size * size
    return (math.sqrt(above), math.sqrt(below)) if above + below else (0.0, 0.0)


@kernel
def weighted_sum(scorer: Scorer, baselines: Baselines, first: int, end: int, units: Array) -> float:
    total = 0.0
    for f in range(first, end):
        above, below = pooled(baselines, f, units)
        total += scorer.weight[0, f] * above + scorer.weight[1, f] * below
    return total


@inlined
def scaled(scorer: Scorer, total: float) -> float:
    return total / (1 + abs(scorer.usual))


@inlined
def rarity_of(scorer: Scorer, score: float) -> float:
    """The rows between scores this high. A key with longer epochs remembers more, and is surprised less."""
    rows = DEFAULT_PAGE_ROWS * max(scorer.stretch, 1.0) * min(max(score, 0.0), 1e6) ** EXPONENT
    return float(min(rows, _LONGEST))


@inlined
def page_every(scorer: Scorer) -> float:
    """In rows."""
    if scorer.page_time and scorer.row_time > 0:
        return min(max(scorer.page_time / scorer.row_time, 100.0), _LONGEST)
    return scorer.page_rows or rarity_of(scorer, 1.0)


@inlined
def set_threshold(scorer: Scorer) -> None:
    scorer.threshold = (page_every(scorer) / rarity_of(scorer, 1.0)) ** (1 / EXPONENT)
    # The charts' alarms may page, so they must be as rare as pages are asked to be.
    rarer = math.log(page_every(scorer) / scorer.arl0) if scorer.page_rows or scorer.page_time else 0.0
    scorer.strictness = math.sqrt(1 + _CHART_SLOPE * max(rarer, 0.0)) - 1


@seldom
def learn_scale(scorer: Scorer) -> None:
    """A streaming quantile, on a logarithmic scale."""
    scorer.epochs += 1
    usual, step = math.log1p(abs(scorer.usual)), 1 / math.sqrt(min(scorer.epochs + 1, 2 * EPOCHS))
    change = math.log1p(_CAUTION * abs(scorer.highest)) - usual
    scorer.usual = math.expm1(usual + min(max(change, (_USUAL - 1) * step), _USUAL * step))
    scorer.highest = 0.0
