"""Events of one group of keys, through the clock or the resampler and into the detector."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chasm_stream.detector.bank import Update
from chasm_stream.detector.withholding import Expected, compile_tally, update_outside_periods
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
        self.may_withhold = bool(schedule)  # or some key has been in a period
        self.schedule, self._trace = schedule, trace
        # Compile now, and not while a consumer group waits.
        nothing, clocks = np.zeros(0, np.int64), np.zeros(0, CLOCK)
        list(
            observe(self.rules, clocks, np.zeros((0, 1), CHANNEL), nothing, nothing, Events.of([]), Applied())
        )
        compile_tally(clocks)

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
        vectors, expected = group.plan.rows_of(vectors), None
        self.may_withhold |= added is not None
        if self.may_withhold:
            expected = self._expected(batch, observations)
            own = [rows, vectors, times, np.zeros(len(slots)) if gaps is None else gaps]
            update, _ = update_outside_periods(group.bank, clocks, slots, expected, own, self._trace)
            applied.expected += int(np.count_nonzero(expected.is_covered))
        else:
            update = group.bank.update(rows, vectors, times, gaps, self._trace)
        applied.add_scores(update.d2)
        for at, alarm in update.alarms:
            event, slot = at if sources is None else sources.item(at), slots.item(at)
            position, key = events.positions.item(event), events.keys[event]
            applied.findings.append(Finding(position, slot, key, alarm, times.item(at), names_of(slot)))
        if self._trace:
            shaded = expected.is_covered if expected else np.zeros(len(slots), np.bool_)
            applied.traces.append(_trace(batch, slots, times, vectors, update, shaded))

    def _expected(self, batch: Batch, observations: Observations) -> Expected:
        events, times, length = batch.events, observations.times, self.rules.interval
        sources = np.arange(len(times)) if observations.sources is None else observations.sources
        keys_at, positions = _keys_at(events, sources), events.positions[sources]
        is_covered = self.schedule.covers(times, length, keys_at)
        accepted_at = self.schedule.accepted_at(times, keys_at)
        if batch.added:
            is_covered |= batch.added.covers(times, length, keys_at, positions)
            accepted_at = np.maximum(accepted_at, batch.added.accepted_at(times, keys_at, positions))
        return Expected(is_covered, accepted_at)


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
