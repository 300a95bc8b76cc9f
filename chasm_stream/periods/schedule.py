"""Which observations fall in expected periods."""

import fnmatch
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from chasm_stream.periods.moments import FIRST_YEAR, LAST_YEAR, Span
from chasm_stream.periods.period import Period

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
KeysAt = Callable[[Ints], Sequence[str]]
"""Gives the keys of the observations with these indices."""

NEVER = -(2**63)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LATEST = 2**63 - 1
# Recurrences are worked out in blocks of time, and only where observations are.
_BLOCK = timedelta(days=32)
_BLOCK_NANOSECONDS = _BLOCK // timedelta(microseconds=1) * 1000
_FIRST_BLOCK, _LAST_BLOCK = (
    (datetime(year, 1, 1, tzinfo=UTC) - _EPOCH) // _BLOCK for year in (FIRST_YEAR, LAST_YEAR + 1)
)
_MOST_BLOCKS = 512
_LOOK_BACK = 12 * _BLOCK_NANOSECONDS


def nanoseconds_of(moment: datetime) -> int:
    return min(max((moment - _EPOCH) // timedelta(microseconds=1) * 1000, -_LATEST), _LATEST)


class Timetable:
    """The occurrences of periods that have the same keys."""

    def __init__(self, periods: Sequence[Period]) -> None:
        patterns = periods[0].keys
        self._pattern = re.compile("|".join(map(fnmatch.translate, patterns))) if patterns else None
        self._recurring = [period.occurrences for period in periods if period.occurrences]
        self._single = _as_array(period.span() for period in periods if not period.occurrences)
        self._blocks: dict[int, Ints] = {}
        self._merge()

    def is_for(self, key: str) -> bool:
        return not self._pattern or bool(self._pattern.match(key))

    def covered(self, times: Ints, length: int, keys_at: KeysAt) -> Ints:
        """The indices of the observations that overlap a period. Each lasts `length` from its time."""
        lasts = times + max(length - 1, 0)
        return self._of_own_keys(np.flatnonzero(self._latest_ends(times, lasts) > times), keys_at)

    def latest_ends(self, times: Ints, keys_at: KeysAt) -> Ints:
        """This is like `Schedule.latest_ends`, for one timetable."""
        firsts = np.maximum(times, NEVER + _LOOK_BACK) - _LOOK_BACK
        ends, own = self._latest_ends(firsts, times), np.full(len(times), NEVER)
        recent = self._of_own_keys(np.flatnonzero(ends > firsts), keys_at)
        own[recent] = ends[recent]
        return own

    def _of_own_keys(self, indices: Ints, keys_at: KeysAt) -> Ints:
        if not (self._pattern and len(indices)):
            return indices
        keys = keys_at(indices)
        verdicts = {key: self.is_for(key) for key in set(keys)}
        return indices[np.fromiter(map(verdicts.__getitem__, keys), np.bool_, len(keys))]

    def _latest_ends(self, firsts: Ints, lasts: Ints) -> Ints:
        """The latest end among the spans that began by each of `lasts`, if it is after its `firsts`."""
        if self._recurring and len(firsts):
            self._load(firsts // _BLOCK_NANOSECONDS, lasts // _BLOCK_NANOSECONDS)
        return self._ends[self._starts.searchsorted(lasts, "right") - 1]

    def _load(self, firsts: Ints, lasts: Ints) -> None:
        reach = int((lasts - firsts).max())
        starts = [firsts.item(0)] if firsts.min() == firsts.max() else np.unique(firsts).tolist()
        needed = {start + step for start in starts for step in range(reach + 1)}
        if not (missing := needed - self._blocks.keys()):
            return
        if len(self._blocks) > _MOST_BLOCKS:
            self._blocks = {block: spans for block, spans in self._blocks.items() if block in needed}
        for block in missing:
            since = _EPOCH + block * _BLOCK
            sources = self._recurring if _FIRST_BLOCK <= block <= _LAST_BLOCK else ()
            self._blocks[block] = _as_array(span for each in sources for span in each(since, since + _BLOCK))
        self._merge()

    def _merge(self) -> None:
        spans = np.concatenate([[[NEVER, NEVER]], self._single, *self._blocks.values()])
        spans = spans[np.argsort(spans[:, 0])]
        # Each end is the latest so far, so the last period to have started tells whether any lasts.
        self._starts, self._ends = spans[:, 0].copy(), np.maximum.accumulate(spans[:, 1])


def _as_array(spans: Iterable[Span]) -> Ints:
    ends = [(nanoseconds_of(start), nanoseconds_of(end)) for start, end in spans if start < end]
    return np.array(ends, np.int64).reshape(-1, 2)


class Schedule:
    def __init__(self, periods: Iterable[Period], zone: tzinfo | None = None) -> None:
        """`zone` is that of the times that name none, in periods that have none of their own."""
        if zone:
            periods = [Period(period.written, zone) for period in periods]
        alike: dict[tuple[tuple[str, ...], bool], list[Period]] = {}
        for period in periods:
            alike.setdefault((period.keys, period.accepts), []).append(period)
        timetables = {sort: Timetable(members) for sort, members in alike.items()}
        self._timetables = list(timetables.values())
        self._accepting = [timetable for (_, accepts), timetable in timetables.items() if accepts]

    def __bool__(self) -> bool:
        return bool(self._timetables)

    def covers(self, times: Ints, length: int, keys_at: KeysAt) -> Flags:
        covered = np.zeros(len(times), np.bool_)
        for timetable in self._timetables:
            covered[timetable.covered(times, length, keys_at)] = True
        return covered

    def latest_ends(self, times: Ints, keys_at: KeysAt) -> Ints:
        """Return, for each observation, the end of its key's latest period that has begun, or NEVER.

        Periods that ended more than a year before it don't count.
        """
        return latest_of(self._timetables, times, keys_at)

    def accepted_at(self, times: Ints, keys_at: KeysAt) -> Ints:
        """This is like `latest_ends`, among the periods with `accept`."""
        return latest_of(self._accepting, times, keys_at)


def latest_of(timetables: Iterable[Timetable], times: Ints, keys_at: KeysAt) -> Ints:
    ends = np.full(len(times), NEVER)
    for timetable in timetables:
        np.maximum(ends, timetable.latest_ends(times, keys_at), out=ends)
    return ends
