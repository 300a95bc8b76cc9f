"""Keeps what the detector saw until the end of the file, when it is known how finely to draw it."""

import math
import pickle
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from chasm_stream.feeds.events import Flags, Floats, Ints, names_of
from chasm_stream.streams.matching import split_by
from chasm_stream.streams.results import Applied, Trace

_MOST_OF_A_SEVERITY = 5000
_CELLS_AT_A_TIME = 1_000_000

Series = tuple[str, str]
"""What it is (reading, low, high, statistic or threshold), and the name of its channel or chart."""


class Channel(NamedTuple):
    drivers: tuple[str, ...]
    limits: tuple[float, float]


class Stretch(NamedTuple):
    """Observations of one key, in order."""

    series: tuple[Series, ...]
    indices: Ints
    times: Ints
    values: Floats
    is_expected: Flags


class Recorder:
    """The observations wait in a temporary file, so memory does not grow with the rows."""

    def __init__(self) -> None:
        self.alarms: list[tuple[int, dict[str, Any]]] = []
        self.alarm_counts: Counter[int] = Counter()
        self.page_counts: Counter[int] = Counter()
        self.channels: dict[int, dict[str, Channel]] = {}  # by slot
        self.observations = np.zeros(0, np.int64)  # by slot
        self.charts: list[str] = []
        self.d2_is_rescaled = False  # the robust profile judges D² as a normal score
        self._severities: Counter[str] = Counter()
        self._spool = tempfile.SpooledTemporaryFile(8 * _CELLS_AT_A_TIME)  # noqa: SIM115 (closed by `stretches`)
        self._batches = 0

    def add(self, applied: Applied, alarms: list[dict[str, Any]]) -> None:
        for finding, alarm in zip(applied.findings, alarms, strict=True):
            self.alarm_counts[finding.slot] += 1
            self.page_counts[finding.slot] += alarm["severity"] == "critical"
            self._severities[alarm["severity"]] += 1
            if self._severities[alarm["severity"]] <= _MOST_OF_A_SEVERITY:
                self.alarms.append((finding.slot, alarm))
        for trace in applied.traces:
            self.add_trace(trace)

    def add_trace(self, trace: Trace) -> None:
        if trace.charts:
            self.charts = list(trace.charts)
            self.d2_is_rescaled |= bool((np.abs(trace.charts["spectrum"][0] - trace.d2) > 0).any())
        indices, alike = self._indices(trace.slots), defaultdict(list)
        for slot, names in trace.names.items():
            alike[names].append(slot)
        for names, slots in alike.items():
            channels, columns = _named(trace, names or names_of(trace.values.shape[1]))
            self.channels |= dict.fromkeys(slots, channels)
            own = np.isin(trace.slots, slots)
            rows = (
                trace.slots,
                indices,
                trace.times,
                np.column_stack(list(columns.values())),
                trace.is_expected,
            )
            pickle.dump((tuple(columns), [each[own] for each in rows]), self._spool)
            self._batches += 1

    def stretches(self) -> Iterator[tuple[int, Stretch]]:
        """Yield all that was recorded, with its slots. This can be called only once."""
        waiting: dict[tuple[Series, ...], list[Any]] = defaultdict(list)
        cells = 0
        with self._spool as spool:
            spool.seek(0)
            for left in reversed(range(self._batches)):
                series, batch = pickle.load(spool)
                waiting[series].append(batch)
                cells += len(series) * len(batch[0])
                # Batches are joined, because with a thousand keys each has only a few rows of one.
                while waiting and (cells > _CELLS_AT_A_TIME or not left):
                    series, batches = waiting.popitem()
                    slots, *rows = (np.concatenate(column) for column in zip(*batches, strict=True))
                    cells -= len(series) * len(slots)
                    for own in split_by(slots):
                        yield slots.item(own[0]), Stretch(series, *(each[own] for each in rows))

    def _indices(self, slots: Ints) -> Ints:
        """The place of each observation among those of its key."""
        counts = np.bincount(slots, minlength=len(self.observations))
        before = np.pad(self.observations, (0, len(counts) - len(self.observations)))
        self.observations, indices = before + counts, np.empty_like(slots)
        order = np.argsort(slots, kind="stable")
        indices[order] = np.arange(len(slots)) + (before + counts - counts.cumsum())[slots[order]]
        return indices


def _named(trace: Trace, names: tuple[str, ...]) -> tuple[dict[str, Channel], dict[Series, Floats]]:
    channels, columns = {}, {}
    for column, (name, readings) in enumerate(zip(names, trace.values.T, strict=False)):
        drivers: dict[str, Floats] = {}
        if band := trace.bands.get(column):
            drivers = {names[place]: values for place, values in band.drivers.items()}
            columns["low", name], columns["high", name] = (
                band.expected - band.margin,
                band.expected + band.margin,
            )
        columns |= {("reading", its): values for its, values in {name: readings, **drivers}.items()}
        channels[name] = Channel(tuple(drivers), trace.limits.get(column, (-math.inf, math.inf)))
    for name, (statistic, threshold) in trace.charts.items():
        columns["statistic", name], columns["threshold", name] = statistic, threshold
    return channels, columns
