"""A message that can't be used, kept byte for byte, with its source and the reason in headers."""

from typing import Any, NamedTuple

from confluent_kafka import Message

from chasm_stream.feeds.headers import headers_of

Headers = list[tuple[str, str | bytes | None]]

_PREFIX = "chasm."
_OWN_HEADER_ROOM = 4096
_HEADER_FRAMING = 10
_DETAIL_LIMIT = 500


class Origin(NamedTuple):
    """Where a message lies in the input."""

    topic: str
    partition: int
    offset: int

    @staticmethod
    def of(message: Any) -> "Origin":
        return Origin(message.topic(), message.partition(), message.offset())


class DeadLetter(NamedTuple):
    message: Message
    reason: str
    detail: str
    offset: int = 0  # in the topic that the loop reads

    def parts(self, size_limit: int) -> tuple[bytes | None, bytes | None, Headers]:
        """Key, value and headers. What the topic can't hold is cut, since a refusal would stop the worker."""
        message = self.message
        key, value, carried = message.key(), message.value(), _carried_headers(message)
        headers: Headers = [
            (f"{_PREFIX}reason", self.reason),
            (f"{_PREFIX}detail", self.detail[:_DETAIL_LIMIT].encode(errors="backslashreplace")),
            (f"{_PREFIX}source.topic", message.topic()),
            (f"{_PREFIX}source.partition", str(message.partition())),
            (f"{_PREFIX}source.offset", str(message.offset())),
            (f"{_PREFIX}source.timestamp", str(message.timestamp()[1])),
        ]
        # Data that won't compress grows a little under compression.
        room = max(size_limit - size_limit // 100 - _OWN_HEADER_ROOM, 0)
        size = len(key or b"") + len(value or b"")
        size += sum(len(name.encode()) + len(text or b"") + _HEADER_FRAMING for name, text in carried)
        if size <= room:
            return key, value, carried + headers
        key = key and key[: room // 2]
        value = value and value[: room - len(key or b"")]
        return key, value, [*headers, (f"{_PREFIX}truncated.from", str(size))]


def _carried_headers(message: Message) -> Headers:
    return [(name, text) for name, text in headers_of(message) if not name.startswith(_PREFIX)]
