"""JSON messages, within a limit on nesting."""

import codecs
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson

from chasm_stream.feeds.errors import BadMessage, quoted

# The closing quote is optional, so that a string that never ends is scanned only once.
STRING = rb'"(?:[^"\\]++|\\.)*+"?'
_STRINGS = re.compile(STRING, re.DOTALL)
_STRINGS_AND_NON_FINITE = re.compile(STRING + rb"|NaN|-?Infinity", re.DOTALL)
# Setting this bit turns square brackets into curly ones.
_CURLY = 0x20
_LONGEST_TO_JOIN = 8192
_CONTROLS = re.compile(rb"[\0-\x08\x0e-\x1a]")
BINARY = "binary data; if it is OpenTelemetry's default, Protobuf, set the exporter's encoding to otlp_json"


def parse_json(data: bytes, max_nesting: int) -> Any:
    if data.count(b"[") + data.count(b"{") > max_nesting and _nesting(data) > max_nesting:
        raise BadMessage("too_deep", f"the message is nested deeper than max_nesting ({max_nesting})")
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError:
        pass
    # Windows writes a byte-order mark, and Python writes NaN, though JSON allows neither.
    data = data.removeprefix(codecs.BOM_UTF8)
    if b"NaN" in data or b"Infinity" in data:
        data = _STRINGS_AND_NON_FINITE.sub(lambda m: m[0] if m[0].startswith(b'"') else b"null", data)
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError as error:
        if "memory" in error.msg:
            raise MemoryError from None
        if _CONTROLS.search(data[:200]):
            raise BadMessage("malformed", f"not JSON, but {BINARY}: {quoted(data[:60])}") from None
        raise BadMessage("malformed", f"not JSON ({error.msg}): {quoted(data[:60])}") from None


def parse_plain_batch(messages: Sequence[Any], max_bytes: int, max_nesting: int) -> list[Any] | None:
    """Parse messages that are all strict JSON and plainly within the limits; None if any may not be."""
    try:
        longest = max(map(len, messages))
        if longest > max_bytes or (longest > 2 * max_nesting and _crowded(messages, longest, max_nesting)):
            return None
        return list(map(orjson.loads, messages))
    except (TypeError, ValueError):
        return None


def _crowded(messages: Sequence[bytes], longest: int, max_nesting: int) -> bool:
    """Whether too many opening brackets may lie close enough together to be in one message."""
    if longest > _LONGEST_TO_JOIN:
        return True
    is_opening = np.frombuffer(b"".join(messages), np.uint8) | _CURLY == ord("{")
    if np.count_nonzero(is_opening) > max_nesting * len(messages):
        return True
    (openings,) = is_opening.nonzero()
    return bool((openings[max_nesting:] - openings[:-max_nesting] < longest).any())


def _nesting(data: bytes) -> int:
    marks = np.frombuffer(_STRINGS.sub(b"", data), np.uint8) | _CURLY
    steps = (marks == ord("{")).astype(np.int32) - (marks == ord("}"))
    return int(steps.cumsum().max(initial=0))
