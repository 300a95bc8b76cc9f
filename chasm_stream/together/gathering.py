"""Turns events, in roughly the order of their times, into rows of siblings and baskets.

It does no I/O and reads no clock. Its results don't depend on where batches are cut, on saving and loading
or, while nothing is late, on the order between keys. So a file and a topic give the same alarms.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import repeat
from typing import NamedTuple

import numpy as np

from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.errors import ChasmError
from chasm_stream.feeds.errors import printable, quoted
from chasm_stream.feeds.events import Events, Ints
from chasm_stream.feeds.groups import Groups, is_gathered
from chasm_stream.feeds.keys import key_text
from chasm_stream.feeds.reasons import Reject, Skip
from chasm_stream.feeds.rules import Matcher
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.times import NO_TIME
from chasm_stream.streams.results import Applied
from chasm_stream.streams.timing.resampling import Rules
from chasm_stream.together import saving
from chasm_stream.together.cohort import Cohort
from chasm_stream.together.consensus import FEWEST

# A key's route is the length of its cohort's intervals, or one of these.
_PASSES, _CLASHES, _UNKNOWN = 0, -1, -2
_MOST_REMEMBERED_ROUTES = 200_000


class Gathered(NamedTuple):
    events: Events  # rows, and the events of other keys; a row has the position of its last reading
    skips: list[Skip]
    rejects: list[Reject]
    late: int  # members' rows that came too late to be compared with the others'


class Together:
    def __init__(self, feed: FeedSettings, detector: DetectorSettings, saved: bytes = b"") -> None:
        """Raises CorruptSnapshot or NewerSnapshot. Of `saved`, it keeps whatever fits the settings."""
        self._groups, self._matcher = Groups(feed), Matcher(feed.rules)
        self._intervals = [Rules.of(its).interval for its in feed.under_each_rule()]
        self._cohorts = {
            length: Cohort(feed, detector, length) for length in sorted(set(self._intervals) - {0})
        }
        self._routes: dict[bytes, int] = {}
        if saved:
            saving.unpack_into(self._cohorts, saved)

    def add(self, events: Events) -> Gathered:
        """Each key's results are in order."""
        routes, applied = self._routes_of(events.keys), Applied()
        if not routes.any():
            return Gathered(events, [], [], 0)
        self._refuse(events, routes, applied.rejects)
        passing = np.flatnonzero(routes == _PASSES)
        parts, causes, late = [events.take(passing)] if len(passing) else [], [passing], 0
        for interval, cohort in self._cohorts.items():
            if len(own := np.flatnonzero(routes == interval)):
                cohort.late_rows = 0
                for rows, closers in cohort.add(
                    events if len(own) == len(events) else events.take(own), applied
                ):
                    parts.append(rows)
                    causes.append(own[closers])
                late += cohort.late_rows
        whole = Events.joined(parts)
        if len(parts) > 1:
            whole = whole.take(np.argsort(np.concatenate(causes), kind="stable"))
        return Gathered(whole, sorted(applied.skips), sorted(applied.rejects), late)

    def dump(self) -> bytes:
        return saving.pack(self._cohorts)

    def _routes_of(self, keys: list[bytes]) -> Ints:
        routes = np.fromiter(map(self._routes.get, keys, repeat(_UNKNOWN)), np.int64, len(keys))
        if len(self._routes) > _MOST_REMEMBERED_ROUTES:
            self._routes.clear()
        for i in np.flatnonzero(routes == _UNKNOWN).tolist():
            if (key := keys[i]) not in self._routes:
                interval = self._intervals[self._matcher.number_of(key)] * self._groups.is_member(key)
                self._routes[key] = _CLASHES if self._groups.is_basket(key) else interval
            routes[i] = self._routes[key]
        return routes

    def _refuse(self, events: Events, routes: Ints, rejects: list[Reject]) -> None:
        for i in np.flatnonzero((routes == _CLASHES) | ((routes > 0) & (events.times == NO_TIME))).tolist():
            position, key = events.positions.item(i), quoted(key_text(events.keys[i]))
            if routes[i] == _CLASHES:
                rejects.append(Reject(position, "bad_key", f"{key} is a key and a basket; rename the basket"))
            else:
                rejects.append(
                    Reject(position, "bad_time", f"{key} has no time, by which to set it beside others")
                )
            routes[i] = _CLASHES


def gathered(
    batches: Iterable[Events],
    feed: FeedSettings,
    detector: DetectorSettings,
    count: Callable[[list[Reject], list[Skip]], None] = lambda _rejects, _skips: None,
    say: Callable[[str], None] = lambda _note: None,
) -> Iterator[Events]:
    """A file's batches as its detectors take them. Raises ChasmError for a group that can't be made."""
    if not is_gathered(feed):
        yield from batches
        return
    together, keys, late = Together(feed, detector), set[bytes](), 0
    for events in batches:
        keys.update(events.keys)
        result = together.add(events)
        if result.rejects:
            raise ChasmError(printable(result.rejects[0].detail))
        count([], result.skips)
        late += result.late
        if len(result.events):
            yield result.events
    if late:
        say(f"{late:,} of the members' intervals came too late to compare; see --allowed-lateness")
    for note in _on_missing_members(feed, keys):
        say(note)


def _on_missing_members(feed: FeedSettings, keys: set[bytes]) -> Iterator[str]:
    """A misspelt member or pattern would otherwise look like a quiet one."""
    texts, sizes = set(map(key_text, keys)), Counter(map(Groups(feed).siblings_of, keys))
    for name, members in feed.baskets.items():
        if lacking := [member for member in members if member not in texts]:
            yield f"basket {quoted(name)} lists {quoted(lacking[0])}, but no row has that key"
    for pattern in dict.fromkeys(pattern for its in feed.under_each_rule() for pattern in its.siblings):
        if sizes[pattern] < FEWEST:
            yield f"siblings {quoted(pattern)} needs {FEWEST} keys to compare, but matches {sizes[pattern]}"
