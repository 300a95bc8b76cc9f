"""The fastest way through a batch: JSON messages that differ in nothing but their numbers.

The first message gives the text, `Mapping` says which number is which, and no object is made for any other.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import orjson

from chasm_stream.feeds.columnar import IRREGULAR
from chasm_stream.feeds.events import Events, Floats, Ints, Layout
from chasm_stream.feeds.json_text import STRING, parse_json
from chasm_stream.feeds.mapping import FileHabits, Mapping
from chasm_stream.feeds.scanner import MISMATCH, Bytes, scan
from chasm_stream.feeds.times import NO_TIME, epoch_times, kafka_times, parse_time

_STRING_OR_NUMBER = re.compile(STRING + rb"|(-?[0-9][-+.0-9eE]*)", re.DOTALL)
_SMALLEST_BATCH = 16
_LONGEST_MESSAGE = 16_384
# Two sets of stand-ins, so that a number written as text can't be mistaken for one of them.
_STAND_INS = (1_000_000, 2_000_000)


class _Roles(NamedTuple):
    """Places among a message's numbers."""

    layout: Layout
    channels: tuple[int, ...]
    time: int | None


class _Template(NamedTuple):
    text: Bytes
    text_ends: Ints
    roles: _Roles


class Templates:
    def __init__(self, mapping: Mapping) -> None:
        self._mapping, self._settings = mapping, mapping.settings
        paths = [mapping.time, *(path for _, path in mapping.fields)]
        self._applies = (
            self._settings.format == "json"
            and mapping.habits == FileHabits()
            and not (mapping.key_parts or mapping.conditions or any(path.in_key for path in paths))
        )
        self._template_of = lru_cache(maxsize=16)(self._learn)
        if self._applies:
            # Compile now, and not while a consumer group waits.
            _numbers(
                [b"1"], _Template(np.zeros(0, np.uint8), np.zeros(2, np.int64), _Roles(1, (0,), None)), 1
            )

    def read(self, keys: Sequence[Any], values: Sequence[Any], timestamps_ms: Sequence[int]) -> Events | None:
        """None unless every message fits, and then exactly what the mapping would give."""
        if not self._applies or len(values) < _SMALLEST_BATCH:
            return None
        try:
            if not all(keys) or max(map(len, keys)) > self._settings.max_key_bytes:
                return None
            template = self._template_of(_pieces(values[0])) if len(values[0]) <= _LONGEST_MESSAGE else None
            found = template and _numbers(values, template, self._settings.max_message_bytes)
            return self._events(template.roles, *found, keys, timestamps_ms) if template and found else None
        except IRREGULAR:
            return None

    def _events(
        self,
        roles: _Roles,
        numbers: Floats,
        wholes: Ints,
        keys: Sequence[bytes],
        timestamps_ms: Sequence[int],
    ) -> Events | None:
        count, unit = len(keys), self._settings.time_unit
        times: Ints | None
        if roles.time is None:
            times = kafka_times(timestamps_ms)
            times = None if self._settings.resample and NO_TIME in times else times
        elif wholes[:, roles.time].min() >= 0:
            times = epoch_times(wholes[:, roles.time], unit)
        else:
            # A double can't stand for a whole number this large, which the mapping would read exactly.
            times = (
                epoch_times(numbers[:, roles.time], unit) if numbers[:, roles.time].max() < 2**53 else None
            )
        if times is None:
            return None
        has_own_time = np.full(count, roles.time is not None)
        values = numbers.take(roles.channels, axis=1)
        return Events(
            np.arange(count),
            list(keys),
            times,
            has_own_time,
            [roles.layout],
            np.zeros(count, np.int64),
            values,
        )

    def _learn(self, pieces: tuple[bytes, ...]) -> _Template | None:
        try:
            roles, again = (self._roles(pieces, first) for first in _STAND_INS)
        except IRREGULAR:
            return None
        if roles != again:
            return None
        text = np.frombuffer(b"".join(pieces), np.uint8).copy()
        return _Template(text, np.fromiter(accumulate(map(len, pieces)), np.int64), roles)

    def _roles(self, pieces: tuple[bytes, ...], first: int) -> _Roles:
        """Map a message whose numbers all differ, and see where each ends up."""
        stand_ins = list(range(first, first + len(pieces) - 1))
        message = b"".join(b"%b%d" % pair for pair in zip(pieces, stand_ins, strict=False)) + pieces[-1]
        event = self._mapping.event(0, parse_json(message, self._settings.max_nesting), b"key", 1)
        assert event is not None
        times = [parse_time(number, self._settings.time_unit) for number in stand_ins]
        places = {float(number): place for place, number in enumerate(stand_ins)}
        channels = tuple(places[value] for value in event.values)
        return _Roles(event.layout, channels, times.index(event.time) if event.has_own_time else None)


def _pieces(message: bytes) -> tuple[bytes, ...]:
    spans = [match.span() for match in _STRING_OR_NUMBER.finditer(message) if match[1]]
    starts, stops = [0, *(stop for _, stop in spans)], [*(start for start, _ in spans), len(message)]
    return tuple(message[start:stop] for start, stop in zip(starts, stops, strict=True))


def _numbers(messages: Sequence[bytes], template: _Template, max_bytes: int) -> tuple[Floats, Ints] | None:
    lengths = np.fromiter(map(len, messages), np.int64, len(messages))
    if lengths.max() > min(max_bytes, _LONGEST_MESSAGE):
        return None
    data = np.frombuffer(b"".join(messages), np.uint8)
    shape = len(messages), len(template.text_ends) - 1
    numbers, wholes = np.empty(shape), np.empty(shape, np.int64)
    hard = np.empty(len(data) + numbers.size, np.uint8)
    used = scan(data, lengths.cumsum(), template.text, template.text_ends, numbers, wholes, hard)
    if used == MISMATCH:
        return None
    if used:
        numbers[np.isnan(numbers)] = orjson.loads(b"[%b]" % hard[: used - 1].tobytes())
    return numbers, wholes
