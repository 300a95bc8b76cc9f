"""Finding keys whose events arrive in more than one partition, in a sample of the input's newest messages."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from itertools import islice

from confluent_kafka import Message

from chasm_stream.feeds.decoder import Decoder
from chasm_stream.feeds.keys import key_text
from chasm_stream.kafka.connection import Connection
from chasm_stream.worker.timestamps import Timestamps

_BATCH, _FEWEST_OF_A_PARTITION = 1000, 50
_MOST_KEYS = 100_000
# A message or two that were sent by hand don't split a key.
_FEWEST_STRAYS = 3


def newest_events(
    kafka: Connection, bounds: Mapping[int, range], most: int
) -> Iterator[tuple[bytes, int, Message]]:
    """The key, time and message of each event in about so many messages. Raises RegistryUnavailable."""
    look_back, decoder = max(most // len(bounds), _FEWEST_OF_A_PARTITION), Decoder(kafka.settings.feed)
    tails = {number: offsets[-look_back:] for number, offsets in bounds.items() if offsets}
    with closing(kafka.read(kafka.names.input, tails)) as stream:
        while messages := [message for _, message in islice(stream, _BATCH)]:
            events = decoder.decode_messages(messages, Timestamps(messages)).events
            found = map(messages.__getitem__, events.positions.tolist())
            yield from zip(events.keys, events.times.tolist(), found, strict=True)


@dataclass(slots=True)
class _Seen:
    """A key's events in one partition."""

    first: int
    last: int
    count: int = 0


class SplitKeys:
    """It remembers one sample in the next, so a key need not be in one twice."""

    def __init__(self) -> None:
        self._seen: dict[bytes, dict[int, _Seen]] = {}
        self.read_until: dict[int, int] = {}

    def find(self, kafka: Connection, most: int) -> str | None:
        """Says which key is split, if one is among the messages since the last look."""
        bounds = kafka.log_bounds(kafka.names.input, settled=True)
        unread = {n: range(max(its.start, self.read_until.get(n, 0)), its.stop) for n, its in bounds.items()}
        self.read_until = {number: offsets.stop for number, offsets in bounds.items()}
        if len(bounds) < 2 or not any(unread.values()):
            return None
        if len(self._seen) > _MOST_KEYS:
            # The keys that are in two partitions already are the likeliest.
            likeliest = ((key, its) for key, its in self._seen.items() if len(its) > 1)
            self._seen = dict(islice(likeliest, _MOST_KEYS // 2))
        suspects = set()
        for key, time, message in newest_events(kafka, unread, most):
            own, number = self._seen.setdefault(key, {}), message.partition() or 0
            seen = own.get(number) or own.setdefault(number, _Seen(time, time))
            seen.first, seen.last = min(seen.first, time), max(seen.last, time)
            seen.count += 1
            if len(own) > 1:
                suspects.add(key)
        for key in sorted(suspects):
            if _is_split(self._seen[key]):
                numbers = ", ".join(map(str, sorted(self._seen[key])))
                return f"The key {key_text(key)!r} has events in partitions {numbers} of {kafka.names.input}"
        return None


def _is_split(partitions: dict[int, _Seen]) -> bool:
    """A key that moved when partitions were added is in two as well, but in one after the other."""
    counts = [seen.count for seen in partitions.values()]
    spans = sorted((seen.first, seen.last) for seen in partitions.values())
    return sum(counts) - max(counts) >= _FEWEST_STRAYS and (len(spans) > 2 or spans[1][0] <= spans[0][1])
