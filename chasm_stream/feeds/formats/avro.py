"""Reads Avro bodies, after making sure that their schema bounds the work that one can cause."""

import json
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from io import BytesIO
from typing import Any

import fastavro
import orjson
from fastavro.read import LOGICAL_READERS

from chasm_stream.feeds.errors import BadMessage

_MOST_TYPES = 1_000_000
# The time to convert a decimal grows with the square of its length.
_LONGEST_DECIMAL = 1000
_LENIENT = ".lenient"


def _converted(name: str, data: Any, *schemas: Any) -> Any:
    """A time out of range, or the like, is left as text, and so matters only in a field that is used."""
    if not isinstance(data, bytes) or len(data) <= _LONGEST_DECIMAL:
        with suppress(ValueError, ArithmeticError):
            return LOGICAL_READERS[name](data, *schemas)
    return data if isinstance(data, str) else f"{name.partition('-')[2]} out of range"


def _made_lenient(schema: dict[str, Any]) -> dict[str, Any]:
    return (
        schema | {"logicalType": f"{schema['logicalType']}{_LENIENT}"} if "logicalType" in schema else schema
    )


# These get new names, since the table is shared with whatever else uses fastavro.
LOGICAL_READERS.update({name + _LENIENT: partial(_converted, name) for name in LOGICAL_READERS})


class AvroReader:
    """Reads the last of `texts`; the others are the schemas that it refers to."""

    def __init__(self, schema_id: str, texts: Sequence[str], max_nesting: int) -> None:
        self._schema_id = schema_id
        self.named: dict[str, Any] = {}
        lenient: dict[str, Any] = {}
        try:
            for text in texts:
                self.schema = fastavro.parse_schema(orjson.loads(text), self.named)
                self._reading = fastavro.parse_schema(json.loads(text, object_hook=_made_lenient), lenient)
            _Bounds(self.named).takes_bytes(self.schema, max_nesting)
        except MemoryError:
            raise
        except Exception as error:  # fastavro has no common base for its errors
            raise BadMessage("unknown_schema", f"Avro schema {schema_id} can't be used: {error}") from None

    def __call__(self, body: bytes) -> Any:
        stream = BytesIO(body)
        try:
            document = fastavro.schemaless_reader(stream, self._reading)
        except MemoryError:
            raise
        except Exception as error:
            # Its text can hold a memory address, and a dead letter must be the same on any replay.
            cause = "it ends too soon" if isinstance(error, EOFError) else "a value is invalid"
            raise BadMessage("malformed", f"not Avro of schema {self._schema_id}: {cause}") from None
        if stream.tell() < len(body):
            raise BadMessage("malformed", f"not Avro of schema {self._schema_id}: bytes are left over")
        return document


class _Bounds:
    """The compiled reader checks neither its depth nor an array's length. With a recursive type, or many
    values that take no bytes, a damaged message could overflow the stack or fill the memory."""

    def __init__(self, named: dict[str, Any]) -> None:
        self._named, self._types = named, 0

    def takes_bytes(self, schema: Any, levels: int) -> bool:
        self._types += 1
        if self._types > _MOST_TYPES:
            raise ValueError(f"it has more than {_MOST_TYPES} fields when written out")
        if isinstance(schema, str):
            return (
                self.takes_bytes(self._named[schema], levels) if schema in self._named else schema != "null"
            )
        if isinstance(schema, list):
            for branch in schema:
                self.takes_bytes(branch, levels)
            return True
        kind = schema["type"]
        if kind not in ("record", "error", "array", "map"):
            return bool(kind != "null" and schema.get("size") != 0)
        if not levels:
            raise ValueError("it is recursive, or nested deeper than max_nesting")
        if kind == "map":
            self.takes_bytes(schema["values"], levels - 1)
        elif kind != "array":
            return sum(self.takes_bytes(field["type"], levels - 1) for field in schema["fields"]) > 0
        elif not self.takes_bytes(schema["items"], levels - 1):
            raise ValueError("it has an array of empty items")
        return True
