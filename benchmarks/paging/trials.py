"""Recordings and simulations in one form: rows, the spans that should page, and the rows that shouldn't.

A recording is a gzipped CSV file, whose first column may be `time`, in FOLDER/incidents/SOURCE,
FOLDER/feeds/ordinary or FOLDER/nab. A source's labels.json has each file's `labelled_from`, and its
`incidents` as first and end rows. NAB's are in windows.json.
"""

import gzip
import json
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.paging import faults, routines
from benchmarks.paging.situations import SITUATIONS, Situation, Spans
from chasm_stream.evaluation.processes import Floats

ORDINARY, SIMULATED, ROUTINE = "ordinary", "simulated", "routine"

_LEARNING = 1000
_SHORTEST, _EARLY, _LATE, _IN_TIME = 3, 2, 24, 2000  # rows
_PAGES_AN_INCIDENT = 2


@dataclass
class Trial:
    source: str
    name: str
    values: Floats
    times: np.ndarray | None
    wanted: Spans
    unlabelled: np.ndarray  # a flag for each row
    incidents: Spans = field(default_factory=list)  # all of them, whole
    cases: list[faults.Case] = field(
        default_factory=list
    )  # each replaces some rows, in a copy of the detector

    def found(self, pages: Collection[int]) -> list[bool]:
        return [any(start <= row < end for row in pages) for start, end in self.wanted]

    def should_be_quiet(self) -> np.ndarray:
        """Unlabelled rows, and those of an incident that has had its time to page."""
        late = [(start + _IN_TIME, end) for start, end in self.incidents]
        return self.unlabelled | _flags(len(self.values), late)

    def strays(self, pages: Collection[int]) -> int:
        """Unlabelled pages, and those beyond an incident's second."""
        repeats = (
            sum(start <= row < end for row in pages) - _PAGES_AN_INCIDENT for start, end in self.incidents
        )
        return int(self.unlabelled[list(pages)].sum()) + sum(max(each, 0) for each in repeats)


@cache
def load(path: Path) -> tuple[Floats, np.ndarray | None]:
    cells = np.array([line.split(",") for line in gzip.decompress(path.read_bytes()).decode().splitlines()])
    times = cells[1:, 0].astype("datetime64[ms]") if cells[0, 0] == "time" else None
    numbers = cells[1:, int(times is not None) :]
    return np.where(numbers == "", "nan", numbers).astype(float), times


def labelled(folder: Path, without: Sequence[str] = ()) -> Iterator[Trial]:
    for labels in sorted(folder.glob("incidents/*/labels.json")):
        for name, label in (
            json.loads(labels.read_text()).items() if labels.parent.name not in without else ()
        ):
            values, times = load(labels.with_name(name))
            first, spans = max(label["labelled_from"], _LEARNING), _joined(label["incidents"])
            incidents = [(max(start - _EARLY, 0), end + _LATE) for start, end in spans]
            wanted = [
                (max(start - _EARLY, first), min(end + _LATE, start + _IN_TIME, len(values)))
                for start, end in spans
                if start >= first and end - start >= _SHORTEST
            ]
            unlabelled = ~_flags(len(values), [(0, first), *incidents])
            counted = [(max(start, first), end) for start, end in incidents]
            yield Trial(labels.parent.name, name, values, times, wanted, unlabelled, counted)


def ordinary(folder: Path, seed: int, kinds: dict[str, faults.Fault], each: int) -> Iterator[Trial]:
    rng = np.random.default_rng(seed)
    for path in sorted(folder.glob("feeds/ordinary/*.csv.gz")):
        values, times = load(path)
        cases = sorted(faults.cases(values, kinds, each, rng), key=lambda case: case.start)
        yield Trial(
            ORDINARY, path.name, values, times, [], np.arange(len(values)) >= faults.LEARNING, [], cases
        )


def situation(name: str, given: Situation) -> Trial:
    return Trial(
        SIMULATED, name, given.values, given.stamps(), given.pages, _flags(len(given.values), given.quiet)
    )


def simulated(seed: int, runs: int) -> Iterator[Trial]:
    for run in range(runs):
        rng = np.random.default_rng([seed, run])
        for name, make in SITUATIONS.items():
            yield situation(name, make(rng))
        for name, make in routines.ROUTINES.items():
            feed, cases = make(rng, 15_000), []
            for fault in routines.FAULTS:
                values, start = routines.spoil(feed, rng, fault, 6000, 110 if name == "Office hours" else 200)
                cases.append(faults.Case(start, fault, 0, values[start:]))
            times = None if run % 2 else routines.clock(15_000)
            quiet, cases = np.arange(15_000) >= faults.LEARNING, sorted(cases, key=lambda case: case.start)
            yield Trial(ROUTINE, name, feed.values, times, [], quiet, [], cases)
        for name, (make, start) in routines.SLOW_CHANGES.items():
            values = make(rng)
            times = None if run % 2 else routines.clock(len(values))
            yield Trial(
                SIMULATED, name, values, times, [(start, len(values))], _flags(len(values), [(3000, start)])
            )


def _flags(rows: int, spans: Spans) -> np.ndarray:
    flags = np.zeros(rows, bool)
    for start, end in spans:
        flags[start:end] = True
    return flags


def _joined(incidents: Spans) -> Spans:
    """Those whose margins meet are one."""
    spans: Spans = []
    for start, end in sorted(incidents):
        if spans and start - spans[-1][1] <= _EARLY + _LATE:
            start, earlier_end = spans.pop()
            end = max(end, earlier_end)
        spans.append((start, end))
    return spans
