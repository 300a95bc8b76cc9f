"""Skips history that a file holds twice.

A worker tells such history from a clock that was set back by how fast it arrives. A file has no times of
arrival, so here a late row is a repeat if an earlier row had the same key, time and readings.
"""

import os
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from chasm_stream.feeds.decoder import Decoded
from chasm_stream.feeds.events import Events, Flags, Ints
from chasm_stream.feeds.reasons import Skip
from chasm_stream.feeds.rules import Matcher
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.times import NO_TIME, SECOND

_MIXER = 0x2545F4914F6CDD1D
_FEWEST_AMOUNTS = 10
_SMALLEST_PART = 1 << 15


def without_repeats(batches: Iterable[Decoded], settings: FeedSettings, sorts: bool) -> Iterator[Decoded]:
    """`sorts` says that the rows will be sorted, so that a late row that is kept will also be used."""
    has_totals = any(its.aggregate in ("count", "sum") for its in settings.under_each_rule())
    with tempfile.TemporaryFile() as spool:
        history = _History(spool, settings)
        for batch in batches:
            if not (events := batch.events).has_own_time.any():
                yield batch
                continue
            late, repeated = history.judge(events)
            # Two payments may be alike, so a total loses rows only where a varied stretch comes again.
            if sorts and has_totals:
                repeated &= repeated[late].all() and len(np.unique(events.values[late])) >= _FEWEST_AMOUNTS
            if repeated.any():
                skips = batch.skips + [Skip(row, "late") for row in events.positions[repeated].tolist()]
                batch = Decoded(events.take(np.flatnonzero(~repeated)), batch.rejects, skips)
            yield batch


class _History:
    """Keeps a hash of each row that came on time, in a file."""

    def __init__(self, spool: IO[bytes], settings: FeedSettings) -> None:
        self._spool, self._matcher = spool, Matcher(settings.rules)
        # A row is not late while its interval may still be open.
        self._slacks = np.array(
            [np.inf if its.late == "apply" else its.resample or 0 for its in settings.under_each_rule()]
        )
        self._latest: dict[bytes, int] = {}
        self._previous: dict[bytes, int] = {}
        self._furthest = NO_TIME
        self._parts: list[tuple[int, int, int, int]] = []  # first and last time, offset and size

    def judge(self, events: Events) -> tuple[Flags, Flags]:
        """Which of the events are late, and which of those are repeats."""
        latest, hashes = self._latest_times(events), _hashes(events)
        late, repeated = (events.times < latest) & events.has_own_time, np.zeros(len(events), np.bool_)
        if not late.all():
            self._remember(events.times[~late], hashes[~late])
        if late.any():
            late &= (
                latest / SECOND - events.times / SECOND >= self._slacks[self._matcher.numbers_of(events.keys)]
            )
            times = np.sort(events.times[late])
            for first, last, offset, size in self._parts:
                if times.searchsorted(first) < times.searchsorted(last, "right"):
                    self._spool.seek(offset)
                    repeated[late] |= np.isin(hashes[late], np.frombuffer(self._spool.read(size), np.int64))
        return late, repeated

    def _remember(self, times: Ints, hashes: Ints) -> None:
        first, last, offset, size = times.min(), times.max(), self._spool.seek(0, os.SEEK_END), hashes.nbytes
        self._spool.write(hashes.tobytes())
        # A live pipe may give one row at a time.
        if self._parts and self._parts[-1][-1] < _SMALLEST_PART:
            least, most, offset, held = self._parts.pop()
            first, last, size = min(first, least), max(last, most), size + held
        self._parts.append((first, last, offset, size))

    def _latest_times(self, events: Events) -> Ints:
        """How far each event's key had come. That takes two rows, so one wild time doesn't count."""
        times, furthest = events.times, self._furthest
        self._furthest = max(furthest, times.max())
        if times[0] >= furthest and (times[1:] >= times[:-1]).all():  # The usual case needs no loop.
            self._latest.update(zip(events.keys, times[:-1].tolist(), strict=False))
            self._previous[events.keys[-1]] = times.item(-1)
            return times
        found = []
        for key, time in zip(events.keys, times.tolist(), strict=True):
            found.append(self._latest.get(key, NO_TIME))
            if found[-1] < (previous := self._previous.get(key, NO_TIME)) <= time:
                self._latest[key] = previous
            self._previous[key] = time
        return np.array(found, np.int64)


def _hashes(events: Events) -> Ints:
    """Padding adds nothing, since batches differ in their width."""
    bits = np.where(np.isfinite(events.values), events.values.view(np.int64) + 1, 0)
    mixed = (bits ^ (bits >> 32)) @ np.cumprod(np.full(bits.shape[1], _MIXER))
    keys = np.fromiter(map(hash, events.keys), np.int64, len(events))
    hashes: Ints = (keys ^ events.times) * _MIXER ^ mixed
    return hashes
