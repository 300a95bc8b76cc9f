"""Weigh the features' evidence into one score, scale it by the key's own past scores, and give its rarity."""

import math

from chasm_stream.detector.memory.baselines import EPOCHS, Baselines, excess, is_outside, trust, width
from chasm_stream.detector.memory.features import table
from chasm_stream.detector.memory.features.rows import OUTLYING, Intake
from chasm_stream.detector.memory.features.table import COUNT
from chasm_stream.detector.runtime.fields import Array, Block, count, scratch, setting, state
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom

DEFAULT_PAGE_ROWS = 12_000
"""The rarity of a score of 1."""

EXPONENT = 1.4
"""Rarity grows as this power of the score, as it does on real feeds."""

ALARM_WEIGHT = 4.0
"""The score of a chart's first alarm on a key that fits its model, and of a channel that has gone missing."""

_KNEE = 0.08  # widths beyond its range from which a feature is evidence
_LINEAR = 2.0  # widths beyond which evidence grows only as a logarithm
_USUAL = 0.65  # the quantile of its epochs' highest sums that says how restless a key is
_CAUTION = 2.5  # times that is added to its bar of 1
_HABIT = 0.8  # the share of the way that the usual statistic of the charts moves to that of an alarm
_FLEETING, _PERSISTENT = 0.75, 1.35  # the gain of the blocks' features, at no persistence and at the most
_PERSISTENCE_BLOCKS = 6
_APART = 0.25  # a fault in one channel also sets the others apart from it, so their part of that counts less
_LONGEST = 1e15  # rows


class Scorer(Block):
    weight: Array = setting(2, COUNT)  # for each side
    page_rows: float = setting()  # `page_every` is one of these two, or if both are 0 the default
    page_time: float = setting()

    row_time: float = state()  # nanoseconds a row; 0 without times
    stretch: float = state(dtype="f4")  # of the epochs, beyond their least length
    held: float = state(dtype="f4")  # the sum over the features that don't come at every row
    persistence: float = state(dtype="f4")  # the mean of the last blocks' scores, each capped at 1
    highest: float = state(dtype="f4")  # the epoch's highest sum
    usual: float = state(dtype="f4")  # what the quantile of those adds to the bar
    epochs: int = count()
    score: float = state()
    recent: float = state(dtype="f4")  # the highest score, lately
    threshold: float = state()
    usual_alarm: float = state(dtype="f4")  # the charts' statistic over their threshold; it fades to 0


class Parts(Block):
    """Each channel's part of the score, over the threshold."""

    whole: Array = scratch("dim")
    own: Array = scratch("dim")  # from the features that involve no other channel
    abrupt: Array = scratch("dim")  # from those of them that come at every row
    feature: Array = scratch("dim", dtype="i8")  # the one that tells most of the channel's change


@inlined
def evidence(baselines: Baselines, f: int, j: int, units: Array) -> tuple[int, float]:
    """The side, and the distance outside the range in its widths, discounted for youth."""
    if not is_outside(baselines, f, j):
        return 0, 0.0
    # Prices may keep a distance from each other, though each wanders.
    if baselines.wanders[j] and baselines.is_of_level[f] and (f != table.PEER_RESIDUAL or len(units) == 1):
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
        total += gain(scorer, f) * (scorer.weight[0, f] * above + scorer.weight[1, f] * below)
    return total


@inlined
def gain(scorer: Scorer, f: int) -> float:
    """The features of blocks stray by chance, but not for long. So they count for more as a score lasts."""
    if not table.FIRST_OF_BLOCK <= f < table.FIRST_OF_HOUR:
        return 1.0
    return _FLEETING + (_PERSISTENT - _FLEETING) * min(abs(scorer.persistence), 1.0)


@inlined
def follow_score(scorer: Scorer) -> None:
    """Call this once a block. The tiny term keeps a fading number from going subnormal, which is slow."""
    scorer.persistence += (min(scorer.score, 1.0) + 1e-9 - scorer.persistence) / _PERSISTENCE_BLOCKS
    scorer.recent = scorer.recent * (1 - 1 / table.SHORT) * (scorer.recent > 1e-3)


@inlined
def clear_score(scorer: Scorer) -> None:
    scorer.score = scorer.held = scorer.persistence = 0.0


@seldom
def share_out(scorer: Scorer, baselines: Baselines, intake: Intake, parts: Parts) -> None:
    """A step also makes a block volatile, so the features of rows lead if they have a real part."""
    for j in range(len(parts.own)):
        parts.whole[j] = parts.own[j] = parts.abrupt[j] = largest = 0.0
        parts.feature[j] = table.FORECAST_ERROR if baselines.wanders[j] else table.LEVEL
        for f in range(COUNT if scorer.score else 0):
            scope = baselines.scope[f]
            side, size = evidence(baselines, f, 0 if scope == table.KEY else j, intake.unit)
            if not size:
                continue
            size = scaled(scorer, size * gain(scorer, f) * scorer.weight[side, f]) / scorer.threshold
            if scope == table.KEY:  # shared out by each channel's forecast error
                error = abs(intake.error[0, j])
                size *= error / (OUTLYING * intake.jump_unit[j] + error + 1e-300) / len(intake.unit)
            parts.whole[j] += size
            if scope == table.OWN:
                parts.own[j] += size
                parts.abrupt[j] += size * (f < table.FIRST_OF_BLOCK)
            size *= 1.0 if scope == table.OWN else _APART
            if size > largest and (f < table.FIRST_OF_BLOCK or size > 2 * parts.abrupt[j]):
                parts.feature[j], largest = f, size


@inlined
def involvement(parts: Parts, j: int) -> float:
    return float(parts.own[j] + _APART * (parts.whole[j] - parts.own[j]))


@inlined
def alarm_evidence(scorer: Scorer, nearness: float) -> float:
    """How far the statistic of a chart's alarm lies beyond what is usual. It then becomes more usual."""
    beyond = max(min(nearness, 1.1) - abs(scorer.usual_alarm), 0.0)
    scorer.usual_alarm = abs(scorer.usual_alarm) + _HABIT * beyond
    return beyond


@inlined
def scaled(scorer: Scorer, total: float) -> float:
    return total / (1 + abs(scorer.usual))


@inlined
def rarity_of(scorer: Scorer, score: float) -> float:
    """The rows between scores this high. A key with longer epochs remembers more, and is surprised less."""
    rows = DEFAULT_PAGE_ROWS * max(scorer.stretch, 1.0) * min(max(score, 0.0), 1e6) ** EXPONENT
    return float(min(rows, _LONGEST / 10))


@inlined
def page_every(scorer: Scorer) -> float:
    """Return the setting as a number of rows."""
    if scorer.page_time and scorer.row_time > 0:
        return min(max(scorer.page_time / scorer.row_time, 100.0), _LONGEST)
    return scorer.page_rows or rarity_of(scorer, 1.0)


@inlined
def set_threshold(scorer: Scorer) -> None:
    scorer.threshold = (page_every(scorer) / rarity_of(scorer, 1.0)) ** (1 / EXPONENT)


@seldom
def learn_scale(scorer: Scorer) -> None:
    """A streaming quantile, on a logarithmic scale."""
    scorer.epochs += 1
    usual, step = math.log1p(abs(scorer.usual)), 1 / math.sqrt(min(scorer.epochs + 1, 2 * EPOCHS))
    change = math.log1p(_CAUTION * abs(scorer.highest)) - usual
    scorer.usual = math.expm1(usual + min(max(change, (_USUAL - 1) * step), _USUAL * step))
    scorer.highest = 0.0
    scorer.usual_alarm *= (1 - 1 / (2 * EPOCHS)) * (scorer.usual_alarm > 1e-3)
