"""From messages in any format to documents: plain values that paths can look into."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from chasm_stream.extras import needs_extra
from chasm_stream.feeds.errors import BadMessage
from chasm_stream.feeds.events import Ints
from chasm_stream.feeds.formats.json_text import parse_json, parse_plain_batch
from chasm_stream.feeds.formats.line_protocol import parse_lines
from chasm_stream.feeds.formats.log_lines import parse_log_line
from chasm_stream.feeds.formats.otlp import otlp_documents
from chasm_stream.feeds.mapping.encoded import CONNECT_DECIMAL, mark_decimals
from chasm_stream.feeds.mapping.paths import Path
from chasm_stream.feeds.mapping.spreading import spread
from chasm_stream.feeds.reasons import Reject, Skip
from chasm_stream.feeds.settings import FeedSettings

if TYPE_CHECKING:
    from chasm_stream.feeds.formats.registry import Registry

FRAMED = (b"\0", b"\1")


class Parsed(NamedTuple):
    """Parsed messages, as columns. A message with several documents has a row for each."""

    positions: Ints
    documents: Sequence[Any]
    kafka_keys: Sequence[Any]
    timestamps_ms: Sequence[int]

    def take(self, indices: Ints) -> "Parsed":
        places = indices.tolist()
        return Parsed(self.positions[indices], *(list(map(c.__getitem__, places)) for c in self[1:]))


class Parser:
    def __init__(self, settings: FeedSettings) -> None:
        self._settings = settings
        self._each = Path.parse(settings.each) if settings.each else None
        self.registry: Registry | None = None
        self._key_registry: Registry | None = None
        if settings.schema_registry_url:
            with needs_extra("registry", "A schema registry"):
                from chasm_stream.feeds.formats.registry import Registry as Opened
            self.registry, self._key_registry = Opened(settings, "value"), Opened(settings, "key")

    def start_batch(self, topic: str | None) -> None:
        for registry in filter(None, (self.registry, self._key_registry)):
            registry.start_batch(topic)

    def parse(
        self,
        keys: Sequence[bytes | None],
        values: Sequence[bytes | None],
        timestamps_ms: Sequence[int],
        rejects: list[Reject],
        skips: list[Skip],
    ) -> Parsed:
        settings = self._settings
        if settings.format == "json" and not self._each and values:
            documents = parse_plain_batch(values, settings.max_message_bytes, settings.max_nesting)
            if documents is not None and None not in documents and not _has_decimals(values):
                return Parsed(np.arange(len(values)), documents, keys, timestamps_ms)
        positions, documents = [], []
        for position, value in enumerate(values):
            try:
                found = [] if value is None else self._documents(value)
            except BadMessage as error:
                rejects.append(Reject(position, error.reason, error.detail))
                continue
            if not found:
                skips.append(Skip(position, "null_value"))
            documents += found
            positions += [position] * len(found)
        return Parsed(
            np.array(positions, np.int64),
            documents,
            [keys[position] for position in positions],
            [timestamps_ms[position] for position in positions],
        )

    def parse_key(self, data: bytes) -> Any:
        return self._document(data, self._key_registry)

    def _documents(self, value: bytes) -> list[Any]:
        settings, limit = self._settings, self._settings.max_message_bytes
        if len(value) > limit:
            raise BadMessage("too_large", f"{len(value)} bytes are more than max_message_bytes ({limit})")
        if settings.format == "influx":
            return parse_lines(value)
        if settings.format == "log":
            document = parse_log_line(value, settings.max_nesting)
        else:
            document = self._document(value, self.registry)
        if document is None:
            return []
        if settings.format == "otlp":
            return otlp_documents(document)
        documents = spread(self._each, document) if self._each else [document]
        if documents is None:
            raise BadMessage("no_values", f"the message has no {settings.each!r}, which `each` names")
        return documents

    def _document(self, data: bytes, registry: "Registry | None") -> Any:
        if registry and data.startswith(FRAMED):
            return registry.parse(data)
        if data.startswith(b"\0"):
            hint = (
                "it starts with a zero byte, as Avro and Protobuf do; set schema_registry_url to read those"
            )
            raise BadMessage("malformed", f"not JSON: {hint}")
        document = parse_json(data, self._settings.max_nesting)
        if CONNECT_DECIMAL.encode() in data and type(document) is dict and "payload" in document:
            document["payload"] = mark_decimals(document.get("schema"), document["payload"])
        return document


def _has_decimals(values: Sequence[Any]) -> bool:
    return CONNECT_DECIMAL.encode() in b"".join(values)
