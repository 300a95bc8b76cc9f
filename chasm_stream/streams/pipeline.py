"""Events of one group of keys, through the clock or the resampler and into the detector."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chasm_stream.detector.alarm import Alarm
from chasm_stream.detector.bank import Update
from chasm_stream.feeds.events import Events, Flags, Floats, Ints
from chasm_stream.feeds.keys import key_text
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.periods.schedule import KeysAt, Schedule
from chasm_stream.streams.context import AddedPeriods
from chasm_stream.streams.keys.shapes import Group
from chasm_stream.streams.results import Applied, Band, Finding, Trace
from chasm_stream.streams.timing.clock import CLOCK
from chasm_stream.streams.timing.observing import Observations, observe
from chasm_stream.streams.timing.repeated_hour import placed
from chasm_stream.streams.timing.resampling import CHANNEL, Rules
from chasm_stream.streams.timing.withholding import spread, withhold


class Batch(NamedTuple):
    """Events of one group of keys, and where their results go."""

    group: Group
    clocks: NDArray[Any]
    slots: Ints
    rows: Ints
    events: Events
    added: AddedPeriods | None
    applied: Applied
    names_of: Callable[[int], tuple[str, ...] | None]


class Pipeline:
    def __init__(self, settings: FeedSettings, schedule: Schedule, trace: bool, takes_rows: bool) -> None:
        self._settings, self.rules = settings, Rules.of(settings)._replace(takes_rows=takes_rows)
        self.ticks = bool(self.rules.fill) and not takes_rows  # silent keys are given their empty intervals
        self.may_withhold = bool(schedule)  # or some key was last seen in a period
        self.schedule, self._trace = schedule, trace
        # Compile now, and not while a consumer group waits.
        nothing, flags, clocks = np.zeros(0, np.int64), np.zeros(0, np.bool_), np.zeros(0, CLOCK)
        list(
            observe(self.rules, clocks, np.zeros((0, 1), CHANNEL), nothing, nothing, Events.of([]), Applied())
        )
        withhold(clocks, nothing, flags, flags, nothing)

    def run(self, batch: Batch) -> None:
        if batch.events.repeats is not None:
            batch = batch._replace(events=self._placed(batch))
        group, clocks, slots, rows, events, _, applied, _ = batch
        for observations in observe(self.rules, clocks, group.channels, slots, rows, events, applied):
            if len(observations.times):
                self._detect(batch, observations)

    def _placed(self, batch: Batch) -> Events:
        latest, steps = (batch.clocks[name][batch.slots] for name in ("latest", "usual_step"))
        if self.rules.interval:
            latest = batch.group.channels["time"][batch.rows].max(axis=1)
        return placed(batch.events, batch.slots, latest, steps, self._settings)

    def _detect(self, batch: Batch, observations: Observations) -> None:
        group, clocks, slots, rows, events, added, applied, names_of = batch
        sources, times, vectors, gaps, _ = observations
        if sources is not None:
            slots, rows = slots[sources], rows[sources]
        applied.gaps += 0 if gaps is None else int(np.count_nonzero(gaps))
        vectors, is_expected, withheld = group.plan.rows_of(vectors), None, None
        self.may_withhold |= added is not None
        if self.may_withhold:
            is_expected, withheld = self._expected(batch, observations), np.empty(len(slots), np.int64)
            gaps = np.zeros(len(slots), np.bool_) if gaps is None else gaps
            withhold(clocks, slots, is_expected, gaps, withheld)
        if gaps is None or is_expected is None:
            update = group.bank.update(rows, vectors, times, gaps, self._trace)
        else:
            given = np.flatnonzero(~is_expected)
            accepts = self._accepts(batch, observations, given)
            own = rows[given], vectors[given], times[given], gaps[given]
            update = spread(group.bank.update(*own, self._trace, accepts), given, len(rows))
            applied.expected += len(rows) - len(given)
        applied.add_scores(update.d2)
        for at, alarm in update.alarms:
            event, slot = at if sources is None else sources.item(at), slots.item(at)
            alarm = _counted_on(alarm, int(clocks["withheld"][slot] if withheld is None else withheld[at]))
            position, key = events.positions.item(event), events.keys[event]
            applied.findings.append(Finding(position, slot, key, alarm, times.item(at), names_of(slot)))
        if self._trace:
            shaded = np.zeros(len(slots), np.bool_) if is_expected is None else is_expected
            applied.traces.append(_trace(batch, slots, times, vectors, update, shaded))

    def _expected(self, batch: Batch, observations: Observations) -> Flags:
        events, times, length = batch.events, observations.times, self.rules.interval
        sources = np.arange(len(times)) if observations.sources is None else observations.sources
        is_expected = self.schedule.covers(times, length, keys_at := _keys_at(events, sources))
        if batch.added:
            is_expected |= batch.added.covers(times, length, keys_at, events.positions[sources])
        return is_expected

    def _accepts(self, batch: Batch, observations: Observations, given: Ints) -> list[int]:
        """Which of the given observations are their keys' first after a period with `accept`."""
        of_added = batch.added and batch.added.accepted_at
        if not (len(given) and (self.schedule.accepts or of_added)):
            return []
        sources = given if observations.sources is None else observations.sources[given]
        times, slots, keys_at = (
            observations.times[given],
            batch.slots[sources],
            _keys_at(batch.events, sources),
        )
        ends, accepted, firsts = self.schedule.accepted_at(times, keys_at), batch.clocks["accepted"], []
        if of_added:
            ends = np.maximum(ends, of_added(times, keys_at, batch.events.positions[sources]))
        for at in np.flatnonzero(ends > accepted[slots]).tolist():
            if ends[at] > accepted[slots[at]]:
                accepted[slots[at]] = ends[at]
                firsts.append(at)
        return firsts


def _keys_at(events: Events, sources: Ints) -> KeysAt:
    def keys_at(indices: Ints) -> list[str]:
        keys = list(map(events.keys.__getitem__, sources[indices].tolist()))
        return list(map({key: key_text(key) for key in set(keys)}.__getitem__, keys))

    return keys_at


def _trace(batch: Batch, slots: Ints, times: Ints, rows: Floats, update: Update, is_expected: Flags) -> Trace:
    plan = batch.group.plan
    names = {slot: batch.names_of(slot) for slot in np.unique(slots).tolist()}
    bands = {
        curve.column: Band(*band, {driver: rows[:, driver] for driver in curve.drivers})
        for curve, band in zip(plan.roles.curves, update.bands, strict=True)
    }
    limits = {bound.column: (bound.low, bound.high) for bound in plan.roles.bounds}
    return Trace(
        slots, times, rows[:, : plan.dim], update.d2, update.charts, is_expected, names, bands, limits
    )


def _counted_on(alarm: Alarm, withheld: int) -> Alarm:
    """Its indices count the observations that the detector never saw, too."""
    return (
        replace(alarm, index=alarm.index + withheld, start_index=alarm.start_index + withheld)
        if withheld
        else alarm
    )
