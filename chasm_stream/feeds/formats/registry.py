"""Messages in the Confluent wire format: a zero and a schema's id, or a one and its GUID, then the body.

confluent-kafka's deserializers are not used. They can't tell a bad message from an outage, their caches have
no bound, and its Protobuf one needs generated classes.
"""

from collections.abc import Callable
from functools import partial
from typing import Any
from uuid import UUID

from chasm_stream.feeds.errors import BadMessage
from chasm_stream.feeds.formats.avro import AvroReader
from chasm_stream.feeds.formats.json_text import parse_json
from chasm_stream.feeds.formats.registry_client import RegistryClient, SchemaId
from chasm_stream.feeds.settings import FeedSettings

_ID_BYTES, _GUID_BYTES = 5, 17
_MAX_SCHEMAS = 1000

Reader = Callable[[bytes], Any]


class Registry:
    """The schemas of a topic's keys, or of its values."""

    def __init__(self, settings: FeedSettings, part: str) -> None:
        self._client = RegistryClient(settings)
        self._max_nesting, self._part = settings.max_nesting, part
        self._readers: dict[bytes, Reader] = {}
        self._refused: dict[bytes, str] = {}

    def start_batch(self, topic: str | None) -> None:
        """An unknown schema may be registered at any time, so refusals are remembered for one batch only."""
        self._refused.clear()
        self._client.subject = topic and f"{topic}-{self._part}"

    def parse(self, data: bytes) -> Any:
        header = _header(data)
        return (self._readers.get(header) or self._new_reader(header))(data[len(header) :])

    def known_avro(self, data: bytes) -> tuple[bytes, AvroReader] | None:
        """A message's header and reader, if its schema is Avro and has been fetched already."""
        reader = self._readers.get(header := _header(data))
        return (header, reader) if isinstance(reader, AvroReader) else None

    def _new_reader(self, header: bytes) -> Reader:
        if (header[:1], len(header)) not in ((b"\0", _ID_BYTES), (b"\1", _GUID_BYTES)):
            raise BadMessage("malformed", "the message has no whole schema id")
        if header in self._refused:
            raise BadMessage("unknown_schema", self._refused[header])
        if len(self._readers) >= _MAX_SCHEMAS:
            self._readers.clear()
        try:
            self._readers[header] = self._reader(
                UUID(bytes=header[1:]) if header[0] else int.from_bytes(header)
            )
        except BadMessage as error:
            self._refused[header] = error.detail
            raise
        return self._readers[header]

    def _reader(self, name: SchemaId) -> Reader:
        kind, files = self._client.fetch(name)
        if kind == "JSON":
            return partial(parse_json, max_nesting=self._max_nesting)
        if kind == "AVRO":
            return AvroReader(str(name), [file.text for file in files], self._max_nesting)
        if kind != "PROTOBUF":
            raise BadMessage("unknown_schema", f"schema {name} is {kind}, which is not read")
        try:
            from chasm_stream.feeds.formats.protobuf import ProtobufReader
        except ImportError:
            cause = f"schema {name} is Protobuf, which needs `pip install 'chasm-stream[registry]'`"
            raise BadMessage("unknown_schema", cause) from None
        return ProtobufReader(str(name), files)


def _header(data: bytes) -> bytes:
    return data[: _GUID_BYTES if data.startswith(b"\1") else _ID_BYTES]
