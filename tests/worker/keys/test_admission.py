"""Keys are admitted many at a time, and recorded as they were before their first events."""

import numpy as np
import orjson
import pytest
from confluent_kafka import Message

from chasm_stream.feeds.decoder import Decoder
from chasm_stream.settings.loading import load_settings
from chasm_stream.streams.rows import with_row
from chasm_stream.streams.table import Streams
from chasm_stream.streams.timing.clock import CLOCK
from chasm_stream.telemetry.health import Health
from chasm_stream.telemetry.metrics import Metrics
from chasm_stream.worker.batch import Batch
from chasm_stream.worker.keys.ledger import Keys
from chasm_stream.worker.partition import Partition
from chasm_stream.worker.processor import Processor
from chasm_stream.worker.runs import Run

# Of several shapes. One takes on a channel, one changes its length, and one is too wide at first.
VALUES = {
    "pair": lambda step: [step, 1],
    "named": lambda step: {"a": step, "b": 2},
    "widens": lambda step: {"a": step} | ({"c": 3} if step else {}),
    "wavers": lambda step: [step] * (2 + step % 2),
    "wide": lambda step: [step] * (3 if step else 20_000),
}
EVENTS = [
    (f"{name}-{number}".encode(), orjson.dumps({"ts": 1_700_000_000 + step, "values": values(step)}))
    for step in range(4)
    for name, values in VALUES.items()
    for number in (0, 1, 0, 2)
]
MESSAGES = [
    Message(topic="input", partition=0, offset=offset, key=key, value=value)
    for offset, (key, value) in enumerate(EVENTS)
]


class Bench:
    def __init__(self, **flags):
        settings = load_settings(flags)
        self.keys = Keys(Streams(settings.feed, settings.detector), settings.worker)
        self.partition, metrics = Partition(0, restored=True), Metrics(settings.telemetry, Health(60))
        self._processor = Processor(self.keys, metrics, 1e6)
        self._decoder = Decoder(settings.feed)

    def outcome(self, batch):
        for first in range(0, len(MESSAGES), batch):
            self._processor.process(
                Batch([Run(self.partition, MESSAGES[first : first + batch])], self._decoder), 0
            )
        letters = [(letter.message.offset(), letter.reason) for letter in self.partition.outbox.dead_letters]
        return {key: self.keys.streams.dump(slot) for key, slot in self.partition.slots.items()}, letters


@pytest.mark.parametrize(
    "flags",
    [
        {},
        {"max_keys": 5},
        {"max_state_bytes": "30KB"},
        {"resample": "2s"},
        {"rules": [{"match": "*-1", "order": 2}]},
    ],
)
def test_a_batch_admits_as_single_events_do_and_a_replay_from_the_births_is_exact(flags):
    whole = Bench(**flags)
    states, letters = whole.outcome(len(MESSAGES))
    assert letters
    assert (states, letters) == Bench(**flags).outcome(1)

    heir = Bench(**flags | {"max_keys": 1000, "max_state_bytes": "1GiB"})
    for key, birth in whole.partition.outbox.births.items():
        heir.keys.load(heir.partition, {key: birth})
    heir.partition.written_until = heir.partition.replay_until = len(MESSAGES)
    assert heir.outcome(7) == (states, [])


def test_an_array_that_grows_keeps_its_rows_and_stops_moving_once_it_is_long():
    clocks, moves = np.zeros(0, CLOCK), []
    for row in range(0, 200_000, 500):
        if (longer := with_row(clocks, row)) is not clocks:
            moves.append(len(clocks))
        clocks = longer
        clocks["latest"][row] = row
    assert clocks["latest"][:200_000:500].tolist() == list(range(0, 200_000, 500))
    assert max(moves) < 20_000
