"""The bar on rarity at which a fleet's incidents would have kept to its budget."""

import math
from bisect import bisect_left, insort

from chasm_stream.feeds.times import SECOND
from chasm_stream.incidents.tracked import Tracked

_WEEK = 7 * 86400 * SECOND
_FEWEST, _MOST = 20, 200  # pages of the budget that the history spans
_FIRST_PAGES = 5  # that a young fleet has room for, if a week's budget has
_DEPTHS = 4, 16, 64
_KEPT = 1600  # incidents
_LEEWAY = 1.5


class Budget:
    """Times are those of the fleet's clock, which starts at 0."""

    def __init__(self, pages_a_second: float) -> None:
        self._rate = pages_a_second / SECOND
        self.window = min(max(_FEWEST / self._rate, _WEEK), _MOST / self._rate)
        self.history: Tracked[tuple[float, float]] = Tracked()  # by incident: when it opened, its rarity
        self._ranked: list[tuple[float, str]] = []
        self._oldest = math.inf

    def restored(self) -> None:
        self._ranked = sorted((-rarity, name) for name, (_, rarity) in self.history.items.items())
        self._oldest = -math.inf

    def admits(self, incident_id: str, rarity: float, now: float) -> bool:
        """Whether it is rarer than the bar that the others set. It then counts among them."""
        self._expire(now)
        opened = self._remove(incident_id) if incident_id in self.history.items else now
        is_admitted = rarity > self.bar(now)
        self.history.put(incident_id, (opened, rarity))
        insort(self._ranked, (-rarity, incident_id))
        self._oldest = min(self._oldest, opened)
        if len(self._ranked) > _KEPT:
            self._remove(self._ranked[-1][1])
        return is_admitted

    def bar(self, now: float) -> float:
        """The rarity of the last incident that the budget had room for.

        What is n times as rare should come 1/n as often, so lesser incidents tell where the bar belongs too.
        That keeps a run of grave ones from lifting it over the next.
        """
        room = max(1 + self._rate * self._span(now), min(1 + self._rate * _WEEK, _FIRST_PAGES))
        if int(room) > len(self._ranked):
            return 0.0
        return min(self._rarity_at(room), *(_LEEWAY * n * self._rarity_at(n * room) for n in _DEPTHS))

    def _span(self, now: float) -> float:
        """Keys page more while they learn, so a young fleet forgets its first days too."""
        return min(max(now / 2, min(now, _WEEK), 0), self.window)

    def _rarity_at(self, rank: float) -> float:
        return -self._ranked[min(int(rank), len(self._ranked)) - 1][0]

    def _expire(self, now: float) -> None:
        if self._oldest < (horizon := now - self._span(now)):
            for name in [name for name, (opened, _) in self.history.items.items() if opened < horizon]:
                self._remove(name)
            self._oldest = min((opened for opened, _ in self.history.items.values()), default=math.inf)

    def _remove(self, incident_id: str) -> float:
        opened, rarity = self.history.pop(incident_id)
        del self._ranked[bisect_left(self._ranked, (-rarity, incident_id))]
        return opened
