"""The slow commit: a round that saves every changed key, a few at a time, then moves the replay offsets."""

import time
from collections import deque
from collections.abc import Callable, Collection, Iterable
from functools import partial

from chasm_stream.telemetry.metrics import Metrics
from chasm_stream.worker.commit.committer import SMALL_COMMIT_BYTES, Committer
from chasm_stream.worker.keys.ledger import Keys, Slots
from chasm_stream.worker.partition import Partition, Unsaved

# Steps are small unless the worker is behind or leaving anyway. They also grow with the state, so that a
# round of a million keys still ends within minutes.
_MOST_STEPS = 1000
# Resting this many times as long as a step took leaves the loop and the producer free most of the time.
_REST = 3
# What passing over a key counts for, so that a step can't pass over a great many.
_LOOK_BYTES = 100
# Another worker's joining refuses only the commit under way. A worker that was expelled is refused for good.
_MOST_REFUSALS = 5


class _Round:
    """One partition after another, so that those that are done keep their gain if the round is cut short."""

    def __init__(self, keys: Keys, partitions: Iterable[Partition]) -> None:
        self._keys = keys
        self._partitions = deque(partition for partition in partitions if partition.restored)
        self._waiting: Slots | None = None
        self._start = 0, 0.0, b""

    @property
    def is_posted(self) -> bool:
        return not self._partitions

    def post_next(self, room: int) -> list[Partition]:
        """Put the next keys in their outboxes, and return the partitions that have been dealt with."""
        concerned = []
        while self._partitions and room > 0:
            concerned.append(partition := self._partitions[0])
            waiting = self._begin(partition) if self._waiting is None else self._waiting
            ledger, count = self._keys.ledger, 0
            while count < len(waiting) and room > 0:
                row = ledger[slot := waiting.item(count)]
                count += 1
                # Since the round began, a slot may have been saved, freed or given to another key.
                if row["unsaved"] and partition.slots.get(key := self._keys.names[slot]) == slot:
                    self._keys.post(partition, key)
                    room -= int(row["size"])
                else:
                    room -= _LOOK_BYTES
            self._waiting = waiting[count:]
            if not len(self._waiting):
                self._end(partition)
        return concerned

    def _begin(self, partition: Partition) -> Slots:
        self._start = partition.position, time.time(), partition.watermark.to_bytes()
        # The credit is what the round is thought to cost, so only the error of that is carried over.
        partition.unsaved = Unsaved(credit=self._keys.unsaved_bytes(partition))
        return self._keys.unsaved_slots(partition)

    def _end(self, partition: Partition) -> None:
        if self._start[0] > partition.replay_offset:
            partition.replay_offset, partition.saved_at, partition.saved_watermark = self._start
        self._partitions.popleft()
        self._waiting = None


class Checkpoints:
    def __init__(
        self,
        keys: Keys,
        committer: Committer,
        metrics: Metrics,
        interval: float,
        choose: Callable[[Collection[Partition]], Iterable[Partition]],
    ) -> None:
        """`choose` gives the partitions that a round is to save."""
        self._keys, self._committer, self._metrics, self._interval = keys, committer, metrics, interval
        self._choose = choose
        self._round: _Round | None = None
        self._began = 0.0
        self._bytes_before = 0
        self.next_step_at = time.monotonic() + interval

    def step(self, partitions: Collection[Partition], is_behind: bool) -> None:
        step_began = time.monotonic()
        if self._round is None:
            self._round = _Round(self._keys, self._choose(partitions))
            self._began, self._bytes_before = step_began, self._committer.snapshot_bytes
        large = self._committer.portions.budget
        usual = min(max(self._keys.state_bytes // _MOST_STEPS, SMALL_COMMIT_BYTES), large)
        posted = self._round.post_next(large if is_behind else usual)
        concerned = [partition for partition in partitions if partition in posted or partition.outbox.paged]
        self._committer.begin(concerned, partial(self._end_step, step_began, self._round.is_posted))

    def _end_step(self, step_began: float, is_last: bool, committed: bool) -> None:
        now = time.monotonic()
        self.next_step_at = now + _REST * (now - step_began)
        if is_last and committed:
            self._round, self.next_step_at = None, now + self._interval
            self._metrics.checkpointed_at = now
            if size := self._committer.snapshot_bytes - self._bytes_before:
                self._metrics.checkpoint_duration.set(now - self._began)
                self._metrics.checkpoint_size.set(size)

    def hand_over(self, partitions: Collection[Partition], timeout: float) -> bool:
        """Save as much as time allows. The next owner replays the rest, so nothing depends on finishing."""
        deadline = time.monotonic() + timeout
        self._committer.settle()
        last_round = _Round(self._keys, partitions)
        committer, refusals = self._committer, 0
        while True:
            if not committer.is_overloaded(partitions):
                last_round.post_next(committer.portions.budget)
            refusals = 0 if committer.commit(partitions) else refusals + 1
            is_saved = last_round.is_posted and not any(partition.has_news for partition in partitions)
            if is_saved or refusals >= _MOST_REFUSALS or time.monotonic() > deadline:
                return is_saved
