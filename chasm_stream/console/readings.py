"""One key's events around an offset, picked out of all the others in its partition."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from confluent_kafka import Message

from chasm_stream.console.scanning import OverBudget, Scanner
from chasm_stream.detector.errors import SnapshotError
from chasm_stream.feeds.decoder import Decoder
from chasm_stream.feeds.events import Events
from chasm_stream.feeds.groups import Groups
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.times import SECOND
from chasm_stream.worker.regrouping.parcels import unpack

_SHORTEST_STRETCH, _GROWTH = 200, 10
_MOST_VALUES = 2_000_000
_VALUES_OF_AN_EVENT = 8  # what an event costs beside its readings
_ESCAPE = re.compile(rb"\\(\\|x[0-9a-f]{2})")


@dataclass
class Side:
    """The events before an offset, or those from it on."""

    unread: range  # the nearest offset first
    wanted: int  # observations
    parts: list[Events] = field(default_factory=list)  # the nearest first
    found: int = 0
    scanned: int = 0

    @property
    def is_short(self) -> bool:
        return self.found < self.wanted

    @property
    def goes_on(self) -> bool:
        return self.is_short and bool(self.unread)


def key_bytes(name: str) -> bytes:
    return _ESCAPE.sub(lambda escape: bytes.fromhex(escape[1][1:].decode()) or b"\\", name.encode())


def of_keys(events: Events, is_wanted: Callable[[bytes], bool]) -> Events:
    wanted = set(filter(is_wanted, set(events.keys)))
    return events.take(np.flatnonzero([key in wanted for key in events.keys] if wanted else []))


def events_in_parcels(messages: list[Message], is_wanted: Callable[[bytes], bool]) -> Events:
    """Unpack messages of the regrouped topic. The events' positions are those of their messages."""
    parts = []
    for position, message in enumerate(messages):
        with suppress(SnapshotError):
            own = of_keys(unpack(message.value() or b"").placed.events, is_wanted)
            parts.append(replace(own, positions=np.full(len(own), position)))
    return Events.joined(list(filter(None, parts)))


class KeyReader:
    """Without a decoder, it reads the regrouped topic."""

    def __init__(self, feed: FeedSettings, decoder: Decoder | None, key: str, scanner: Scanner) -> None:
        self._feed, self._scanner, self._decoder, self._key = feed, scanner, decoder, key_bytes(key)
        self._resample = Groups(feed).interval_of(self._key)
        self._values = 0
        self.sent_ms: set[int] = set()  # the first and last timestamps of the key's messages in each batch

    def around(self, offset: int, before: int, after: int) -> tuple[Events, Side, Side]:
        """Read outwards, on both sides in step. The events' positions are their offsets."""
        held = self._scanner.offsets
        earlier = Side(range(offset - 1, held.start - 1, -1), before)
        later = Side(range(offset, held.stop), after)
        with suppress(OverBudget):
            while sides := [side for side in (earlier, later) if side.goes_on]:
                self._extend(min(sides, key=lambda side: (side.found / side.wanted, side.scanned)))
        return Events.joined([*reversed(earlier.parts), *later.parts]), earlier, later

    def _extend(self, side: Side) -> None:
        length = _GROWTH * side.scanned
        if side.found:
            length = min(length, round(1.1 * (side.wanted - side.found) * side.scanned / side.found))
        # A stretch that is cut off would leave a hole, so each may use only half of the remaining budget.
        spent = max(self._scanner.spent, self._values / _MOST_VALUES, 1e-6)
        length = min(length, round(side.scanned * (1 - spent) / spent / 2))
        stretch = side.unread[: max(length, _SHORTEST_STRETCH)]
        first, last = sorted((stretch[0], stretch[-1]))
        batches = self._scanner.read(range(first, last + 1))
        events = Events.joined([part for batch in batches if (part := self._own_events(batch))])
        side.unread, side.scanned = side.unread[len(stretch) :], side.scanned + len(stretch)
        if events:
            side.parts.append(events)
            side.found += self._observations(events)

    def _own_events(self, messages: list[Message]) -> Events | None:
        if self._decoder and not self._feed.key and self._feed.format == "json":
            # The Kafka key, where there is one, names the stream. That spares decoding the other keys.
            wanted = {self._key, None, b""}
            messages = [message for message in messages if message.key() in wanted]
        if not messages:
            return None
        stamps = [message.timestamp()[1] for message in messages]
        if self._decoder:
            events = of_keys(self._decoder.decode_messages(messages, stamps).events, self._key.__eq__)
        else:
            events = events_in_parcels(messages, self._key.__eq__)
        self.sent_ms.update(stamps[position] for position in (*events.positions[:1], *events.positions[-1:]))
        self._values += events.values.size + _VALUES_OF_AN_EVENT * len(events)
        if self._values > _MOST_VALUES:
            raise OverBudget
        offsets = [messages[position].offset() for position in events.positions.tolist()]
        return replace(events, positions=np.array(offsets, np.int64))

    def _observations(self, events: Events) -> int:
        if not self._resample:
            return len(events)
        # The interval at one end is shared with the next stretch.
        return len(np.unique(events.times // round(self._resample * SECOND))) - 1
