"""Compiled reading of messages that are the same text around different numbers.

A JSON library would make Python objects for each message, or need its own way to map them. This only
compares bytes and reads digits, and leaves any message that differs to orjson.
"""

import numpy as np

from chasm_stream.detector.runtime.jit import entry_point, inlined
from chasm_stream.feeds.events import Floats, Ints
from chasm_stream.feeds.templates.template import Bytes

MISMATCH = -1
_ZERO, _NINE, _MINUS, _PLUS, _POINT, _SMALL_E, _CAPITAL_E, _COMMA = b"09-+.eE,"
# Up to these bounds a mantissa and a power of ten are exact doubles, so their quotient is rounded correctly.
_EXACT_MANTISSA = 2**53
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])
_ROOM_FOR_A_DIGIT = (2**63 - 10) // 10
_NOT_WHOLE = -1


@entry_point
def scan(
    data: Bytes, ends: Ints, text: Bytes, text_ends: Ints, numbers: Floats, wholes: Ints, hard: Bytes
) -> int:
    """Read message i, which is data[:ends[i]] after the one before it, into numbers[i].

    Every message must be the pieces of `text` with one number between each two. wholes[i, j] is the
    number if it is written as a natural number, and negative if not. A number that can't be converted
    exactly here is left NaN, and copied to `hard` with a comma after it. Returns how much of `hard` is
    used, or MISMATCH. `hard` must be as long as `data` plus `numbers.size`.
    """
    at = used = 0
    for i in range(len(ends)):
        end, piece_start = ends[i], 0
        for j in range(len(text_ends)):
            if at + text_ends[j] - piece_start > end:
                return MISMATCH
            for k in range(piece_start, text_ends[j]):
                if data[at] != text[k]:
                    return MISMATCH
                at += 1
            piece_start = text_ends[j]
            if j == len(text_ends) - 1:
                break
            start = at
            at, numbers[i, j], wholes[i, j] = _plain_number(data, start, end)
            while at < end and _is_in_number(data[at]):
                at, numbers[i, j], wholes[i, j] = at + 1, np.nan, _NOT_WHOLE
            if at == start:
                return MISMATCH
            if np.isnan(numbers[i, j]):
                for k in range(start, at):
                    hard[used] = data[k]
                    used += 1
                hard[used] = _COMMA
                used += 1
        if at != end:
            return MISMATCH
    return used


@inlined
def _plain_number(data: Bytes, at: int, end: int) -> tuple[int, float, int]:
    """Read a sign, digits and decimals: where they stop, their value or NaN, and the natural number."""
    negative = at < end and data[at] == _MINUS
    first = at + negative
    point, mantissa = _digits(data, first, end, 0)
    at, decimals = point, 0
    is_sound = point > first and (data[first] != _ZERO or point == first + 1)
    if point < end and data[point] == _POINT:
        at, mantissa = _digits(data, point + 1, end, mantissa)
        decimals = at - point - 1
        is_sound = is_sound and decimals > 0
    whole = mantissa if is_sound and not negative and at == point else _NOT_WHOLE
    if whole >= 0:
        return at, float(whole), whole
    if not is_sound or not 0 < mantissa <= _EXACT_MANTISSA or decimals >= len(_POWERS_OF_TEN):
        return at, np.nan, _NOT_WHOLE
    value = mantissa / _POWERS_OF_TEN[decimals]
    return at, -value if negative else value, _NOT_WHOLE


@inlined
def _digits(data: Bytes, at: int, end: int, mantissa: int) -> tuple[int, int]:
    """Stops short of overflow, which leaves digits over and so makes the number a hard one."""
    while at < end and _ZERO <= data[at] <= _NINE and mantissa <= _ROOM_FOR_A_DIGIT:
        mantissa = 10 * mantissa + (int(data[at]) - _ZERO)
        at += 1
    return at, mantissa


@inlined
def _is_in_number(byte: int) -> bool:
    return _ZERO <= byte <= _NINE or byte in (_MINUS, _PLUS, _POINT, _SMALL_E, _CAPITAL_E)
