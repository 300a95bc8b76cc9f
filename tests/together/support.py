"""Events by hand, and the rows that they give."""

from collections import defaultdict

import numpy as np

from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.feeds.events import Event, Events, names_of
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.streams.backtest import Backtest
from chasm_stream.together.gathering import Together, gathered
from chasm_stream.together.rows import events_of as rows_as_events

START = 1_700_006_400  # a midnight
YEAR = 365 * 86_400


def events_of(readings, first=0):
    """Readings are (key, seconds after START, a number or {channel: number})."""
    named = [(key, time, its if isinstance(its, dict) else {"x": its}) for key, time, its in readings]
    return Events.of(
        [
            Event(
                position,
                key.encode(),
                round((START + time) * 1000) * 10**6,
                True,
                tuple(its),
                [*its.values()],
            )
            for position, (key, time, its) in enumerate(named, first)
        ]
    )


def table(values, step=10, prefix="k"):
    """Readings of a key for each column, without those that are NaN."""
    return [
        (f"{prefix}{k}", row * step, value)
        for row, line in enumerate(np.asarray(values).tolist())
        for k, value in enumerate(line)
        if value == value
    ]


class Gatherer:
    def __init__(self, detector=None, **settings):
        self.settings = FeedSettings(**{"resample": 10} | settings), DetectorSettings(**detector or {})
        self.together = Together(*self.settings)
        self.rows, self.order, self.skips, self.rejects = defaultdict(list), [], [], []
        self.sent = self.late = 0

    def send(self, readings):
        result = self.together.add(events_of(readings, self.sent))
        self.sent += len(readings)
        self.skips += result.skips
        self.rejects += result.rejects
        self.late += result.late
        events = result.events
        for i, key in enumerate(events.keys):
            values = zip(names_of(events.layout(i)), events.values[i].tolist(), strict=False)
            row = {name: value if value == value else None for name, value in values}
            self.rows[key.decode()].append((events.times.item(i) // 10**9 - START, row))
            self.order.append((key, events.positions.item(i)))
        return self

    def restart(self, **changes):
        if changes:
            self.settings = FeedSettings(**{"resample": 10} | changes), self.settings[1]
        self.together = Together(*self.settings, self.together.dump())
        return self

    def times(self, key):
        return [time for time, _ in self.rows[key]]

    def column(self, key, name):
        return np.array([row.get(name) for _, row in self.rows[key]], float)


def alarms_of(values, step=60, **settings):
    """Of a key for each column, or each name. A fault's rows are the alarms' `row`."""
    keys = list(values) if isinstance(values, dict) else [f"k{k}" for k in range(values.shape[1])]
    values = np.column_stack(list(values.values())) if isinstance(values, dict) else values
    rows, columns = np.nonzero(np.isfinite(values))
    times, keys = (START + rows * step) * 10**9, [keys[column].encode() for column in columns]
    events = rows_as_events(keys, times, rows, ("power",), values[rows, columns, None])
    feed, detector = FeedSettings(resample=step, **settings), DetectorSettings()
    backtest = Backtest(feed, detector, "")
    found = [alarm for batch in gathered([events], feed, detector) for alarm in backtest.apply(batch)[1]]
    return [alarm | {"row": alarm["source"]["row"]} for alarm in found]
