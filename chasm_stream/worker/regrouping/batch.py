"""A batch of the regrouped topic. Each event has a position, at which its parcel's message is repeated."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, repeat

import numpy as np
from confluent_kafka import Message

from chasm_stream.detector.errors import CorruptSnapshot, NewerSnapshot
from chasm_stream.errors import ChasmError
from chasm_stream.feeds.decoder import Decoded
from chasm_stream.feeds.events import Events
from chasm_stream.feeds.reasons import Reject
from chasm_stream.kafka.names import PARCEL_HEADER
from chasm_stream.kafka.offsets import offset_of
from chasm_stream.worker.batch import Batch
from chasm_stream.worker.dead_letters import DeadLetter, Headers, Origin
from chasm_stream.worker.regrouping.originals import Originals, stand_in
from chasm_stream.worker.regrouping.parcels import Parcel, unpack
from chasm_stream.worker.regrouping.places import split_place, split_source
from chasm_stream.worker.runs import Run


class RegroupedBatch(Batch):
    def __init__(self, runs: list[Run], originals: Originals, digest: int) -> None:
        self._originals, self._digest = originals, digest
        # Each position has its parcel, and the position of that parcel's first event.
        self._parcels: list[tuple[Parcel | None, int]] = []
        self.timestamps_ms: list[int] = []
        self._events: list[Events] = []
        self._rejects: list[Reject] = []
        self._lay_out([Run(partition, self._open_all(messages)) for partition, messages in runs])
        self.run_bytes = [sum(map(len, run.messages)) for run in runs]
        self.decoded = Decoded(Events.joined(self._events), self._rejects, [])

    def origin(self, position: int) -> Origin:
        parcel, first = self._parcels[position]
        if parcel is None:
            return super().origin(position)
        source, offset = split_place(parcel.placed.events.positions.item(position - first))
        number, partition = split_source(source)
        return Origin(parcel.topics[number], partition, offset)

    def headers(self, position: int) -> Headers | None:
        partition, offset = self.locate(position)
        return [(PARCEL_HEADER, f"{partition.number}/{offset}")]

    def may_admit(self, position: int) -> bool:
        """In a rollout, other settings may have decoded it, and a new key would keep those channels."""
        parcel, _ = self._parcels[position]
        return parcel is not None and parcel.digest == self._digest

    def is_new(self, position: int) -> bool:
        parcel, first = self._parcels[position]
        return super().is_new(position) and not (parcel and parcel.is_written[position - first])

    def is_history(self, position: int) -> bool:
        parcel, first = self._parcels[position]
        return bool(parcel and parcel.is_history[position - first])

    def is_only_learned(self, position: int) -> bool:
        parcel, first = self._parcels[position]
        return bool(parcel and parcel.is_quiet[position - first])

    def key_of_rejected(self, position: int) -> bytes | None:
        return None

    def dead_letters(self, positions: list[int]) -> Iterator[tuple[int, DeadLetter]]:
        """They hold the input's own messages, once for each parcel."""
        firsts = {(self._parcels[at][1], self.origin(at)): at for at in reversed(positions)}
        found = self._originals.at(origin for (_, origin), at in firsts.items() if self._parcels[at][0])
        for position in sorted(firsts.values()):
            (parcel, first), origin = self._parcels[position], self.origin(position)
            if parcel is None:
                message = self.messages[position]
            elif origin in found:
                message = found[origin]
            else:
                message = stand_in(origin, parcel.placed, position - first)
            yield position, DeadLetter(message, *self.refusals[position], offset_of(self.messages[position]))

    def note_shares(self) -> None:
        for (partition, _), stop in zip(self.runs, self.starts[1:], strict=True):
            if parcel := self._parcels[stop - 1][0]:
                partition.usable_share = parcel.usable_share

    def _open_all(self, messages: list[Message]) -> list[Message]:
        return list(chain.from_iterable(repeat(message, self._open(message)) for message in messages))

    def _open(self, message: Message) -> int:
        """Returns how many positions it takes."""
        first, parcel, record = len(self._parcels), None, message.value()
        try:
            parcel = unpack(record) if record else None
        except NewerSnapshot as cause:
            raise ChasmError(f"A newer release wrote {message.topic()}: {cause}.") from None
        except CorruptSnapshot as cause:
            detail = f"only workers may write to this topic, and {cause}"
            self._rejects.append(Reject(first, "malformed", detail))
        count = len(parcel.placed.events) if parcel else 1
        if parcel:
            self._events.append(replace(parcel.placed.events, positions=np.arange(first, first + count)))
        self._parcels += [(parcel, first)] * count
        self.timestamps_ms += parcel.placed.sent_ms.tolist() if parcel else [message.timestamp()[1]]
        return count
