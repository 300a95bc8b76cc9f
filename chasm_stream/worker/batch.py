"""The messages of one step of the loop, and their events. A position is a message's place among them."""

import time
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate, chain, pairwise

import numpy as np

from chasm_stream.feeds.decoder import Decoded, Decoder
from chasm_stream.kafka.offsets import offset_of
from chasm_stream.worker.dead_letters import DeadLetter, Headers, Origin
from chasm_stream.worker.partition import Partition, blended_share
from chasm_stream.worker.runs import Run
from chasm_stream.worker.timestamps import Timestamps


class Batch:
    def __init__(self, runs: list[Run], decoder: Decoder) -> None:
        self._lay_out(runs)
        # A message's length is its value's. Leaving out its key errs towards fewer rounds.
        self.run_bytes = [sum(map(len, run.messages)) for run in runs]
        self.timestamps_ms: Sequence[int] = Timestamps(self.messages)
        self.decoded: Decoded = decoder.decode_messages(self.messages, self.timestamps_ms)
        self._decoder = decoder

    def _lay_out(self, runs: list[Run]) -> None:
        self.runs = runs
        self.messages = list(chain.from_iterable(run.messages for run in runs))
        self.starts = list(accumulate((len(run.messages) for run in runs), initial=0))
        self._replaying = any(run.partition.replaying for run in runs)
        self.refusals: dict[int, tuple[str, str]] = {}

    def locate(self, position: int) -> tuple[Partition, int]:
        """The partition that the loop read it from, and its offset there."""
        run = self.runs[bisect_right(self.starts, position) - 1]
        return run.partition, offset_of(self.messages[position])

    def origin(self, position: int) -> Origin:
        return Origin.of(self.messages[position])

    def headers(self, position: int) -> Headers | None:
        """Return the headers for the alarm that this message raises."""
        return None

    def sent_at(self, position: int) -> float:
        """A timestamp from the future must not make every other key look idle, so that is now."""
        stamp, now = self.timestamps_ms[position] / 1000, time.time()
        return stamp if 0 < stamp < now else now

    def may_admit(self, position: int) -> bool:
        return True

    def is_new(self, position: int) -> bool:
        if not self._replaying:
            return True
        partition, offset = self.locate(position)
        return offset >= max(partition.written_until, partition.settled.letters_until)

    def is_history(self, position: int) -> bool:
        partition, offset = self.locate(position)
        return offset < partition.history_until

    def is_only_learned(self, position: int) -> bool:
        """An import also keeps alarms from being written, but only those that have been."""
        partition, offset = self.locate(position)
        return partition.settled.letters_until <= offset < partition.settled.quiet_until

    def key_of_rejected(self, position: int) -> bytes | None:
        message = self.messages[position]
        return self._decoder.key_of(message.key(), message.value())

    def dead_letters(self, positions: list[int]) -> Iterable[tuple[int, DeadLetter]]:
        for position in positions:
            message = self.messages[position]
            yield position, DeadLetter(message, *self.refusals[position], offset_of(message))

    def note_shares(self) -> None:
        """What the next settings will be measured against."""
        unused = sorted({*self.refusals, *(skip.position for skip in self.decoded.skips)})
        counts = (
            np.diff(np.searchsorted(each, self.starts)).tolist() for each in (unused, sorted(self.refusals))
        )
        for (partition, _), (start, stop), unusable, rejected in zip(
            self.runs, pairwise(self.starts), *counts, strict=True
        ):
            partition.usable_share = blended_share(partition.usable_share, stop - start - unusable, rejected)
