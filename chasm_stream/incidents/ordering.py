"""Notices that wait until they can be grouped in order of event time."""

import heapq
import math
from collections.abc import Iterator

from chasm_stream.incidents.notice import Notice

MOST_AT_ONCE = 2000


class Backlog:
    def __init__(self) -> None:
        self._heap: list[tuple[Notice, str]] = []
        self._latest: dict[str, Notice] = {}

    def add(self, notice: Notice, name: str = "") -> Notice:
        """Give each key's in the order of their alarms, which they keep even if its clock is set back."""
        if (latest := self._latest.get(notice.key)) and notice < latest:
            notice = notice._replace(time=latest.time + 1)
        self._latest[notice.key] = notice
        heapq.heappush(self._heap, (notice, name))
        return notice

    @property
    def earliest_second(self) -> float:
        return self._heap[0][0].second if self._heap else math.inf

    def moments(self, before_second: float = math.inf) -> Iterator[list[tuple[Notice, str]]]:
        """The notices of one second are judged together, so that a shock's first pages meet each other."""
        heap = self._heap
        while heap and (second := heap[0][0].second) < before_second:
            moment: list[tuple[Notice, str]] = []
            while heap and heap[0][0].second == second and len(moment) < MOST_AT_ONCE:
                moment.append(entry := heapq.heappop(heap))
                if self._latest.get(entry[0].key) is entry[0]:
                    del self._latest[entry[0].key]
            yield moment
