"""Which observations fall in expected periods."""

import fnmatch
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from chasm_stream.periods.period import Period

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
KeysAt = Callable[[Ints], Sequence[str]]
"""Gives the keys of the observations with these indices."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LATEST = 2**63 - 1
# A wrong clock mustn't have a daily rule worked out for centuries.
_LAST_YEAR = 2100


def nanoseconds_of(moment: datetime) -> int:
    return min(max((moment - _EPOCH) // timedelta(microseconds=1) * 1000, -_LATEST), _LATEST)


class Timetable:
    """The occurrences of periods that have the same keys, worked out a year at a time."""

    def __init__(self, periods: Sequence[Period]) -> None:
        patterns = periods[0].keys
        self._pattern = re.compile("|".join(map(fnmatch.translate, patterns))) if patterns else None
        self._sources = [period.occurrences() for period in periods]
        self._spans = np.array([[-_LATEST - 1] * 2])
        self._starts = self._ends = self._spans[:, 0]
        self._known_until = -_LATEST - 1

    def is_for(self, key: str) -> bool:
        return not self._pattern or bool(self._pattern.match(key))

    def covered(self, times: Ints, length: int, keys_at: KeysAt) -> Ints:
        """The indices of the observations that overlap a period. Each lasts `length` from its time."""
        lasts = times + max(length - 1, 0)
        if (latest := int(lasts.max(initial=-_LATEST))) >= self._known_until:
            self._extend(latest)
        inside = np.flatnonzero(self._ends[self._starts.searchsorted(lasts, "right") - 1] > times)
        if not (self._pattern and len(inside)):
            return inside
        keys = keys_at(inside)
        verdicts = {key: self.is_for(key) for key in set(keys)}
        return inside[np.fromiter(map(verdicts.__getitem__, keys), np.bool_, len(keys))]

    def _extend(self, time: int) -> None:
        year = min((_EPOCH + timedelta(seconds=time // 10**9)).year + 1, _LAST_YEAR)
        horizon = datetime(max(year, _EPOCH.year), 1, 1, tzinfo=UTC)
        found = [list(map(nanoseconds_of, span)) for source in self._sources for span in source(horizon)]
        self._spans = np.unique([*self._spans, *(span for span in found if span[0] < span[1])], axis=0)
        # Each end is the latest so far, so the last period to have started tells whether any lasts.
        self._starts, self._ends = self._spans[:, 0].copy(), np.maximum.accumulate(self._spans[:, 1])
        self._known_until = nanoseconds_of(horizon) if year < _LAST_YEAR else _LATEST


class Schedule:
    def __init__(self, periods: Iterable[Period]) -> None:
        by_keys: dict[tuple[str, ...], list[Period]] = {}
        for period in periods:
            by_keys.setdefault(period.keys, []).append(period)
        self._timetables = list(map(Timetable, by_keys.values()))

    def __bool__(self) -> bool:
        return bool(self._timetables)

    def covers(self, times: Ints, length: int, keys_at: KeysAt) -> Flags:
        covered = np.zeros(len(times), np.bool_)
        for timetable in self._timetables:
            covered[timetable.covered(times, length, keys_at)] = True
        return covered
