"""One deployment to a state topic. The first claim in partition 0 wins, however many start together."""

import uuid
from contextlib import closing

import orjson

from chasm_stream.errors import ChasmError
from chasm_stream.kafka import records
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.names import Names
from chasm_stream.kafka.offsets import log_bounds
from chasm_stream.kafka.records import OWNER_PREFIX


def claim(kafka: Connection, notes_history: bool) -> None:
    """A first claim can also note where the input's partitions end: what is below is history."""
    names = kafka.names
    while not is_claimed(kafka):
        bounds, start_key = (
            kafka.log_bounds(names.input) if notes_history else {},
            records.start_key(names.input),
        )
        kafka.write(names.state, [(n, start_key, records.write_start(its.stop)) for n, its in bounds.items()])
        # A key of its own for each claim keeps compaction from changing which came first.
        kafka.write(names.state, [(0, OWNER_PREFIX + uuid.uuid4().hex.encode(), _claim_of(names))])


def is_claimed(kafka: Connection) -> bool:
    """True if the state topic is this deployment's, and False if it is nobody's."""
    topic = kafka.names.state
    with closing(kafka.read(topic, log_bounds(kafka.admin, topic, [0]))) as found:
        for _, message in found:
            key, owner = message.key() or b"", message.value()
            if not records.is_ours(key):
                text = f"The state topic {topic} holds another program's records. Name a new --state-topic."
                raise ChasmError(text)
            if key.startswith(OWNER_PREFIX) and owner:
                if owner == _claim_of(kafka.names):
                    return True
                raise ChasmError(
                    f"The state topic {topic} belongs to another deployment, "
                    f"{owner[:600].decode(errors='replace')!r}. "
                    "Give this one its own --group-id and --state-topic."
                )
    return False


def _claim_of(names: Names) -> bytes:
    return orjson.dumps({"group_id": names.group, "input_topic": names.input})
