"""One fault is one episode, and one page unless it becomes much worse.

    CLOSED ──rare──▶ PENDING ──has lasted `min_duration`──▶ OPEN ──over, or the new usual──▶ CLOSED
                        └──didn't last──▶ CLOSED             └──much worse: pages again

An episode follows the score, and the figure that its page gave, such as a level that fell from 6 to 4.
"""

import math

from chasm_stream.detector.channel import MEASURES
from chasm_stream.detector.memory.features.rows import MEDIAN_ROWS
from chasm_stream.detector.memory.features.table import BLOCK
from chasm_stream.detector.memory.score import Scorer
from chasm_stream.detector.runtime.fields import LARGEST_COUNT, Array, Block, count, part, setting, state
from chasm_stream.detector.runtime.jit import inlined, seldom
from chasm_stream.detector.settings import KINDS

CLOSED, PENDING, OPEN = range(3)

NOTHING, PAGE, OVER, SETTLED, ADOPTED, DROPPED = range(6)
"""What became of an episode. It has settled if the score accepts it, and is adopted if it never does."""

UNMEASURED = len(MEASURES)
"""For a change that nothing follows. It is taken to last."""

UNKNOWN_PAGE = LARGEST_COUNT
"""For an episode that paged in format 2, which kept no id that an alarm could refer to."""

CALM_ROWS = 32
"""Without a sign of it, after which a fault is over. It also takes this long to show its size."""

LONGEST = 1024
"""Rows after its page at which a fault is the new usual."""

WORSE = 3.0
"""Times as far out, for a fault to page again."""

RAISED = 1.5
"""Times the bar after a new usual, since a key that has moved for good may not have finished."""

_SETTLING = LONGEST // 4  # rows with an ordinary score, after which a fault that lasts has settled
_QUIET = 0.8  # of the threshold


class Figure(Block):
    """What an alarm says of its first channel."""

    kind: int = count(most=len(KINDS) - 1, dtype="i1")
    measure: int = count(most=UNMEASURED, dtype="i1")
    channel: int = count(most="last_input", dtype="i2")
    partner: int = count(most="last_input", dtype="i2")
    is_surveyed: int = count(most=1, dtype="i1")  # a wide key's channel, and not one of its components
    before: float = state(may_be_missing=True)  # NaN if only the score can tell whether the fault lasts
    after: float = state(may_be_missing=True)


class Episode(Block):
    """Rows are those of the long memory."""

    least_rows: int = setting(dtype="i8")  # `min_duration` is one of these two
    least_time: float = setting()

    phase: int = count(most=OPEN, dtype="i1")
    began_at: int = count()  # or paged again
    began_time: int = state(dtype="i8")
    develops_until: int = count()  # it is still showing its size
    seen_at: int = count()  # the last sign of the fault
    rare_at: int = count()  # the last score near the threshold
    peak: float = state()
    was_worse: int = count(most=1, dtype="i1")  # a surveyed figure, at the last look
    page: int = count()  # one more than the index of its latest page; 0 if none was written
    reach: Array = state("dim", dtype="f4")  # how far out each channel has gone; 0 if it has no part
    figure: Figure = part(Figure)


@inlined
def begin(episode: Episode, row: int, time: int, score: float) -> None:
    """Or begin again, if the fault has become worse."""
    if episode.phase == CLOSED:
        episode.phase, episode.page = PENDING, 0
        for j in range(len(episode.reach)):
            episode.reach[j] = 0.0
    episode.develops_until = row + CALM_ROWS
    episode.began_at = episode.seen_at = episode.rare_at = row
    episode.began_time, episode.peak = time, score


@inlined
def has_lasted(episode: Episode, row: int, time: int, row_time: float) -> bool:
    if episode.least_time:
        return float(time) - episode.began_time + MEDIAN_ROWS * row_time >= episode.least_time
    return row - episode.began_at + MEDIAN_ROWS >= episode.least_rows


@inlined
def keep_figure(kept: Figure, found: Figure) -> None:
    kept.kind, kept.measure, kept.is_surveyed = found.kind, found.measure, found.is_surveyed
    kept.channel, kept.partner = found.channel, found.partner
    kept.before, kept.after = found.before, found.after


@inlined
def progress_of(figure: Figure, now: float) -> float:
    """0 where the figure was, and 1 where its page found it. NaN if there is no telling."""
    if figure.measure == UNMEASURED:
        return 1.0
    change = figure.after - figure.before
    return (now - figure.before) / change if change else math.nan


@inlined
def is_news(episode: Episode, row: int, age: int, found: Figure, now: float) -> bool:
    """Whether a change is more than the episode's own fault, or its end. `now` is the episode's figure."""
    if episode.phase == CLOSED:
        return not episode.seen_at or (
            row - age > episode.seen_at + BLOCK and not _undoes(found, episode.figure)
        )
    if episode.phase == PENDING or not episode.page:
        return episode.phase != PENDING
    progress, figure = progress_of(episode.figure, now), episode.figure
    is_elsewhere = found.channel != figure.channel or found.is_surveyed != figure.is_surveyed
    return row > episode.develops_until and (progress > WORSE or (is_elsewhere and not progress < 0.5))


@inlined
def _undoes(found: Figure, figure: Figure) -> bool:
    is_same = found.channel == figure.channel and found.measure == figure.measure
    return is_same and progress_of(figure, found.before) > 0.5 > abs(progress_of(figure, found.after))


@seldom
def follow(episode: Episode, row: int, is_due: bool, scorer: Scorer, present: float, now: float) -> int:
    """Move an episode that isn't closed. It `is_due` if it has lasted `min_duration`.

    `present` is the score of the last block alone, and `now` the figure.
    """
    score, threshold = scorer.score, scorer.threshold
    progress = progress_of(episode.figure, now)
    lasts, is_rare = progress > 0.5, score > _QUIET * threshold
    if episode.phase == PENDING:
        if lasts or (is_rare and math.isnan(progress)):
            episode.seen_at = episode.rare_at = row
            return PAGE if is_due else NOTHING
        return DROPPED if row - episode.seen_at > (episode.seen_at - episode.began_at) / 2 else NOTHING

    episode.peak = max(episode.peak, score)
    if episode.figure.is_surveyed and episode.figure.measure != UNMEASURED:
        # The score doesn't see a wide key's channels, so the figure stands in for it.
        is_worse, is_rare = progress > WORSE and row > episode.develops_until, lasts
        if is_worse and episode.was_worse and episode.page:
            episode.figure.after, episode.was_worse = now, False
            return PAGE
        episode.was_worse = is_worse
    # A score that rises again, and not because the figure has come back, is another fault's.
    is_another = score > RAISED * threshold and row - max(episode.rare_at, episode.develops_until) > CALM_ROWS
    if lasts and (is_another or row - episode.rare_at > _SETTLING):
        return SETTLED
    # Long windows hold on to a fault whose figure has come back, so they need only to halve.
    if lasts or (is_rare and (math.isnan(progress) or present > threshold or score > episode.peak / 2)):
        episode.seen_at = row
    if is_rare:
        episode.rare_at = row
    if row - episode.seen_at >= CALM_ROWS:
        return OVER
    return ADOPTED if row - episode.began_at >= LONGEST and episode.seen_at == row else NOTHING
