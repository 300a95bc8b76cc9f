"""A key's readings as the detector saw them, with alarms placed on them, in the report's encoding."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise
from typing import Any

import numpy as np

from chasm_stream.console.alarm import Alarm
from chasm_stream.feeds.events import Events
from chasm_stream.periods.period import Period
from chasm_stream.periods.schedule import nanoseconds_of
from chasm_stream.report.content import channel_names, most_involved
from chasm_stream.report.recorder import Stretch
from chasm_stream.report.view import View
from chasm_stream.settings.loading import Settings
from chasm_stream.streams.backtest import Backtest
from chasm_stream.streams.results import Trace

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
        backtest = Backtest(settings.feed, settings.detector, "", trace=True, added=added)
        spans = {
            alarm.record.id: events.positions.searchsorted(alarm.record.source.offset + np.arange(2)).tolist()
            for alarm in alarms
        }
        # Cutting at each alarm's message tells which observations came of it.
        traces: list[Trace] = []
        counts = {0: 0}
        for start, stop in pairwise(sorted({0, len(events), *chain(*spans.values())})):
            applied, _ = backtest.apply(events.take(np.arange(start, stop)))
            traces += applied.traces
            counts[stop] = counts[start] + applied.observations
        timed = [(alarm.record.id, alarm.record.time) for alarm in alarms if alarm.record.time]
        if fills := backtest.streams.fills and timed:
            traces += backtest.fill_through(max(nanoseconds_of(time) for _, time in timed)).traces
        self._traces, self._alarms, self.count = traces, alarms, backtest.observations
        self._seconds = np.concatenate([[], *(trace.times / 1e9 for trace in traces)])
        self.places = {
            alarm.record.id: place
            for alarm in alarms
            for place in range(*(counts[cut] for cut in spans[alarm.record.id]))
            if self._raised(alarm, place)
        }
        # With `fill`, another key's message may have raised the alarm.
        for alarm_id, time in timed if fills else ():
            for place in np.flatnonzero(np.abs(self._seconds - time.timestamp()) < 2e-6)[:1].tolist():
                self.places.setdefault(alarm_id, place)
        slots = backtest.slots.values()
        self._names = [name for slot in slots for name in channel_names(backtest.streams.describe(slot))]

    def content(self, chosen: Alarm | None, before: int, after: int) -> dict[str, Any]:
        """Up to so many observations on each side of the chosen alarm's, or else of the last."""
        shares = {channel.name: channel.share for channel in chosen.record.channels} if chosen else {}
        drawn = most_involved([shares.get(name, 0) for name in self._names])
        centre = self.places[chosen.record.id] if chosen else self.count - 1
        view = View(max(centre - before, 0), min(centre + after + 1, self.count), drawn, _MOST_POINTS)
        first = 0
        for trace in self._traces:
            # The key may have taken on more channels since.
            values = np.full((len(trace.times), len(self._names)), np.nan)
            values[:, : trace.values.shape[1]] = trace.values
            view.add(Stretch(0, first, trace.times, values, trace.is_expected))
            first += len(trace.times)
        return {
            "key": {
                "dimension": len(self._names),
                "channels": [self._names[channel] for channel in drawn],
                "views": [view.encoded()],
            },
            "marks": [self._mark(a) for a in self._alarms if self.places.get(a.record.id, -1) >= view.start],
        }

    def _raised(self, alarm: Alarm, place: int) -> bool:
        """If no observation of the alarm's message has its time, the input is not what it was."""
        time = alarm.record.time
        return time is None or bool(abs(self._seconds[place] - time.timestamp()) < 2e-6)

    def _mark(self, alarm: Alarm) -> dict[str, Any]:
        record, place = alarm.record, self.places[alarm.record.id]
        start = {"index": place - (record.index - record.start.index)}
        return record.model_dump(include={"id", "kind", "severity", "summary"}) | {
            "index": place,
            "start": start,
        }
