"""The bar on rarity at which a fleet's incidents would have kept to its budget."""

from bisect import bisect_left

import numpy as np

from chasm_stream.detector.alarm import BREACH_RARITY
from chasm_stream.feeds.times import SECOND
from chasm_stream.incidents.tracked import Tracked

WEEK = 7 * 86400 * SECOND
_FEWEST, _MOST = 20, 200  # pages of the budget that the history spans
_FIRST_PAGES = 5  # that a young fleet has room for, if a week's budget has
_DEPTHS = 4, 16, 64
_KEPT_INCIDENTS = 1600
_LEEWAY = 1.5


class Budget:
    """Times are event times, counted from the fleet's first page. A rate of 0 admits every incident.

    An incident is compared only with those near it in event time. So calm months lower the bar, and neither
    a backfill nor a key with a wrong clock moves today's.
    """

    def __init__(self, pages_a_second: float) -> None:
        self._rate = pages_a_second / SECOND
        self._window = min(max(_FEWEST / self._rate, WEEK), _MOST / self._rate) if self._rate else 0.0
        self.history: Tracked[tuple[float, float]] = Tracked()  # by incident: when it opened, its rarity
        self._ranked: list[tuple[float, str]] = []  # the rarest first, with their rarities negated
        self._opened = np.zeros(0)  # in the same order

    def restored(self) -> None:
        self._ranked = sorted((-rarity, name) for name, (_, rarity) in self.history.items.items())
        self._opened = np.array([self.history.items[name][0] for _, name in self._ranked], float)

    def admits(self, incident_id: str, rarity: float, now: float) -> bool:
        """Whether it is rarer than the bar that the others set. It then counts among them."""
        if not self._rate:
            return True
        opened = self._remove(incident_id) if incident_id in self.history.items else now
        if rarity >= BREACH_RARITY:
            # A breach of a limit always pages, and says nothing of how rare other incidents are.
            return True
        opened = opened if abs(now - opened) <= self._span(now) else now
        is_admitted = rarity > self.bar(now)
        self.history.put(incident_id, (opened, rarity))
        rank = bisect_left(self._ranked, (-rarity, incident_id))
        self._ranked.insert(rank, (-rarity, incident_id))
        self._opened = np.insert(self._opened, rank, opened)
        if len(self._ranked) > _KEPT_INCIDENTS:
            has_expired = self._opened.min() < now - self._span(now)
            self._remove(self._ranked[int(self._opened.argmin()) if has_expired else -1][1])
        return is_admitted

    def bar(self, now: float) -> float:
        """The rarity of the last incident that the budget had room for.

        What is n times as rare should come 1/n as often, so lesser incidents tell where the bar belongs too.
        That keeps a run of grave ones from lifting it over the next.
        """
        span = self._span(now)
        room = max(1 + self._rate * span, min(1 + self._rate * WEEK, _FIRST_PAGES))
        near = np.flatnonzero(abs(self._opened - now) <= span)
        if not self._rate or int(room) > len(near):
            return 0.0

        def rarity_at(rank: float) -> float:
            return -self._ranked[near.item(min(int(rank), len(near)) - 1)][0]

        return min(rarity_at(room), *(_LEEWAY * n * rarity_at(n * room) for n in _DEPTHS))

    def _span(self, now: float) -> float:
        """Keys page more while they learn, so a young fleet forgets its first days too."""
        age = abs(now)
        return min(max(age / 2, min(age, WEEK)), self._window)

    def _remove(self, incident_id: str) -> float:
        opened, rarity = self.history.pop(incident_id)
        del self._ranked[rank := bisect_left(self._ranked, (-rarity, incident_id))]
        self._opened = np.delete(self._opened, rank)
        return opened
