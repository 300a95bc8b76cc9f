"""Named channels, a minute apart, through the code that `detect` and a worker share."""

from itertools import pairwise

import numpy as np

from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.feeds.events import Events
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.streams.table import Streams

START, MINUTE = np.datetime64("2025-01-06T00:00", "ns"), np.timedelta64(1, "m")


def time_of(row):
    return f"{(START + row * MINUTE).astype('datetime64[s]')}Z"


def wobble(rng, rows, memory):
    """An autoregression of variance 1."""
    series = rng.normal(size=rows)
    for i in range(1, rows):
        series[i] = memory * series[i - 1] + np.sqrt(1 - memory**2) * series[i]
    return series


class Key:
    def __init__(self, **settings):
        self.slot, self.row, self.alarms, self.traces = None, 0, [], []
        self.restart(**settings)

    def restart(self, **settings):
        """From the key's saved state, with these settings."""
        feed = {name: settings.pop(name) for name in [*settings] if name in FeedSettings.model_fields}
        saved = self.slot is not None and self.state()
        self.streams = Streams(FeedSettings(**feed), DetectorSettings(**settings), trace=True)
        self.slot = self.streams.load(saved, b"k") if saved else None
        return self

    def send(self, channels, until=None, cuts=()):
        """The rows from the next one on, of channels that all start at row 0."""
        values = np.column_stack(list(channels.values())).astype(float)[:until]
        for start, end in pairwise([self.row, *cuts, len(values)]):
            rows = np.arange(start, end)
            times, zeros = (START + rows * MINUTE).astype(np.int64), np.zeros_like(rows)
            events = Events(
                rows, [b"k"] * len(rows), times, zeros == 0, [tuple(channels)], zeros, values[rows]
            )
            self.slot = self.streams.open(events, 0) if self.slot is None else self.slot
            applied = self.streams.apply(zeros + self.slot, events)
            assert not applied.rejects
            self.traces += applied.traces
            self.alarms += [self.streams.record(each, {"row": each.position}) for each in applied.findings]
        self.row = len(values)
        return self

    def skip(self, rows):
        self.row += rows
        return self

    def state(self):
        return self.streams.dump(self.slot)

    def describe(self):
        return self.streams.describe(self.slot)

    def pages(self, start=0, end=np.inf):
        return [
            each for each in self.alarms if each["severity"] == "critical" and start <= row_of(each) < end
        ]

    def endings(self, page):
        return [(row_of(each), each["outcome"]) for each in self.alarms if each["ends"] == page["id"]]


def row_of(alarm):
    return alarm["source"]["row"]


def blamed(alarms):
    return [alarm["channels"][0]["name"] for alarm in alarms]
