"""A template for JSON: the first message's text, with holes where its numbers are."""

import re
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import orjson

from chasm_stream.feeds.events import Floats, Ints
from chasm_stream.feeds.formats.json_text import STRING, parse_json
from chasm_stream.feeds.mapping.message import Mapping
from chasm_stream.feeds.templates.json_scanner import MISMATCH, scan
from chasm_stream.feeds.templates.template import Bytes, Template, learn_roles

_STRING_OR_NUMBER = re.compile(STRING + rb"|(-*[0-9][-+.0-9eE]*)", re.DOTALL)


def pieces_of(message: bytes) -> tuple[bytes, ...]:
    """The text around the numbers."""
    spans = [match.span() for match in _STRING_OR_NUMBER.finditer(message) if match[1]]
    starts, stops = [0, *(stop for _, stop in spans)], [*(start for start, _ in spans), len(message)]
    return tuple(message[start:stop] for start, stop in zip(starts, stops, strict=True))


def json_template(mapping: Mapping, pieces: tuple[bytes, ...]) -> Template | None:
    def sample(first: int) -> tuple[list[Any], Any]:
        stand_ins = list(range(first, first + len(pieces) - 1))
        message = b"".join(b"%b%d" % pair for pair in zip(pieces, stand_ins, strict=False)) + pieces[-1]
        return stand_ins, parse_json(message, mapping.settings.max_nesting)

    if (roles := learn_roles(mapping, sample)) is None:
        return None
    text = np.frombuffer(b"".join(pieces), np.uint8).copy()
    text_ends = np.fromiter(accumulate(map(len, pieces)), np.int64)
    return Template(roles, mapping.settings.time_unit, partial(_numbers, text, text_ends))


def compile_json_scanner() -> None:
    _numbers(
        np.zeros(0, np.uint8), np.zeros(2, np.int64), np.frombuffer(b"1", np.uint8), np.ones(1, np.int64)
    )


def _numbers(text: Bytes, text_ends: Ints, data: Bytes, ends: Ints) -> tuple[Floats, Ints] | None:
    shape = len(ends), len(text_ends) - 1
    numbers, wholes = np.empty(shape), np.empty(shape, np.int64)
    hard = np.empty(len(data) + numbers.size, np.uint8)
    used = scan(data, ends, text, text_ends, numbers, wholes, hard)
    if used == MISMATCH:
        return None
    if used:
        numbers[np.isnan(numbers)] = orjson.loads(b"[%b]" % hard[: used - 1].tobytes())
    return numbers, wholes
