"""A key's readings as the detector saw them, with alarms placed on them, in the report's encoding."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from chasm_stream.console.alarm import Alarm
from chasm_stream.detector.errors import SnapshotError
from chasm_stream.feeds.events import Events
from chasm_stream.kafka.records import read_snapshot
from chasm_stream.periods.period import Period
from chasm_stream.periods.schedule import nanoseconds_of
from chasm_stream.report.drawing import Drawing, involved
from chasm_stream.report.recorder import Recorder
from chasm_stream.settings.loading import Settings
from chasm_stream.streams.backtest import Backtest
from chasm_stream.streams.results import Trace
from chasm_stream.streams.timing.resampling import LONGEST_FILL

_MOST_POINTS = 3000


@dataclass
class Picture:
    """`content` is None when there is nothing to draw. The notes say what is missing, and why."""

    content: dict[str, Any] | None = None
    notes: list[str] = field(default_factory=list)


class Observations:
    """The events go through a worker's own clock, resampler and channel matching."""

    def __init__(
        self, settings: Settings, events: Events, alarms: Sequence[Alarm], added: Iterable[Period] = ()
    ) -> None:
        feed = settings.feed
        is_filled = any(its.fill != "none" for its in feed.under_each_rule())
        if is_filled and feed.resample and feed.max_gap == "auto":
            # Without the other keys, this one's silence would pass for an outage of the whole feed.
            feed = feed.model_copy(update={"max_gap": feed.resample * LONGEST_FILL})
        backtest = Backtest(feed, settings.detector, "", trace=True, added=added)
        spans = {
            alarm.id: events.positions.searchsorted(alarm.place.offset + np.arange(2)).tolist()
            for alarm in alarms
        }
        # Cutting at each alarm's message tells which observations came of it.
        traces: list[Trace] = []
        counts = {0: 0}
        for start, stop in pairwise(sorted({0, len(events), *chain(*spans.values())})):
            applied, _ = backtest.apply(events.take(np.arange(start, stop)))
            traces += applied.traces
            counts[stop] = counts[start] + applied.observations
        times = [time for alarm in alarms if (time := alarm.record.time)]
        if backtest.streams.fills and times:
            traces += backtest.fill_through(nanoseconds_of(max(times))).traces
        self._streams, self._traces, self._alarms = backtest.streams, traces, alarms
        self.count = backtest.observations
        self.places: dict[str, int] = {}
        seconds = np.concatenate([[], *(trace.times / 1e9 for trace in traces)])
        for alarm in alarms:
            # If no observation of the alarm's message has its time, the input is not what it was.
            on_time = np.abs(seconds - alarm.time) < (2e-6 if alarm.record.time else np.inf)
            places = [place for place in range(*(counts[cut] for cut in spans[alarm.id])) if on_time[place]]
            if not places and backtest.streams.fills and alarm.record.time:
                # With `fill`, another key's message may have raised the alarm.
                places = np.flatnonzero(on_time)[:1].tolist()
            if places:
                self.places[alarm.id] = places[-1]

    def expect_as_learned(self, key: bytes, snapshot: bytes) -> None:
        """These few observations teach a curve too little, so bands come from the key's checkpoint."""
        try:
            slot = self._streams.load(read_snapshot(key, snapshot)[1], key)
        except SnapshotError:
            slot = None
        for trace in filter(attrgetter("bands"), self._traces):
            (names,) = (its or () for its in trace.names.values())
            readings = dict(zip(names, trace.values.T, strict=False))
            readings |= {names[at]: its for band in trace.bands.values() for at, its in band.drivers.items()}
            learned = {} if slot is None else self._streams.bands_of(slot, readings)
            for column, band in trace.bands.items():
                band.expected[:], band.margin[:] = learned.get(names[column], (np.nan, np.nan))

    def content(self, chosen: Alarm | None, before: int, after: int) -> dict[str, Any]:
        """Draw the observations around the chosen alarm, or else around the last observation."""
        recorder = Recorder()
        for trace in self._traces:
            recorder.add_trace(trace._replace(charts={}))
        pages_first = sorted(self._alarms, key=lambda alarm: not alarm.is_page)
        wanted = involved(alarm.whole() for alarm in ([chosen] if chosen else pages_first))
        (channels,) = recorder.channels.values()
        drawing = Drawing(channels, wanted)
        centre = self.places[chosen.id] if chosen else self.count - 1
        drawing.add_view(first := max(centre - before, 0), min(centre + after + 1, self.count), _MOST_POINTS)
        for _, stretch in recorder.stretches():
            drawing.add(stretch)
        marks = [self._mark(alarm) for alarm in self._alarms if self.places.get(alarm.id, -1) >= first]
        return {"key": drawing.content(), "marks": marks}

    def _mark(self, alarm: Alarm) -> dict[str, Any]:
        record, place = alarm.record, self.places[alarm.id]
        shown = record.model_dump(include={"id", "kind", "severity", "summary", "channels"})
        return shown | {"index": place, "start": {"index": place - (record.index - record.start.index)}}
