"""Keeping commits small enough to end before their timeout, however slowly Kafka takes them.

An outbox that is too large goes in portions, and the partition's offset moves only with the last. Dead
letters go first, and the progress record says how far they have been written. Then go keys, each with its
alarms: a replay leaves out the events that a snapshot holds, so it repeats none of them. In the same way
a page goes ahead of whatever else has piled up.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from chasm_stream.kafka.records import Progress
from chasm_stream.worker.keys.ledger import Keys
from chasm_stream.worker.outbox import Outbox
from chasm_stream.worker.partition import Partition

_FEWEST_BYTES = 64 << 10
# A quota lets a burst through before it bites, so quick commits don't show that a larger one is safe.
_BYTES_FOR_A_SECOND_OF_TIMEOUT = 128 << 10
# These are shares of the timeout.
_QUICK, _SLOW = 0.03, 0.1
# A commit can carry this many more bytes without noticeably delaying a page.
_BAGGAGE_BYTES = 32 << 10


class Portion(NamedTuple):
    """A partition's share of one commit."""

    partition: Partition
    outbox: Outbox
    progress: Progress


class Portions:
    def __init__(self, keys: Keys, timeout: float) -> None:
        self._keys, self._timeout = keys, timeout
        self.budget = self._ceiling = max(int(timeout * _BYTES_FOR_A_SECOND_OF_TIMEOUT), _FEWEST_BYTES)

    def exceed_a_commit(self, partitions: Iterable[Partition]) -> bool:
        return sum(partition.outbox.size for partition in partitions) > self.budget

    def take(self, partitions: Iterable[Partition], only_pages: bool = False) -> list[Portion]:
        """Empty the outboxes as far as the budget goes, those with pages first."""
        portions, room = [], self.budget
        for partition in sorted(partitions, key=lambda partition: not partition.outbox.paged):
            if room > 0 or not partition.outbox:
                portions.append(self._take(partition, room, only_pages))
                room -= portions[-1].outbox.size
        return portions

    def note_success(self, size: int, seconds: float) -> None:
        share = seconds / self._timeout
        if share > _SLOW:
            self.budget = max(min(int(size * _SLOW / share), self.budget), _FEWEST_BYTES)
        elif share < _QUICK:
            self.budget = min(max(self.budget, 2 * size), self._ceiling)

    def note_failure(self, size: int) -> None:
        if size >= self.budget:
            self.budget = self._ceiling = max(self.budget // 2, _FEWEST_BYTES)

    def _take(self, partition: Partition, room: int, only_pages: bool) -> Portion:
        outbox, part = partition.outbox, Outbox()
        wanted = _BAGGAGE_BYTES + sum(outbox.keys[key] for key in outbox.paged) if only_pages else room
        if not outbox or outbox.size <= min(wanted, room):
            return _take_all(partition)
        outbox.move_letters(room, part)
        if outbox.dead_letters:
            letters_until = outbox.dead_letters[0].offset
        else:
            letters_until = partition.position
            outbox.move_keys(self._sized(partition, outbox.paged), room, part)
            if not only_pages:
                outbox.move_keys(self._sized(partition, outbox.keys), room, part)
                outbox.move_births(room, part)
            # Ahead of the offset an `info` alarm needs a snapshot, so these go last, and only if they must.
            if not only_pages and outbox.size > self.budget:
                outbox.move_keys(self._sized(partition, (alarm.key for alarm in outbox.alarms)), room, part)
            if not part:
                return _take_all(partition)
        outbox.move_steps(part)
        # What goes ahead of the offset may have come of a period that was added since.
        settled = partition.settled._replace(expected=partition.expected.saved)
        return Portion(
            partition, part, settled._replace(letters_until=max(settled.letters_until, letters_until))
        )

    def _sized(self, partition: Partition, keys: Iterable[bytes]) -> Iterator[tuple[bytes, int]]:
        for key in dict.fromkeys(keys):
            # A forgotten key's tombstone waits for the offset, or a replay would bring the key back.
            if key in partition.slots or key in partition.outbox.replaced:
                yield key, self._keys.size_of(partition, key)


def _take_all(partition: Partition) -> Portion:
    portion = Portion(partition, partition.outbox, partition.progress)
    partition.outbox = Outbox()
    return portion
