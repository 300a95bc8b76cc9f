"""Compiled reading of Avro messages whose fields are plain values in a known order.

fastavro makes a dict for each message, which costs more than the reading. This writes the numbers straight
into arrays, and leaves any message that doesn't fit to fastavro.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from chasm_stream.detector.runtime.jit import entry_point, inlined, kernel
from chasm_stream.feeds.events import Floats, Ints
from chasm_stream.feeds.templates.template import Bytes

# The types up to LONG are numbers, and have a column each.
DOUBLE, FLOAT, LONG, COUNT, TEXT, BYTE = range(6)
NEVER_NULL = -1
# A LONG or a COUNT must lie within `least` and `most`. `null_branch` is null's place in a union of two.
STEP = np.dtype([("kind", "i8"), ("null_branch", "i8"), ("least", "i8"), ("most", "i8")])

_FAILED = -1
_NOT_WHOLE = -1
_BITS_OF_NINE_BYTES = 63


@entry_point
def scan(data: Bytes, ends: Ints, header: Bytes, steps: NDArray[Any], numbers: Floats, wholes: Ints) -> bool:
    """Read message i, which is data[:ends[i]] after the one before it, into numbers[i] and wholes[i].

    Returns whether every message is `header` and then one value for each step. Null is read as NaN.
    """
    at = 0
    for i in range(len(ends)):
        end, column = ends[i], 0
        if at + len(header) > end:
            return False
        for byte in header:
            if data[at] != byte:
                return False
            at += 1
        for step in steps:
            at, number, whole = _value(data, at, end, step)
            if at == _FAILED:
                return False
            if step["kind"] <= LONG:
                numbers[i, column], wholes[i, column] = number, whole
                column += 1
        if at != end:
            return False
    return True


@inlined
def _value(data: Bytes, at: int, end: int, step: Any) -> tuple[int, float, int]:
    kind = step["kind"]
    if step["null_branch"] != NEVER_NULL:
        at, branch = _long(data, at, end)
        if at == _FAILED or not 0 <= branch <= 1:
            return _FAILED, np.nan, _NOT_WHOLE
        if branch == step["null_branch"]:
            return at, np.nan, _NOT_WHOLE
    if kind == DOUBLE and at + 8 <= end:
        return at + 8, float(np.int64(_little_endian(data, at, 8)).view(np.float64)), _NOT_WHOLE
    if kind == FLOAT and at + 4 <= end:
        return at + 4, np.float64(np.int32(_little_endian(data, at, 4)).view(np.float32)), _NOT_WHOLE
    if kind in (LONG, COUNT):
        at, whole = _long(data, at, end)
        return at if step["least"] <= whole <= step["most"] else _FAILED, float(whole), whole
    if kind == TEXT:
        return _after_ascii(data, at, end), np.nan, _NOT_WHOLE
    return at + 1 if kind == BYTE and at < end else _FAILED, np.nan, _NOT_WHOLE


@inlined
def _little_endian(data: Bytes, at: int, length: int) -> int:
    bits = 0
    for k in range(length):
        bits |= np.int64(data[at + k]).item() << 8 * k
    return bits


@kernel
def _long(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """Seven bits a byte, lowest first, with the sign in the lowest bit of all."""
    zigzag = 0
    for shift in range(0, _BITS_OF_NINE_BYTES, 7):
        if at >= end:
            break
        byte = np.int64(data[at]).item()
        zigzag |= (byte & 0x7F) << shift
        at += 1
        if byte < 0x80:
            return at, (zigzag >> 1) ^ -(zigzag & 1)
    return _FAILED, 0


@kernel
def _after_ascii(data: Bytes, at: int, end: int) -> int:
    """Other text may not be UTF-8, which is for the full reader to judge."""
    at, length = _long(data, at, end)
    if at == _FAILED or not 0 <= length <= end - at:
        return _FAILED
    for k in range(at, at + length):
        if data[k] >= 0x80:
            return _FAILED
    return at + length
