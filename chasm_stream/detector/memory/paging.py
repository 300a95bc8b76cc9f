"""Give an alarm its severity: by its rarity, `min_duration` and the key's episode."""

import math

from chasm_stream.detector.memory.baselines import EPOCHS
from chasm_stream.detector.memory.episode import CLOSED, OPEN, UNKNOWN_PAGE, Episode, has_lasted, is_news
from chasm_stream.detector.memory.features.rows import MEDIAN_ROWS
from chasm_stream.detector.memory.memory import EPOCH, Memory, begin_episode
from chasm_stream.detector.memory.score import DEFAULT_PAGE_ROWS, page_every, rarity_of
from chasm_stream.detector.runtime.jit import inlined, seldom

NONE = -1
"""For an index that there isn't."""

PRECEDENT_ROWS = 4 * EPOCHS * EPOCH
"""For about this long, an alarm of the charts makes the next one less of a surprise."""

Rating = tuple[bool, float, int]
"""Whether an alarm pages, its rarity, and the index of the page that it escalates."""


@inlined
def rarity_now(memory: Memory) -> float:
    return rarity_of(memory.scorer, memory.scorer.recent)


@inlined
def has_paged_within(memory: Memory, rows: int) -> bool:
    return memory.alarm_paged == 1 and memory.rows - memory.alarmed_at < rows


@inlined
def count_alarm(memory: Memory) -> float:
    """Returns how many alarms of the charts the key remembered."""
    age = max(memory.rows - memory.alarmed_at, 0) / max(memory.scorer.stretch, 1.0)
    precedents = abs(memory.precedents) * math.exp(-age / PRECEDENT_ROWS)
    memory.precedents = precedents + 1
    return precedents


@seldom
def rate_alarm(
    memory: Memory, index: int, rows: int, time: int, precedents: float, fits: bool, now: float
) -> Rating:
    """For a chart's alarm, of a change that began `rows` ago at `time`, with its figure in `found`.

    It is as rare as its `precedents` make it, if the key `fits` its model.
    """
    scorer, wanted = memory.scorer, page_every(memory.scorer)
    exposure = DEFAULT_PAGE_ROWS + min(memory.rows, PRECEDENT_ROWS * max(scorer.stretch, 1.0))
    rarity = min(exposure / (precedents + 1e-12), max(scorer.arl0, wanted))
    if not fits:
        rarity = min(rarity, wanted / 2)
    is_page, escalates = False, NONE
    if memory.excuse:
        memory.precedents = max(memory.precedents - 1, 0.0)  # it makes no real fault less of a surprise
        if rarity >= wanted and memory.episode.phase == CLOSED:
            begin_in_silence(memory)
    elif rarity >= wanted and is_news(memory.episode, memory.rows, rows, memory.found, now):
        break_silence(memory)
        begin_episode(memory, max(rows - MEDIAN_ROWS, 0), time)
        is_page, escalates = page_if_due(memory, index)
    memory.alarmed_at, memory.alarm_paged = memory.rows, is_page
    return is_page, max(min(rarity, max(exposure, wanted)), rarity_now(memory)), escalates


@inlined
def page_index(its: Episode) -> int:
    """Of the episode's latest page, if an alarm can refer to it."""
    return its.page - 1 if 0 < its.page < UNKNOWN_PAGE else NONE


@inlined
def page_if_due(memory: Memory, index: int) -> tuple[bool, int]:
    """Returns whether the episode pages, and the index of the page that it escalates."""
    its = memory.episode
    if its.phase != OPEN and not has_lasted(its, memory.rows, memory.time, memory.scorer.row_time):
        return False, NONE
    earlier, its.page, its.phase = page_index(its), index + 1, OPEN
    its.began_at = its.seen_at = its.rare_at = memory.rows
    return True, earlier


@inlined
def begin_in_silence(memory: Memory) -> None:
    """For a change that is no news, so that the score doesn't page for it either."""
    begin_episode(memory, 0, memory.time)
    memory.episode.phase = OPEN


@inlined
def is_silent(memory: Memory) -> bool:
    """Whether the open episode is of a change that the limits let pass."""
    return bool(memory.limits.are_set and memory.episode.phase == OPEN and not memory.episode.page)


@inlined
def break_silence(memory: Memory) -> None:
    """A change that matters is an episode of its own, and waits for `min_duration`."""
    if is_silent(memory):
        memory.episode.phase = CLOSED
