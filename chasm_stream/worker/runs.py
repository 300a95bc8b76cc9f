"""A batch's events, applied with what their partitions know beyond their keys."""

from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from confluent_kafka import Message

from chasm_stream.feeds.events import Events, Flags, Ints
from chasm_stream.periods.schedule import KeysAt
from chasm_stream.streams.context import AddedPeriods, Context
from chasm_stream.streams.results import Applied
from chasm_stream.worker.keys.ledger import Keys, Slots
from chasm_stream.worker.partition import Partition


class Run(NamedTuple):
    """Messages that follow each other in one partition."""

    partition: Partition
    messages: list[Message]

    @property
    def offsets(self) -> Ints:
        return np.fromiter(map(Message.offset, self.messages), np.int64, len(self.messages))


def apply_runs(keys: Keys, runs: list[Run], slots: Slots, events: Events) -> Applied:
    """Positions count through all the runs. An event with a negative slot is left out."""
    if not (keys.streams.fills or any(run.partition.expected.saved for run in runs)):
        return keys.streams.apply(slots, events)
    whole, starts = Applied(), list(accumulate((len(run.messages) for run in runs), initial=0))
    cuts = pairwise(events.positions.searchsorted(starts).tolist())
    for run, start, (first, last) in zip(runs, starts, cuts, strict=False):
        partition = run.partition
        held_until = partial(_held_until, keys, run, start) if partition.replaying else None
        added = _added_periods(run, start) if partition.expected.saved else None
        context = Context(partition.watermark, partition.slots, held_until, added)
        whole.add(keys.streams.apply(slots[first:last], events.take(np.arange(first, last)), context))
    for ticked in whole.ticked:
        keys.ledger["unsaved"][ticked] = True
    return whole


def _added_periods(run: Run, start: int) -> AddedPeriods:
    periods = run.partition.expected

    def covers(times: Ints, length: int, keys_at: KeysAt, positions: Ints) -> Flags:
        return periods.covers(times, length, keys_at, lambda at: run.offsets[positions[at] - start])

    def accepted_at(times: Ints, keys_at: KeysAt, positions: Ints) -> Ints:
        return periods.accepted_at(times, keys_at, lambda at: run.offsets[positions[at] - start])

    return AddedPeriods(covers, accepted_at)


def _held_until(keys: Keys, run: Run, start: int, slots: Slots) -> Ints:
    return start + run.offsets.searchsorted(keys.ledger["holds_until"][slots])
