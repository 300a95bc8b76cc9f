"""How long events wait for the other partitions. It is told the time, and reads no clock itself.

The input is read in rounds. A round asks Kafka where every partition ends, and reads up to there. So a
partition that is only slow to be read is always waited for, and the rules here concern producers alone:

- An event goes on once every partition has reached its time, or once it has waited `longest_wait`.
- A partition that stays empty while the others' events wait that long is idle, and is not waited for.
- When a partition's time falls far back, history is being sent key after key. Then no partition's time
  means anything until that stops.
"""

import math
import sys
from collections import deque
from statistics import median_low
from typing import NamedTuple

import numpy as np

from chasm_stream.feeds.events import Ints
from chasm_stream.feeds.times import NO_TIME
from chasm_stream.worker.regrouping.places import LAST_MARK, Cut

# These are seconds. A producer's batches for different partitions don't arrive at quite the same moment.
_SETTLING = 0.1
_PAUSE_AFTER_HISTORY = 10.0
_BLOCK = 15  # Time has fallen back when so many events in a row are behind as many earlier ones.


class _Round(NamedTuple):
    """One that brought events."""

    ended_at: float
    stops: dict[int, int]
    reached: dict[int, int]  # by source, the time of its last event
    newest: int


class Waiting:
    def __init__(self, longest_wait: float, lateness: int, is_first_start: bool) -> None:
        """`lateness` is in nanoseconds of event time."""
        self._longest_wait, self._lateness = max(longest_wait, _SETTLING), lateness
        self._rounds: deque[_Round] = deque()
        self._reached: dict[int, int] = {}
        self._recent: dict[int, Ints] = {}
        self._heard_at: dict[int, float] = {}
        self._idle_before = self._fell_back_at = -math.inf
        # These describe the round under way. The first keys of a history have not fallen back yet.
        self._heard: set[int] = set()
        self._newest, self._has_fallen_back = NO_TIME, is_first_start

    def note(self, source: int, times: Ints) -> None:
        self._heard.add(source)
        self._reached[source], self._newest = times.item(-1), max(self._newest, int(times.max()))
        times = np.concatenate([self._recent.get(source, np.full(3 * _BLOCK, times[0])), times])
        self._recent[source] = times[-3 * _BLOCK :].copy()
        blocks = times[: len(times) // _BLOCK * _BLOCK].reshape(-1, _BLOCK).astype(float)
        # The block in between may hold the fall itself.
        self._has_fallen_back |= bool((blocks[2:].max(1) < blocks[:-2].min(1) - self._lateness).any())

    def cuts(self, began_at: float, now: float, stops: dict[int, int]) -> list[Cut]:
        """What may go on, now that all has been read that was there at `began_at`."""
        self._end_round(now, stops)
        overdue = []
        while self._rounds and self._rounds[0].ended_at + self._longest_wait <= began_at:
            overdue.append(self._rounds.popleft())
        is_history = began_at < self._fell_back_at + _PAUSE_AFTER_HISTORY
        until = None if is_history else self._watermark(began_at, stops)
        if not overdue:
            return [] if until is None else [Cut(stops, (until, sys.maxsize))]
        self._idle_before = overdue[-1].ended_at - self._longest_wait
        # Earlier events go first, even if they have only just come. A wrong clock can't move the median.
        forced = (
            max(its.newest for its in overdue) if is_history else median_low(overdue[-1].reached.values())
        )
        until = forced if until is None else max(until, forced)
        return [Cut(stops, (until, sys.maxsize)), Cut(overdue[-1].stops, LAST_MARK)]

    def _end_round(self, now: float, stops: dict[int, int]) -> None:
        if not self._heard:
            return
        for source in stops:
            if source in self._heard or source not in self._heard_at:
                self._heard_at[source] = now
        if self._has_fallen_back:
            self._fell_back_at = now
        self._rounds.append(_Round(now, stops, dict(self._reached), self._newest))
        self._heard, self._newest, self._has_fallen_back = set(), NO_TIME, False

    def _watermark(self, began_at: float, stops: dict[int, int]) -> int | None:
        """The time that every partition has reached, unless it is idle."""
        settled = next((its for its in reversed(self._rounds) if its.ended_at + _SETTLING <= began_at), None)
        if not settled:
            return None
        awaited = [source for source in stops if self._heard_at.get(source, math.inf) >= self._idle_before]
        if not (awaited and settled.reached.keys() >= set(awaited)):
            return None
        return min(min(settled.reached[source], self._reached[source]) for source in awaited)
