"""Periods that are added to a running deployment, and the offsets between which each is in force.

A partition takes up a request at an offset that nothing committed has passed, and that offset is committed
with whatever follows it. So a replay decides as the first pass did.
"""

import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import orjson

from chasm_stream.periods.period import Period
from chasm_stream.periods.schedule import NEVER, Flags, Ints, KeysAt, Timetable, latest_of, nanoseconds_of

KEPT_SECONDS = 7 * 86_400
"""A period is kept this long after it has ended, for the console and for input that comes late."""

_OPEN = 2**62  # the last offset of a period that hasn't been removed


class Added(NamedTuple):
    id: str
    period: Period
    added_at: float

    @classmethod
    def of(cls, fields: dict[str, Any]) -> "Added":
        if fields["period"].keys() - {"from", "until", "keys", "note", "accept"}:
            raise ValueError("only a plain period can be added")
        return cls(str(fields["id"]), Period(fields["period"]), float(fields["added_at"]))

    def fields(self) -> dict[str, Any]:
        return {"id": self.id, "period": self.period.written, "added_at": self.added_at}

    def is_stale(self, now: float) -> bool:
        return max(self.added_at, self.period.span()[1].timestamp()) < now - KEPT_SECONDS


class Requests:
    """What the control topic has asked for."""

    def __init__(self) -> None:
        self.wanted: dict[str, Added] = {}
        self.removed: set[str] = set()

    @staticmethod
    def to_add(added: Added) -> bytes:
        return orjson.dumps({"expect": added.fields()})

    @staticmethod
    def to_remove(period_id: str) -> bytes:
        return orjson.dumps({"unexpect": period_id})

    def take(self, message: bytes) -> bool:
        """Returns whether it is such a request."""
        try:
            request = orjson.loads(message)
            if "expect" not in request:
                self.removed.add(period_id := request["unexpect"])
                self.wanted.pop(period_id, None)
            elif (added := Added.of(request["expect"])).id not in self.removed:
                self.wanted[added.id] = added
        except (ValueError, TypeError, LookupError, AttributeError):
            return False
        return True


class _Entry:
    def __init__(self, added: Added, since: int, until: int = _OPEN) -> None:
        self.added, self.since, self.until = added, since, until
        self.start, self.end = map(nanoseconds_of, added.period.span())
        self.timetable = Timetable([added.period])


class InForce:
    """One partition's. Offsets of another `epoch` mean nothing."""

    def __init__(self, saved: bytes = b"", epoch: int = 0) -> None:
        self._epoch = epoch
        self._entries: dict[str, _Entry] = {}
        its_epoch, entries = orjson.loads(zlib.decompress(saved)) if saved else (epoch, [])
        for fields, since, until in entries:
            if its_epoch == epoch or until == _OPEN:
                self._entries[fields["id"]] = _Entry(Added.of(fields), since * (its_epoch == epoch), until)
        self.saved = self._to_bytes()

    @property
    def current(self) -> dict[str, Added]:
        return {name: entry.added for name, entry in self._entries.items() if entry.until == _OPEN}

    def follow(self, requests: Requests, offset: int, replay_offset: int, now: float) -> bool:
        """Take up requests from `offset` on. Returns whether anything has changed."""
        entries, has_changed = self._entries, False
        for name in requests.wanted.keys() - entries.keys():
            if (added := requests.wanted[name]).is_stale(now):
                del requests.wanted[name]
            else:
                entries[name], has_changed = _Entry(added, offset), True
        for name, entry in list(entries.items()):
            is_old = entry.end < (now - KEPT_SECONDS) * 1e9 and entry.added.is_stale(now)
            if entry.until == _OPEN and (name in requests.removed or is_old):
                entry.until, has_changed = offset, True
            if entry.until <= max(replay_offset, entry.since):
                del entries[name]
                has_changed = True
        if has_changed:
            self.saved = self._to_bytes()
        return has_changed

    def covers(self, times: Ints, length: int, keys_at: KeysAt, offsets_at: Callable[[Ints], Ints]) -> Flags:
        """This is like `Schedule.covers`. An observation has the offset of the message that gave it."""
        covered, first, last = np.zeros(len(times), np.bool_), int(times.min()), int(times.max()) + length
        for entry in self._entries.values():
            is_near = entry.start <= last and first < entry.end
            if is_near and len(inside := entry.timetable.covered(times, length, keys_at)):
                offsets = offsets_at(inside)
                covered[inside[(entry.since <= offsets) & (offsets < entry.until)]] = True
        return covered

    def latest_ends(self, times: Ints, keys_at: KeysAt) -> Ints:
        """This is like `Schedule.latest_ends`, among the periods that are in force now."""
        current = (entry.timetable for entry in self._entries.values() if entry.until == _OPEN)
        return latest_of(current, times, keys_at)

    def accepted_at(self, times: Ints, keys_at: KeysAt, offsets_at: Callable[[Ints], Ints]) -> Ints:
        """This is like `Schedule.accepted_at`, among the periods in force at each observation's offset."""
        ends = np.full(len(times), NEVER)
        for entry in self._entries.values():
            if entry.added.period.accepts:
                begun = np.flatnonzero(entry.timetable.latest_ends(times, keys_at) > ends)
                offsets = offsets_at(begun)
                ends[begun[(entry.since <= offsets) & (offsets < entry.until)]] = entry.end
        return ends

    def _to_bytes(self) -> bytes:
        entries = [(each.added.fields(), each.since, each.until) for each in self._entries.values()]
        return zlib.compress(orjson.dumps([self._epoch, entries])) if entries else b""
