"""Reads Protobuf bodies with the descriptors that a registry serves, to the shape of Protobuf's own JSON."""

from collections.abc import Sequence
from typing import Any

from google.protobuf import message_factory
from google.protobuf.message import DecodeError

from chasm_stream.feeds.errors import BadMessage
from chasm_stream.feeds.formats.protobuf_pool import Pool
from chasm_stream.feeds.formats.protobuf_values import plain
from chasm_stream.feeds.formats.registry_client import SchemaFile

_LONGEST_INDEX = 5


class ProtobufReader:
    """Reads the last of `files`, which are serialized descriptors."""

    def __init__(self, schema: str, files: Sequence[SchemaFile]) -> None:
        try:
            pool = Pool(files)
        except (ValueError, TypeError, LookupError, ImportError, DecodeError) as error:
            raise BadMessage("unknown_schema", f"Protobuf schema {schema} can't be used: {error}") from None
        self._schema, self._descriptors, self._file = schema, pool.descriptors, pool.root

    def __call__(self, body: bytes) -> Any:
        try:
            name, start = self._message_type(body)
            kind = message_factory.GetMessageClass(self._descriptors.FindMessageTypeByName(name))
            return plain(kind.FromString(body[start:]))
        except (LookupError, ValueError, RecursionError, DecodeError):
            raise BadMessage("malformed", f"not Protobuf of schema {self._schema}") from None

    def _message_type(self, body: bytes) -> tuple[str, int]:
        """A body starts with the places of its type among the file's nested ones. None means the first."""
        count, at = _index(body, 0)
        names, types = [self._file.package], self._file.message_type
        for _ in range(count or 1):
            place, at = _index(body, at) if count else (0, at)
            names.append(types[place].name)
            types = types[place].nested_type
        return ".".join(filter(None, names)), at


def _index(body: bytes, start: int) -> tuple[int, int]:
    """A zigzag varint that is not negative, and where it ends."""
    zigzag = 0
    for length, byte in enumerate(body[start : start + _LONGEST_INDEX]):
        zigzag |= (byte & 0x7F) << 7 * length
        if byte < 0x80 and not zigzag & 1:
            return zigzag >> 1, start + length + 1
    raise ValueError("no index")
