"""Keeps what the detector saw until the end of the file, when it is known how finely to draw it."""

import pickle
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np

from chasm_stream.feeds.events import Flags, Floats, Ints
from chasm_stream.streams.matching import split_by
from chasm_stream.streams.results import Applied

_MOST_OF_A_SEVERITY = 5000
_CELLS_AT_A_TIME = 1_000_000


class Stretch(NamedTuple):
    """Consecutive observations of one key."""

    slot: int
    first_index: int
    times: Ints
    series: Floats  # the channels, then each chart's statistic and threshold
    is_expected: Flags


class Recorder:
    """The observations wait in a temporary file, so memory does not grow with the rows."""

    def __init__(self) -> None:
        self.alarms: list[tuple[int, dict[str, Any]]] = []
        self.alarm_counts: Counter[int] = Counter()
        self.page_counts: Counter[int] = Counter()
        self._severities: Counter[str] = Counter()
        self.charts: list[str] = []
        self.d2_is_rescaled = False  # the robust profile judges D² as a normal score
        self._spool: IO[bytes] | None = None
        self._batches = 0

    def add(self, applied: Applied, alarms: list[dict[str, Any]]) -> None:
        for finding, alarm in zip(applied.findings, alarms, strict=True):
            self.alarm_counts[finding.slot] += 1
            self.page_counts[finding.slot] += alarm["severity"] == "critical"
            self._severities[alarm["severity"]] += 1
            if self._severities[alarm["severity"]] <= _MOST_OF_A_SEVERITY:
                self.alarms.append((finding.slot, alarm))
        for trace in applied.traces:
            self.charts = list(trace.charts)
            judged = trace.charts["spectrum"][0]
            self.d2_is_rescaled |= bool((np.abs(judged - trace.d2) > 0).any())
            lines = [line for pair in trace.charts.values() for line in pair]
            self._spool = self._spool or tempfile.TemporaryFile()  # noqa: SIM115 (closed by `stretches`)
            series = np.column_stack([trace.values, *lines])
            pickle.dump((trace.slots, trace.times, series, trace.is_expected), self._spool)
            self._batches += 1

    def stretches(self) -> Iterator[Stretch]:
        """All that was recorded, each key's part in order. Can be called once."""
        seen: Counter[int] = Counter()
        for slots, times, series, is_expected in self._large_batches():
            for indices in split_by(slots):
                slot = slots.item(indices[0])
                yield Stretch(slot, seen[slot], times[indices], series[indices], is_expected[indices])
                seen[slot] += len(indices)

    def _large_batches(self) -> Iterator[list[Any]]:
        """Joined, because with a thousand keys a batch has only a few rows of each."""
        if self._spool is None:
            return
        with self._spool as spool:
            spool.seek(0)
            by_width: dict[int, list[Any]] = defaultdict(list)
            cells = 0
            for left in reversed(range(self._batches)):
                batch = pickle.load(spool)
                by_width[batch[2].shape[1]].append(batch)
                cells += batch[2].size
                if cells > _CELLS_AT_A_TIME or not left:
                    # A key can only get wider, so narrowest first keeps its observations in order.
                    for width in sorted(by_width):
                        yield [np.concatenate(column) for column in zip(*by_width.pop(width), strict=True)]
                    cells = 0
