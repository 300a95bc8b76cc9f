"""Turns events into observations, through the keys' clocks or the resampler."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chasm_stream.feeds.events import Events, Flags, Floats, Ints
from chasm_stream.feeds.reasons import Skip, SkipReason
from chasm_stream.feeds.times import NO_TIME, SECOND, TIME_LIMIT
from chasm_stream.streams.results import Applied
from chasm_stream.streams.timing.clock import AFTER_RESET, FOLLOWS, GIVEN_OUT, LATE, screen
from chasm_stream.streams.timing.resampling import Closed, Rules, resample

_NOT_READ = np.zeros(0, np.int64)
_MILLISECOND = SECOND // 1000


class Observations(NamedTuple):
    sources: Ints | None  # the event that gave each; None if every event gave one
    times: Ints
    vectors: Floats
    follows_gap: Flags | None
    is_stale: Flags | None = None  # as in `Closed`


def observe(
    rules: Rules,
    clocks: NDArray[Any],
    channels: NDArray[Any],
    slots: Ints,
    rows: Ints,
    events: Events,
    applied: Applied,
) -> Iterator[Observations]:
    """Filled intervals can far outnumber the events, so they come in pieces. Skips go to `applied`."""
    verdicts = np.empty(len(slots), np.int8)
    if rules.interval and not rules.takes_rows:
        yield from _resampled(rules, clocks, channels, slots, rows, events, verdicts)
    else:
        yield _screened(rules, clocks, slots, events, verdicts)
    for i in np.flatnonzero(verdicts >= AFTER_RESET).tolist():
        if verdicts[i] == AFTER_RESET:
            applied.clock_resets.append(events.keys[i])
        else:
            reason: SkipReason = "late" if verdicts[i] == LATE else "repeated"
            applied.skips.append(Skip(events.positions.item(i), reason))


def _screened(
    rules: Rules, clocks: NDArray[Any], slots: Ints, events: Events, verdicts: NDArray[np.int8]
) -> Observations:
    times, own, values = events.times, events.has_own_time, events.values
    # Among filled rows, whatever is missing is a gap.
    skip_late, max_gap = rules.skip_late, float(rules.interval) if rules.fill else rules.max_gap
    done = screen(clocks, slots, times, own, _NOT_READ, values, skip_late, max_gap, verdicts, 0)
    if done < len(slots):
        screen(clocks, slots, times, own, _sent(events), values, skip_late, max_gap, verdicts, done)
    if rules.takes_rows:
        clocks["interval_state"][slots] = GIVEN_OUT
    if not verdicts.any():
        return Observations(None, times, values, None)
    kept = np.flatnonzero(verdicts <= AFTER_RESET)
    return Observations(kept, times[kept], values[kept], verdicts[kept] != FOLLOWS)


def _resampled(
    rules: Rules,
    clocks: NDArray[Any],
    channels: NDArray[Any],
    slots: Ints,
    rows: Ints,
    events: Events,
    verdicts: NDArray[np.int8],
) -> Iterator[Observations]:
    times, own, values = events.times, events.has_own_time, events.values
    may_repeat = np.zeros(len(slots), np.bool_) if events.repeats is None else events.repeats > 0
    done, sent = 0, _NOT_READ
    while True:
        closed = Closed.room_for(values, rules)
        n, done = resample(
            clocks, slots, channels, rows, times, own, may_repeat, sent, values, rules, verdicts, closed, done
        )
        yield Observations._make(column[:n] for column in closed)
        if done == len(slots):
            return
        if sent is _NOT_READ:
            sent = _sent(events)


def _sent(events: Events) -> Ints:
    """Return when each event was sent, or NO_TIME. Kafka timestamps are slow to read, and seldom needed."""
    if events.sent_ms is None:
        return np.full(len(events), NO_TIME)
    stamps = np.fromiter(map(events.sent_ms.__getitem__, events.positions.tolist()), np.int64, len(events))
    return np.where((stamps > 0) & (stamps < TIME_LIMIT // _MILLISECOND), stamps * _MILLISECOND, NO_TIME)
