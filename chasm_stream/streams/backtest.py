"""A file's events through the same `Streams` as a worker's."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import compress, repeat
from typing import Any

import numpy as np

from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.feeds.events import Events, Ints
from chasm_stream.feeds.reasons import Reject
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.periods.period import Period
from chasm_stream.periods.schedule import Schedule
from chasm_stream.streams.context import AddedPeriods, Context
from chasm_stream.streams.errors import Refused
from chasm_stream.streams.results import Applied, Finding
from chasm_stream.streams.table import Streams
from chasm_stream.streams.timing.watermark import Watermark


class Backtest:
    def __init__(
        self,
        feed: FeedSettings,
        detector: DetectorSettings,
        file: str | Callable[[int], tuple[str, int]],
        trace: bool = False,
        added: Iterable[Period] = (),
    ) -> None:
        self.streams = Streams(feed, detector, trace=trace)
        self.slots: dict[bytes, int] = {}
        self.observations = self.alarms = self.pages = self.held_back = self.gaps = self.clock_resets = 0
        self.expected = 0
        self.grace = detector.grace
        self._place = (lambda row: (file, row)) if isinstance(file, str) else file
        self.feed = feed
        self._context = Context(Watermark(), self.slots, added=_as_added(Schedule(added)))
        self._alarmed: set[int] = set()
        # Told of every finding, even one that `min_severity` leaves without a record.
        self.listener: Callable[[Finding, dict[str, Any] | None], None] = lambda *_: None

    def apply(self, events: Events) -> tuple[Applied, list[dict[str, Any]]]:
        """Apply events whose positions are row numbers, and give the alarms as records.

        Alarms below `min_severity` are left out, of the findings too.
        """
        row = events.positions.item
        # Findings come in order of position, and the rows of a sorted file are in no such order.
        events = replace(events, positions=np.arange(len(events)))
        slots, refusals = self._find_slots(events)
        applied = self.streams.apply(slots, events, self._context)
        applied.rejects = [r._replace(position=row(r.position)) for r in refusals + applied.rejects]
        applied.skips = [skip._replace(position=row(skip.position)) for skip in applied.skips]
        self.observations += applied.observations
        self.gaps += applied.gaps
        self.expected += applied.expected
        self.clock_resets += len(applied.clock_resets)
        self._alarmed.update(finding.slot for finding in applied.findings)
        records = [
            self.streams.record(f, dict(zip(("file", "row"), self._place(row(f.position)), strict=True)))
            for f in applied.findings
        ]
        for finding, record in zip(applied.findings, records, strict=True):
            self.listener(finding, record)
        applied.findings = list(compress(applied.findings, records))
        alarms = list(filter(None, records))
        self.alarms += len(alarms)
        self.pages += sum(alarm["severity"] == "critical" for alarm in alarms)
        self.held_back += len(records) - len(alarms)
        return applied, alarms

    def fill_through(self, time: int) -> Applied:
        """Close the intervals up to the one that holds `time`, as other keys' events would have."""
        applied = Applied()
        for key, slot in self.slots.items():
            applied.add(self.streams.fill_through(slot, key, time, self._context.added))
        self.observations += applied.observations
        return applied

    def keys_never_armed(self) -> int:
        quiet = np.array([slot for slot in self.slots.values() if slot not in self._alarmed], np.int64)
        return int(np.count_nonzero(~self.streams.status(quiet).armed))

    def _find_slots(self, events: Events) -> tuple[Ints, list[Reject]]:
        """Opens new keys. An event that is refused gets a negative slot."""
        keys, refusals = events.keys, []
        if keys and keys[0] in self.slots and keys[0] == keys[-1] and keys.count(keys[0]) == len(keys):
            return np.full(len(keys), self.slots[keys[0]]), []
        slots = np.fromiter(map(self.slots.get, keys, repeat(-1)), np.int64, len(keys))
        for i in np.flatnonzero(slots < 0).tolist():
            try:
                if keys[i] not in self.slots:
                    self.slots[keys[i]] = self.streams.open(events, i)
                slots[i] = self.slots[keys[i]]
            except Refused as error:
                refusals.append(Reject(i, error.reason, error.detail))
        return slots, refusals


def _as_added(schedule: Schedule) -> AddedPeriods | None:
    added = AddedPeriods(
        lambda times, length, keys_at, _: schedule.covers(times, length, keys_at),
        lambda times, keys_at, _: schedule.accepted_at(times, keys_at),
    )
    return added if schedule else None
