"""How rare an alarm is for its key, and whether it pages."""

from chasm_stream.detector.memory.memory import PRECEDENT_ROWS, Memory, forgetting
from chasm_stream.detector.memory.pager import Pager, begin_episode, calm_rows, page_every, rarity_of
from chasm_stream.detector.runtime.jit import inlined, seldom

Rating = tuple[bool, float]
"""Whether an alarm pages, and its rarity."""

_OTHER_KIND = 0.5  # how much an alarm of another kind counts as a precedent
_LEAST_EXPOSURE = 11_000  # rows that a young key is taken to have been watched for
_CALM_ROWS = 240  # after an episode, before an alarm of the charts is taken for another fault
_YOUNG = 1000  # rows, too few for the long memory to judge by, so that the charts must
_MOST_PRECEDENTS = 1e6


@inlined
def rarity_now(pager: Pager) -> float:
    return rarity_of(pager, pager.unusualness)


@inlined
def rate_page(memory: Memory, began: int) -> tuple[float, int]:
    """For a page that the long memory has raised, of a change that began `began` rows before.

    Returns its rarity, and the rows since the alarm that it raises to a page, or zero.
    """
    pager = memory.pager
    since_alarm = memory.rows - pager.alarmed_at
    raises_an_alarm = pager.alarmed_at > 0 and not pager.alarm_paged and 0 < since_alarm <= began
    pager.alarmed_at, pager.alarm_paged = memory.rows, True
    return max(rarity_now(pager), page_every(pager)), since_alarm if raises_an_alarm else 0


@inlined
def has_paged_within(memory: Memory, rows: int) -> bool:
    return memory.pager.alarm_paged == 1 and memory.rows - memory.pager.alarmed_at < rows


@inlined
def rate_chart_alarm(memory: Memory, kind: int, fits: bool, emphasis: float) -> Rating:
    """The charts' calibration holds for a key that `fits` its model, until their alarms have precedents."""
    precedents, weight = memory.pager.precedents, 0.0
    for other in range(len(precedents)):
        count = min(max(float(precedents[other]), 0.0), _MOST_PRECEDENTS)
        weight += count if other == kind else _OTHER_KIND * count
        if other == kind:
            precedents[kind] = count + 1
    return rate_alarm(memory, weight, fits, emphasis)


@seldom
def rate_alarm(memory: Memory, precedents: float, fits: bool, emphasis: float) -> Rating:
    """For an alarm of a calibrated chart, given how many like it the key remembers.

    `emphasis` multiplies the rarity that the long memory gives the key's present behaviour.
    """
    pager = memory.pager
    wanted = page_every(pager)
    remembered = PRECEDENT_ROWS / max(forgetting(memory), 1e-9)
    by_precedent = min(
        min(remembered, max(memory.rows, _LEAST_EXPOSURE)) / (precedents + 1e-12), max(pager.arl0, wanted)
    )
    if not fits and memory.rows > _YOUNG:
        by_precedent = min(by_precedent, wanted / 2)
    rarity = max(by_precedent, emphasis * rarity_now(pager))
    is_page = rarity >= wanted and calm_rows(pager, memory.rows) > _CALM_ROWS
    if is_page:
        begin_episode(pager, memory.rows)
    pager.alarmed_at, pager.alarm_paged = memory.rows, is_page
    return is_page, rarity
