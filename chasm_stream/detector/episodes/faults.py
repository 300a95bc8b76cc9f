"""What a key keeps of each channel's fault, and of the episode that they make together."""

import math

from chasm_stream.detector.channel import MEASURES
from chasm_stream.detector.episodes.machine import HELD, has_page
from chasm_stream.detector.runtime.fields import LARGEST_COUNT, Array, Block, count, scratch, setting, state
from chasm_stream.detector.runtime.jit import inlined, seldom
from chasm_stream.detector.settings import KINDS

CALM_ROWS = 32
"""A fault is over after this many rows without a sign of it. It also takes this long to show its size."""

LASTING, BY_SCORE, BY_COMPANY, ABSENT, OFF_CURVE, IN_BREACH = range(len(MEASURES), len(MEASURES) + 6)
"""How a fault is followed if none of `channel.MEASURES` shows it. A LASTING one can't be followed, and so
lasts until it is accepted. One that goes BY_COMPANY has only joined another channel's."""

ABOVE, BELOW, LOUD, STILL = range(SYMPTOMS := 4)
"""The ways in which a channel that is at fault can fail anew."""

SPARE_SLOTS = 8
"""A wide key follows the faults of this many of its channels at a time."""

UNKNOWN_PAGE = LARGEST_COUNT
"""Marks an episode that paged in format 2, which kept no id that an alarm could refer to."""

NONE = -1
_PENALTY_ROWS = 400  # in which the penalty for an escalation fades to a third
_OLDEST, _LONGEST_UNSEEN = 2**31 - 1, 2**15 - 1


class Faults(Block):
    """There is a slot for each channel. A wide key has one for each component, and then the spare ones."""

    phase: Array = count("slots", most=HELD, dtype="i1")
    age: Array = count("slots", most=_OLDEST, dtype="i4")  # rows since it began, or became worse
    unseen: Array = count("slots", most=_LONGEST_UNSEEN, dtype="i2")  # rows since the last sign of it
    kind: Array = count("slots", most=len(KINDS) - 1, dtype="i1")
    measure: Array = count("slots", most=IN_BREACH, dtype="i1")
    partner: Array = count("slots", most="last_input", dtype="i2")  # of a correlation
    before: Array = state("slots")  # the measure while the channel was sound
    change: Array = state("slots", dtype="f4")
    reach: Array = state(SYMPTOMS, "slots", dtype="i2")  # how far each symptom has gone, as a half
    # The measure from before an accepted fault, so that a return to it is known. The first is 1 more, or 0.
    former_measure: Array = count("slots", most=len(MEASURES), dtype="i1")
    former: Array = state("slots")
    former_noise: Array = state("slots", dtype="f4")  # if that changed as well, or else 0
    surveyed: Array = count("spare", most="last_input", dtype="i2")  # the channel in each spare slot

    surveyed_now: Array = scratch("spare")  # its measure at this row


class Episode(Block):
    """Rows are those of the long memory."""

    least_rows: int = setting(dtype="i8")  # `min_duration` is one of these two
    least_time: float = setting()
    most_rows: float = setting()  # `accept_after` has passed when both of these have
    most_time: float = setting()

    is_active: int = count(most=1, dtype="i1")  # some channel isn't SOUND
    is_waiting: int = count(most=1, dtype="i1")
    is_quiet: int = count(most=1, dtype="i1")  # the faults last, but the score has become ordinary
    is_accepted: int = count(most=1, dtype="i1")  # some of its faults are
    is_expected: int = count(most=1, dtype="i1")  # whatever the key does now is to be accepted soon
    page: int = count()  # one more than the index of its latest page; 0 if it has none
    lead: int = count(most="last_slot", dtype="i2")  # the slot that this page was for
    began_at: int = count()  # the latest page, or the first fault if there is none
    began_time: int = state(dtype="i8")
    develops_until: int = count()  # it is still showing its size
    aged_at: int = count()  # the row up to which the faults' ages have been counted
    rare_at: int = count()  # the last score near the threshold
    back_at: int = count()  # the last sign of a fault that has since stopped showing
    peak: float = state(dtype="f4")  # of the score, while a fault waits
    penalty: float = state(dtype="f4")  # a fading count of the pages that were escalations
    alarmed_at: int = count()
    alarm_paged: int = count(most=1, dtype="i1")


def fault_sizes(dim: int, spare: int) -> dict[str, int]:
    return {"slots": dim + spare, "last_slot": dim + spare - 1, "spare": spare}


@inlined
def first_spare(faults: Faults) -> int:
    return len(faults.phase) - len(faults.surveyed)


@inlined
def channel_in(faults: Faults, slot: int) -> int:
    return int(slot if slot < first_spare(faults) else faults.surveyed[slot - first_spare(faults)])


@seldom
def slot_of(faults: Faults, channel: int) -> int:
    """A wide key's channel takes a spare slot: its own, or a free one, or else that of the oldest fault."""
    first = chosen = first_spare(faults)
    if not len(faults.surveyed):
        return channel
    for slot in range(first, len(faults.phase)):
        if faults.surveyed[slot - first] == channel and (faults.phase[slot] or faults.former_measure[slot]):
            return slot
        if faults.phase[chosen] and (not faults.phase[slot] or faults.age[slot] > faults.age[chosen]):
            chosen = slot
    faults.surveyed[chosen - first] = channel
    faults.measure[chosen], faults.former_measure[chosen] = BY_COMPANY, 0
    return chosen


@seldom
def has_room_for(faults: Faults, channel: int) -> bool:
    """Whether the channel can have a slot without taking it from another fault."""
    has_room = not len(faults.surveyed)
    for slot in range(first_spare(faults), len(faults.phase)):
        has_room |= not faults.phase[slot] or channel_in(faults, slot) == channel
    return has_room


@seldom
def pass_time(faults: Faults, episode: Episode, row: int) -> None:
    rows, episode.aged_at = min(max(row - episode.aged_at, 0), _OLDEST), row
    episode.penalty *= math.exp(-rows / _PENALTY_ROWS) * (episode.penalty > 1e-3)
    for slot in range(len(faults.phase)):
        faults.age[slot] = min(int(faults.age[slot]) + rows, _OLDEST)
        faults.unseen[slot] = min(int(faults.unseen[slot]) + rows, _LONGEST_UNSEEN)


@seldom
def is_paged(faults: Faults) -> bool:
    found = False
    for slot in range(len(faults.phase)):
        found |= has_page(faults.phase[slot])
    return found


@inlined
def page_index(episode: Episode) -> int:
    """Return the index of the episode's latest page, or NONE if no alarm can refer to it."""
    return episode.page - 1 if 0 < episode.page < UNKNOWN_PAGE else NONE


@inlined
def progress(faults: Faults, slot: int, now: float) -> float:
    """0 where the measure was before the fault, and 1 where the fault took it. NaN if there is no telling."""
    is_measured = faults.measure[slot] < LASTING and faults.change[slot]
    return float((now - faults.before[slot]) / faults.change[slot]) if is_measured else math.nan
