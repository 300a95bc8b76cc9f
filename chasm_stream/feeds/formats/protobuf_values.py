"""A Protobuf message as plain values, in the shape of Protobuf's own JSON.

`json_format` gives a map's entries in an order that differs between processes, and refuses a whole message
for one field that JSON can't hold. Here such a field is only no number or time, which matters if it is used.
"""

import base64
import struct
from math import isfinite
from typing import Any

from google.protobuf import message_factory
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import DecodeError

from chasm_stream.feeds.keys import scalar_text

_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
# Types that stand for their one field, and types that are written as text.
_ONE_FIELD = {f"google.protobuf.{kind}Value" for kind in (*_WRAPPED, "List")} | {"google.protobuf.Struct"}
_TEXT = {f"google.protobuf.{kind}" for kind in ("Timestamp", "Duration", "FieldMask")}
_VALUE, _ANY = "google.protobuf.Value", "google.protobuf.Any"
_SINGLE = struct.Struct("f")
# Each `Any` inside another is parsed anew, so Protobuf's own limit on depth doesn't reach it.
_MOST_UNPACKED = 8


def plain(message: Any, unpacked: int = 0) -> Any:
    kind = message.DESCRIPTOR
    if kind.full_name in _ONE_FIELD:
        return _field(kind.fields[0], getattr(message, kind.fields[0].name), unpacked)
    if kind.full_name == _VALUE:
        return next((_field(field, value, unpacked) for field, value in message.ListFields()), None)
    if kind.full_name == _ANY:
        return _any(message, unpacked)
    if kind.full_name in _TEXT:
        try:
            return message.ToJsonString()
        except (ValueError, OverflowError):
            return f"{kind.name} out of range"
    members = {
        f"[{field.full_name}]" if field.is_extension else field.name: _field(field, value, unpacked)
        for field, value in message.ListFields()
    }
    # Protobuf leaves a zero off the wire, and it must not be taken for a missing reading.
    for field in kind.fields:
        if not field.has_presence and field.name not in members:
            members[field.name] = _field(field, getattr(message, field.name), unpacked)
    return members


def _field(field: Any, value: Any, unpacked: int) -> Any:
    if field.has_presence or isinstance(value, float | int | str | bytes):
        return _single(field, value, unpacked)
    if field.message_type and field.message_type.GetOptions().map_entry:
        entry = field.message_type.fields_by_name["value"]
        return {scalar_text(key): _single(entry, value[key], unpacked) for key in sorted(value)}
    return [_single(field, item, unpacked) for item in value]


def _single(field: Any, value: Any, unpacked: int) -> Any:
    match field.cpp_type:
        case FieldDescriptor.CPPTYPE_MESSAGE:
            return plain(value, unpacked)
        case FieldDescriptor.CPPTYPE_DOUBLE | FieldDescriptor.CPPTYPE_FLOAT if not isfinite(value):
            return {"inf": "Infinity", "-inf": "-Infinity"}.get(str(value), "NaN")
        case FieldDescriptor.CPPTYPE_FLOAT:
            return _shortest(value)
        case FieldDescriptor.CPPTYPE_INT64 | FieldDescriptor.CPPTYPE_UINT64:
            return str(value)
        case FieldDescriptor.CPPTYPE_ENUM if field.enum_type.full_name == "google.protobuf.NullValue":
            return None
        case FieldDescriptor.CPPTYPE_ENUM if value in field.enum_type.values_by_number:
            return field.enum_type.values_by_number[value].name
        case FieldDescriptor.CPPTYPE_STRING if field.type == FieldDescriptor.TYPE_BYTES:
            return base64.b64encode(value).decode()
        case FieldDescriptor.CPPTYPE_STRING:
            return str(value)  # proto2 gives bytes for text that is not UTF-8
    return value


def _shortest(single: float) -> float:
    """0.9, and not 0.899999976."""
    for digits in range(6, 9):
        if _SINGLE.unpack(_SINGLE.pack(rounded := float(f"{single:.{digits}g}")))[0] == single:
            return rounded
    return float(f"{single:.9g}")


def _any(message: Any, unpacked: int) -> Any:
    """What can't be unpacked is left as its type alone."""
    label = {"@type": message.type_url} if message.type_url else {}
    if unpacked == _MOST_UNPACKED:
        return label
    try:
        kind = message.DESCRIPTOR.file.pool.FindMessageTypeByName(message.type_url.rpartition("/")[2])
        inner = plain(message_factory.GetMessageClass(kind).FromString(message.value), unpacked + 1)
    except (KeyError, DecodeError):
        return label
    is_special = kind.full_name in (*_ONE_FIELD, *_TEXT, _VALUE, _ANY)
    return label | ({"value": inner} if is_special else inner)
