"""One deployment to a state topic. The first claim in partition 0 wins, however many start together."""

import uuid
from contextlib import closing

import orjson
from confluent_kafka.admin import AdminClient

from chasm_stream.errors import ChasmError
from chasm_stream.kafka import records
from chasm_stream.kafka.log_reader import LogReader
from chasm_stream.kafka.log_writer import Entry, write_all
from chasm_stream.kafka.names import Names
from chasm_stream.kafka.offsets import log_bounds
from chasm_stream.kafka.records import OWNER_PREFIX
from chasm_stream.kafka.waiting import Patience
from chasm_stream.settings.worker import ConnectionSettings


class Ownership:
    def __init__(
        self, connection: ConnectionSettings, names: Names, admin: AdminClient, patience: Patience
    ) -> None:
        self._connection, self._names, self._admin, self._patience = connection, names, admin, patience
        self._claim = orjson.dumps({"group_id": names.group, "input_topic": names.input})

    def claim(self, input_partitions: int) -> None:
        """A first claim also notes where these partitions of the input end: what is below is history."""
        while not self.check():
            bounds = (
                log_bounds(self._admin, self._names.input, range(input_partitions))
                if input_partitions
                else {}
            )
            start_key = records.start_key(self._names.input)
            self._write([(n, start_key, records.write_start(offsets.stop)) for n, offsets in bounds.items()])
            # A key of its own for each claim keeps compaction from changing which came first.
            self._write([(0, OWNER_PREFIX + uuid.uuid4().hex.encode(), self._claim)])

    def check(self) -> bool:
        """True if the state topic is this deployment's, and False if it is nobody's."""
        owner = self._first_claim()
        if owner is not None and owner != self._claim:
            raise ChasmError(
                f"The state topic {self._names.state} belongs to another deployment, "
                f"{owner[:600].decode(errors='replace')!r}. "
                "Give this one its own --group-id and --state-topic."
            )
        return owner is not None

    def _first_claim(self) -> bytes | None:
        names = self._names
        bounds = log_bounds(self._admin, names.state, [0])
        if not bounds[0]:
            return None
        with (
            closing(LogReader(self._connection, names.group, names.state, self._patience)) as reader,
            closing(reader.read_all(bounds)) as found,
        ):
            for _, message in found:
                key, value = message.key() or b"", message.value()
                if key.startswith(OWNER_PREFIX) and value:
                    return value
                if not records.is_ours(key):
                    raise ChasmError(
                        f"The state topic {names.state} holds another program's records. "
                        "Name a new --state-topic."
                    )
        return None

    def _write(self, entries: list[Entry]) -> None:
        write_all(self._connection, self._names.state, entries, self._patience)
