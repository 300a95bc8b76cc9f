"""The newest alarms and incidents, in memory of a fixed size."""

from bisect import bisect_left, insort
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from itertools import chain
from operator import attrgetter
from threading import Lock
from typing import Generic, TypeVar

from confluent_kafka import Message

from chasm_stream.console.alarm import Alarm, read_alarm
from chasm_stream.console.fleet.incident import Incident, read_incident

Item = TypeVar("Item", Alarm, Incident)

# Items are ordered by when they were written, which no device's clock can upset.
_ORDER = attrgetter("written", "time", "id")


class Index(Generic[Item]):
    """Each sort of item has `room` bytes of its own, so that routine alarms never push a page out."""

    def __init__(
        self,
        read: Callable[[Message], Item | None],
        sort_of: Callable[[Item], Hashable],
        size_of: Callable[[Item], int],
        room: int,
    ) -> None:
        self._read: Callable[[Message], Item | None] = read
        self._sort_of: Callable[[Item], Hashable] = sort_of
        self._size_of: Callable[[Item], int] = size_of
        self._room, self._lock, self.changes = room, Lock(), 0
        self.clear()

    def clear(self) -> None:
        with self._lock:
            self._by_id: dict[str, Item] = {}
            self._oldest_first: dict[Hashable, list[Item]] = defaultdict(list)
            self._sizes: Counter[Hashable] = Counter()
            self.dropped = self.strays = 0
            self.changes += 1

    def add(self, message: Message) -> None:
        """An incident's record replaces its last one. An alarm that is written again changes nothing."""
        item = self._read(message)
        self.strays += not item
        if not item or (isinstance(item, Alarm) and item.id in self._by_id):
            return
        with self._lock:
            if item.id in self._by_id:
                self._remove(self._by_id[item.id])
            self._by_id[item.id], sort = item, self._sort_of(item)
            insort(self._oldest_first[sort], item, key=_ORDER)
            self._sizes[sort] += self._size_of(item)
            while self._sizes[sort] > self._room:
                self._remove(self._oldest_first[sort][0])
                self.dropped += 1
            self.changes += 1

    def get(self, item_id: str) -> Item | None:
        return self._by_id.get(item_id)

    def newest_first(self) -> list[Item]:
        with self._lock:
            return sorted(chain(*self._oldest_first.values()), key=_ORDER, reverse=True)

    def _remove(self, item: Item) -> None:
        items = self._oldest_first[sort := self._sort_of(item)]
        del self._by_id[item.id], items[bisect_left(items, _ORDER(item), key=_ORDER)]
        self._sizes[sort] -= self._size_of(item)


def alarm_index(room: int = 96 << 20) -> Index[Alarm]:
    return Index(read_alarm, attrgetter("is_page"), lambda its: 700 + len(its.packed) + len(its.key), room)


def incident_index(room: int = 32 << 20) -> Index[Incident]:
    return Index(read_incident, attrgetter("status", "paged"), lambda its: 1500 + 4 * len(its.text), room)
