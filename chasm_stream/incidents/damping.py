"""Flap damping, after BGP's: each return of a fault holds its incident open for longer."""

from typing import NamedTuple

from chasm_stream.feeds.times import SECOND
from chasm_stream.incidents.notice import Notice
from chasm_stream.incidents.tracked import Tracked

# A fault that stays away for longer than this is a new one.
_LONGEST_GAP = 12 * 3600 * SECOND
LONGEST_HOLD = 2 * _LONGEST_GAP
_MOST_GAPS_HELD = 6


class Flaps(NamedTuple):
    returns: int = 0
    longest_gap: int = 0

    @property
    def hold(self) -> int:
        return min(min(self.returns + 1, _MOST_GAPS_HELD) * self.longest_gap, LONGEST_HOLD)


class Ended(NamedTuple):
    """A key's last fault."""

    time: int
    channel: str
    incident_id: str
    rarity: float
    returns: int
    longest_gap: int

    def flaps_with(self, page: Notice) -> Flaps:
        return Flaps(self.returns + 1, max(self.longest_gap, page.time - self.time))


class Damping:
    def __init__(self) -> None:
        self.ended: Tracked[Ended] = Tracked()  # by key, the earliest first

    def restored(self) -> None:
        self.ended.items = dict(sorted(self.ended.items.items(), key=lambda item: item[1].time))

    def remember(self, key: str, fault: Ended) -> None:
        remembered = self.ended.items
        self.ended.put(key, fault)
        remembered[key] = remembered.pop(key)
        while abs(fault.time - remembered[first := next(iter(remembered))].time) > 2 * LONGEST_HOLD:
            self.ended.pop(first)

    def returning(self, page: Notice) -> Ended | None:
        """The fault of which this page is a return."""
        last = self.ended.items.get(page.key)
        if not last or len({last.channel, page.channel} - {""}) > 1:
            return None
        reach = max(_LONGEST_GAP, Flaps(last.returns, last.longest_gap).hold)
        return last if 0 <= page.time - last.time <= reach else None
