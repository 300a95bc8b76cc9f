"""One deployment to a state topic. The first claim in partition 0 wins, however many start together."""

import uuid
from collections.abc import Iterator
from contextlib import closing

import orjson

from chasm_stream.errors import ChasmError
from chasm_stream.kafka import records
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.log_writer import Entry
from chasm_stream.kafka.names import Names
from chasm_stream.kafka.offsets import log_bounds
from chasm_stream.kafka.records import OWNER_PREFIX


def claim(kafka: Connection, notes_history: bool) -> None:
    """With `notes_history`, a first claim saves where the input ends: what is below is history."""
    while not is_claimed(kafka):
        starts = list(_starts(kafka, notes_history))
        # Had another worker begun meanwhile, the ends would count its work as history.
        if not is_claimed(kafka):
            kafka.write(kafka.names.state, starts)
            # A key of its own for each claim keeps compaction from changing which came first.
            key = OWNER_PREFIX + uuid.uuid4().hex.encode()
            kafka.write(kafka.names.state, [(0, key, _claim_of(kafka.names))])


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


def _starts(kafka: Connection, notes_history: bool) -> Iterator[Entry]:
    for number, offsets in kafka.log_bounds(kafka.names.input).items() if notes_history else ():
        yield number, records.start_key(kafka.names.input), records.write_start(offsets.stop)
    # These notices were written under an earlier state. To group them again would repeat their pages.
    if any(ends := [offsets.stop for _, offsets in sorted(kafka.log_bounds(kafka.names.notices).items())]):
        yield 0, *records.write_grouping("start", orjson.dumps(ends))


def _claim_of(names: Names) -> bytes:
    return orjson.dumps({"group_id": names.group, "input_topic": names.input})
