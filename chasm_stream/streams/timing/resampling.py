"""One vector for each interval of event time, given out when something later closes it."""

import math
from typing import Any, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from chasm_stream.detector.numerics.gaps import AUTOMATIC, REMEMBERED_STEPS, STEPS_IN_A_GAP, longest_pause
from chasm_stream.detector.runtime.jit import entry_point, inlined, kernel
from chasm_stream.feeds.events import Flags, Floats, Ints
from chasm_stream.feeds.settings import Aggregate, FeedSettings, Fill
from chasm_stream.feeds.times import NO_TIME, SECOND
from chasm_stream.feeds.zones import HOUR, STRAGGLING
from chasm_stream.streams.timing.clock import (
    AFTER_RESET,
    FOLLOWS,
    GIVEN_OUT,
    LATE,
    PARTIAL,
    REPEATED,
    WHOLE,
    fingerprint_of,
    max_gap_of,
    move_to,
    reset,
    span,
    undoes_jump,
)
from chasm_stream.streams.timing.landmarks import (
    LONGEST_DOUBT,
    SHORTEST_RUN,
    UNKNOWN,
    note_on_time,
    proves_clock_wrong,
)

# A channel's latest reading, and the aggregate and number of its readings in the open interval.
CHANNEL = np.dtype([("time", "<i8"), ("value", "<f8"), ("total", "<f8"), ("count", "<i8")])
NEW_CHANNEL = (NO_TIME, math.nan, 0.0, 0)

_LAST, _MEAN, _MIN, _MAX, _COUNT, _SUM = range(len(get_args(Aggregate)))
_NO_FILL, _HOLD, _ZERO = range(len(get_args(Fill)))

LONGEST_FILL = 10_000  # intervals, unless `max_gap` is given
# Intervals that are filled at once, so that no batch holds a worker up. The next tick goes on from there.
_MOST_BY_AN_EVENT, _MOST_BY_A_TICK = 1000, 100
_LEAST_LATENESS = 30 * SECOND


class Rules(NamedTuple):
    """Times are nanoseconds."""

    interval: int
    aggregate: int
    fill: int
    skip_late: bool
    max_gap: float
    longest_fill: float
    lateness: int
    has_ticks: bool
    takes_rows: bool = False  # the events are whole intervals already

    @staticmethod
    def of(settings: FeedSettings) -> "Rules":
        interval, lateness = _whole(settings.resample), settings.allowed_lateness
        max_gap = max_gap_of(settings)
        return Rules(
            interval,
            get_args(Aggregate).index(settings.aggregate),
            get_args(Fill).index(settings.fill),
            settings.late == "skip",
            max_gap,
            float(LONGEST_FILL * interval) if max_gap == AUTOMATIC else max_gap,
            max(2 * interval, _LEAST_LATENESS) if lateness is None else _whole(lateness),
            settings.fill != "none",
        )


def _whole(seconds: float | None) -> int:
    return round((seconds or 0) * 1e6) * (SECOND // 10**6)


class Closed(NamedTuple):
    """The intervals that a batch closed."""

    closed_by: Ints
    starts: Ints
    vectors: Floats
    follows_gap: Flags
    is_stale: Flags  # for each reading, whether a quiet channel has only kept its value

    @staticmethod
    def room_for(values: Floats, rules: Rules) -> "Closed":
        count = len(values) + 1 + 2 * _MOST_BY_AN_EVENT * bool(rules.fill)
        indices, starts = np.empty(count, np.int64), np.empty(count, np.int64)
        shape = count, values.shape[1]
        return Closed(indices, starts, np.empty(shape), np.empty(count, np.bool_), np.empty(shape, np.bool_))


@entry_point
def resample(
    clocks: NDArray[Any],
    slots: Ints,
    channels: NDArray[Any],
    rows: Ints,
    times: Ints,
    has_own_time: Flags,
    may_repeat: Flags,
    sent: Ints,
    values: Floats,
    rules: Rules,
    verdicts: NDArray[np.int8],
    closed: Closed,
    first: int,
) -> tuple[int, int]:
    """Add events from `first` on to their keys' open intervals, for as long as `closed` has room.

    Returns how many intervals were closed, and the next event. Like `screen`, it stops when it needs `sent`.
    With `has_ticks`, an event that has neither a reading nor a time of its own is a tick: it only says that
    the key's time has come so far. `may_repeat` marks local times of no known zone in a night of change.
    """
    count = 0
    for i in range(first, len(slots)):
        clock, readings, time = clocks[slots[i]], channels[rows[i]], times[i]
        start = time - time % rules.interval
        if rules.fill and count + _MOST_BY_AN_EVENT >= len(closed.starts):
            return count, i
        verdicts[i] = FOLLOWS
        if rules.has_ticks and not has_own_time[i] and _is_empty(values[i]):
            count = _tick(clock, readings, start, rules, closed, count, i)
            continue
        if may_repeat[i] and _begins_second_pass(clock, readings, time, rules):
            count = _put_back_an_hour(clock, readings, start, rules, closed, count, i)
        if start < clock.latest and not len(sent):
            return count, i
        skip_late, fingerprint = rules.skip_late and has_own_time[i], fingerprint_of(values[i])
        moves, is_reset = start > clock.latest or (has_own_time[i] and undoes_jump(clock, start)), False
        is_cut_short = start < clock.latest and clock.interval_state == PARTIAL
        if rules.fill and start > clock.latest != NO_TIME:
            if _is_outage(clock, readings, time, rules.lateness, rules):
                clock.interval_state, is_cut_short = PARTIAL, True
            elif _is_fillable(clock, readings, start, rules):
                previous = clock.latest
                count = _fill(clock, readings, start, _MOST_BY_AN_EVENT, rules, closed, count, i)
                moves = start > clock.latest
                if not moves and span(previous, start) > STEPS_IN_A_GAP * rules.interval:
                    clock.before_gap, clock.after_gap = previous, start
        elif rules.fill and start < clock.latest and _was_taken_for_silent(clock, readings, time):
            clock.interval_follows_gap = move_to(clock, start, math.inf)
            moves, verdicts[i] = False, AFTER_RESET
        if start < clock.latest and not moves:
            # Devices that upload one channel after another are behind for a while with right clocks.
            only_lags = skip_late and _verdict(readings, time, values[i]) == FOLLOWS
            is_straggler = rules.aggregate >= _COUNT and span(start, clock.latest) <= rules.lateness
            shortest_run = LONGEST_DOUBT if only_lags or is_straggler else SHORTEST_RUN
            is_reset = proves_clock_wrong(clock, time, sent[i], fingerprint, shortest_run)
        if moves or is_reset:
            if clock.latest != NO_TIME:
                count = _close(clock, readings, rules, closed, count, i)
            _open(clock, readings, start, is_cut_short, rules)
        elif clock.interval_state == GIVEN_OUT:
            verdicts[i] = LATE
            continue
        if is_reset:
            reset(clock, start)
            verdicts[i] = AFTER_RESET
        # Two payments may be alike, and may come in either order. In a total, both count.
        may_skip = skip_late and not (rules.aggregate > _MEAN and start == clock.latest)
        verdict = _verdict(readings, time, values[i]) if may_skip else FOLLOWS
        if verdict == FOLLOWS:
            _add(readings, time, values[i], may_skip, rules.aggregate)
            if start == clock.latest:
                note_on_time(clock, time, fingerprint)
        elif not is_reset:
            verdicts[i] = verdict
    return count, len(slots)


@inlined
def _is_empty(values: Floats) -> bool:
    present = 0
    for value in values:
        present += math.isfinite(value)
    return present == 0


@kernel
def _last_heard(readings: NDArray[Any]) -> int:
    time = NO_TIME
    for c in range(len(readings)):
        time = max(time, readings[c].time)
    return time


@kernel
def _begins_second_pass(clock: Any, readings: NDArray[Any], time: int, rules: Rules) -> bool:
    """Whether the time falls from the end of an hour to its start, as when summer time ends."""
    heard = _last_heard(readings)
    last = max(heard, clock.latest)
    if time > heard or time // HOUR != last // HOUR or clock.late_run or clock.history != UNKNOWN:
        return False
    if time == last:
        # Hourly readings only repeat their time. In a total, a tie is another event of the first pass.
        return bool(time % HOUR == 0 and clock.usual_step == HOUR and rules.aggregate < _COUNT)
    return bool(time + HOUR - last <= min(max(2 * clock.usual_step, STRAGGLING), HOUR / 2))


@kernel
def _put_back_an_hour(
    clock: Any, readings: NDArray[Any], start: int, rules: Rules, closed: Closed, count: int, i: int
) -> int:
    """The hour's intervals then come twice. A longer interval stays open, and takes both passes."""
    if rules.interval <= HOUR:
        count = _close(clock, readings, rules, closed, count, i)
        clock.latest = min((clock.latest - HOUR) // rules.interval * rules.interval, start - rules.interval)
        clock.interval_state, clock.before_gap, clock.after_gap = GIVEN_OUT, NO_TIME, NO_TIME
    for c in range(len(readings)):
        readings[c].time = max(readings[c].time, NO_TIME + HOUR) - HOUR
    return count


@inlined
def _is_fillable(clock: Any, readings: NDArray[Any], until: int, rules: Rules) -> bool:
    heard = _last_heard(readings)
    is_known = clock.latest != NO_TIME and heard != NO_TIME
    return is_known and (heard >= until or span(heard - heard % rules.interval, until) <= rules.longest_fill)


@inlined
def _was_taken_for_silent(clock: Any, readings: NDArray[Any], time: int) -> bool:
    """Whether ticks have closed the interval of a key that only lagged."""
    waiting = 0
    for c in range(len(readings)):
        waiting += readings[c].count
    return waiting == 0 and NO_TIME < _last_heard(readings) < time


@kernel
def _is_outage(clock: Any, readings: NDArray[Any], time: int, delay: int, rules: Rules) -> bool:
    """Whether time leaps to `time`, as it does when the whole feed was down or a clock is wrong.

    While other keys send, ticks move a silent key on in small steps, `delay` behind them. So a leap says
    nothing about this key, and is a gap. A stated `max_gap` takes the place of this rule. A lone key
    that reports on change is silent for as long as its value holds.
    """
    since = max(_last_heard(readings), clock.latest)
    if rules.max_gap != AUTOMATIC or time <= since or (clock.is_alone and rules.fill == _HOLD):
        return False
    pause, longest = span(since, time), max(STEPS_IN_A_GAP * clock.usual_pause, delay + 2.0 * rules.interval)
    if clock.usual_pause == 0:
        longest = math.inf
    clock.usual_pause = max(clock.usual_pause * (1 - 1 / REMEMBERED_STEPS), min(pause, longest))
    return bool(pause > longest)


@kernel
def _tick(
    clock: Any, readings: NDArray[Any], start: int, rules: Rules, closed: Closed, count: int, i: int
) -> int:
    if start <= clock.latest or clock.latest == NO_TIME:
        return count
    if not rules.fill:
        count = _close(clock, readings, rules, closed, count, i)
        clock.interval_state = GIVEN_OUT
    elif _is_fillable(clock, readings, clock.latest + rules.interval, rules):
        if not _is_outage(clock, readings, start, 0, rules):
            return _fill(clock, readings, start, _MOST_BY_A_TICK, rules, closed, count, i)
        clock.interval_state = PARTIAL
        count = _close(clock, readings, rules, closed, count, i)
        # The feed came back `lateness` after the tick's time.
        _open(clock, readings, start + rules.lateness + -rules.lateness % rules.interval, True, rules)
    return count


@kernel
def _fill(
    clock: Any,
    readings: NDArray[Any],
    until: int,
    most: int,
    rules: Rules,
    closed: Closed,
    count: int,
    i: int,
) -> int:
    """Close the open interval and the empty ones after it."""
    for _ in range(most):
        if clock.latest >= until or not _is_fillable(clock, readings, clock.latest + rules.interval, rules):
            break
        count = _close(clock, readings, rules, closed, count, i)
        move_to(clock, clock.latest + rules.interval, math.inf)
        clock.interval_follows_gap, clock.interval_state = clock.interval_state == PARTIAL, WHOLE
    return count


@kernel
def _close(clock: Any, readings: NDArray[Any], rules: Rules, closed: Closed, count: int, i: int) -> int:
    closed.closed_by[count], closed.starts[count] = i, clock.latest
    closed.follows_gap[count] = clock.interval_follows_gap != 0
    is_sound: bool = clock.interval_state != GIVEN_OUT
    for c in range(len(readings)):
        is_quiet = readings[c].count == 0
        closed.is_stale[count, c] = is_quiet and not rules.fill and rules.aggregate < _COUNT
        # Beside an outage, a total is too low and a channel without a reading is not known to be silent.
        is_sound &= not (clock.interval_state == PARTIAL and (is_quiet or rules.aggregate >= _COUNT))
    _summarise(clock, readings, rules, closed.vectors[count])
    return count + is_sound


@kernel
def _summarise(clock: Any, readings: NDArray[Any], rules: Rules, vector: Floats) -> None:
    pause, aggregate = longest_pause(clock, rules.max_gap), rules.aggregate
    for c in range(len(vector)):
        channel = readings[c]
        if channel.count > 0:
            total = channel.total / channel.count if aggregate == _MEAN else channel.total
            vector[c] = channel.value if aggregate == _LAST else total
            if aggregate >= _COUNT and rules.fill == _HOLD:
                channel.value = total
        elif rules.fill == _HOLD:
            vector[c] = channel.value
        elif rules.fill == _ZERO or aggregate >= _COUNT:
            vector[c] = 0.0
        elif channel.time > clock.latest or span(channel.time, clock.latest) <= pause:
            # A quiet channel keeps its value until it has been silent for as long as a gap.
            vector[c] = channel.value
        else:
            # Its time is forgotten too, or a sensor whose own clock was set back would be late for good.
            channel.time = NO_TIME
            vector[c] = channel.value = math.nan
        channel.total, channel.count = 0.0, 0


@kernel
def _open(clock: Any, readings: NDArray[Any], start: int, is_cut_short: bool, rules: Rules) -> None:
    clock.interval_state = PARTIAL if is_cut_short else WHOLE
    if start < clock.latest:
        for c in range(len(readings)):
            readings[c].time, readings[c].value = NO_TIME, math.nan
    # With `fill`, whatever has not been filled is a gap.
    clock.interval_follows_gap = move_to(clock, start, float(rules.interval) if rules.fill else rules.max_gap)


@kernel
def _verdict(readings: NDArray[Any], time: int, values: Floats) -> int:
    """Each channel is late or not by its own time, so that a sensor that lags the others still counts."""
    verdict = FOLLOWS
    for c in range(len(values)):
        channel = readings[c]
        if not math.isfinite(values[c]):
            continue
        if time > channel.time or (time == channel.time and values[c] != channel.value):
            return FOLLOWS
        verdict = LATE if time < channel.time else REPEATED
    return verdict


@kernel
def _add(readings: NDArray[Any], time: int, values: Floats, skip_late: bool, aggregate: int) -> None:
    for c in range(len(values)):
        channel, value = readings[c], values[c]
        if not math.isfinite(value) or (skip_late and time < channel.time):
            continue
        if aggregate <= _MEAN or time >= channel.time:
            channel.time, channel.value = time, value
        if aggregate == _MIN:
            channel.total = min(channel.total, value) if channel.count else value
        elif aggregate == _MAX:
            channel.total = max(channel.total, value) if channel.count else value
        else:
            channel.total += 1.0 if aggregate == _COUNT else value
        channel.count += 1
