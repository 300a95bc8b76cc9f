"""The mapping for a batch of similar messages, a column at a time, with the loops in C.

Whatever is out of the ordinary raises one of `IRREGULAR`, and `Mapping.event` then decides.
"""

from collections.abc import Sequence
from itertools import chain, compress, repeat
from operator import itemgetter
from typing import Any

import numpy as np

from chasm_stream.feeds.errors import BadMessage
from chasm_stream.feeds.events import Events, Flags, Floats, Ints, Layout, check_even, width_of
from chasm_stream.feeds.formats.parser import Parsed
from chasm_stream.feeds.keys import scalar_text
from chasm_stream.feeds.mapping.encoded import ScaledText, packed_vector
from chasm_stream.feeds.mapping.message import Mapping
from chasm_stream.feeds.mapping.paths import ABSENT, TOPIC, Path
from chasm_stream.feeds.mapping.values import check_names, check_width
from chasm_stream.feeds.times import NO_TIME, kafka_times

IRREGULAR = (BadMessage, LookupError, TypeError, ValueError, OverflowError)
_READINGS = {float, int, str, ScaledText, type(None)}


def map_batch(mapping: Mapping, batch: Parsed) -> tuple[Events, list[int]]:
    """The batch's events, and the positions of the messages that the filter leaves out."""
    filtered: list[int] = []
    for path, allowed in mapping.conditions:
        wanted = list(map(allowed.__contains__, _texts(mapping, path, batch)))
        if not all(wanted):
            mask = np.array(wanted)
            filtered += batch.positions[~mask].tolist()
            batch = Parsed(batch.positions[mask], *(list(compress(column, wanted)) for column in batch[1:]))
    if not batch.documents:
        return Events.of([]), filtered
    layouts, layout_ids, values = _values(mapping, batch)
    times, repeats, has_own_time = _times(mapping, batch)
    keys = map_keys(mapping, batch)
    return Events(batch.positions, keys, times, has_own_time, layouts, layout_ids, values, repeats), filtered


def _column(mapping: Mapping, path: Path, batch: Parsed) -> list[Any]:
    """What each message has at `path`, with None for nothing."""
    column: Any = batch.documents
    steps: Any = path.steps
    if path.in_key or path.text == TOPIC or path.chooses or any(map(str.isdecimal, steps)):
        return list(map(mapping.find, repeat(path), column, batch.kafka_keys))
    for step in steps[:-1]:
        column = map(itemgetter(step), column)
    return list(map(dict.get, column, repeat(steps[-1])))


def _texts(mapping: Mapping, path: Path, batch: Parsed) -> list[Any]:
    column = _column(mapping, path, batch)
    return column if set(map(type, column)) == {str} else list(map(scalar_text, column))


def map_keys(mapping: Mapping, batch: Parsed) -> list[bytes]:
    parts = mapping.key_parts
    if not parts and all(batch.kafka_keys) and not mapping.reads_key:
        keys = list(batch.kafka_keys)
    elif not (parts or any(batch.kafka_keys) or any("key" in document for document in batch.documents)):
        keys = [mapping.key(None, None)] * len(batch.documents)
    elif len(parts) == 1 and isinstance(parts[0], Path):
        keys = list(map(str.encode, _texts(mapping, parts[0], batch)))
        _require(all(keys))
    else:
        return list(map(mapping.key, batch.documents, batch.kafka_keys))
    _require(max(map(len, keys)) <= mapping.settings.max_key_bytes)
    return keys


def _times(mapping: Mapping, batch: Parsed) -> tuple[Ints, Ints | None, Flags]:
    count = len(batch.documents)
    # `_values` has made sure that if one message is a bare array, all are.
    if not (mapping.takes_bare_arrays and type(batch.documents[0]) is list and mapping.settings.time is None):
        column = _column(mapping, mapping.time, batch)
        if column[0] is not None:
            return *mapping.time_reader.read_all(column), np.ones(count, np.bool_)
        _require(column.count(None) == count and mapping.settings.time is None)
    times = kafka_times(batch.timestamps_ms)
    _require(not mapping.settings.resample or NO_TIME not in times)
    return times, None, np.zeros(count, np.bool_)


def _values(mapping: Mapping, batch: Parsed) -> tuple[list[Layout], Ints, Floats]:
    if mapping.counts_messages:
        _require(set(map(type, batch.documents)) == {dict})
        return _placed(mapping, batch, np.ones((len(batch.documents), 1)))
    if mapping.takes_bare_arrays and type(batch.documents[0]) is list:
        _require(set(map(type, batch.documents)) == {list})
        return _members(mapping, batch.documents)
    columns: list[Sequence[Any]]
    if any(path.chooses for _, path in mapping.fields):
        rows = map(mapping.find_fields, batch.documents, batch.kafka_keys)
        columns = [[None if x is ABSENT else x for x in column] for column in zip(*rows, strict=True)]
    else:
        columns = [_column(mapping, path, batch) for _, path in mapping.fields]
    if len(columns) == 1 and not mapping.assembly and (first := packed_vector(columns[0][0])) is not None:
        vectors: list[Any] = list(map(packed_vector, columns[0]))
        check_width(len(first), mapping.settings.max_channels)
        return [len(first)], np.zeros(len(vectors), np.int64), np.stack(vectors)
    if len(columns) == 1 and type(columns[0][0]) in (list, dict) and not mapping.assembly:
        return _members(mapping, columns[0])
    _require(not mapping.takes_bare_arrays)
    values = _floats(list(chain.from_iterable(columns))).reshape(len(columns), -1).T.copy()
    _require(not np.isnan(values).all(axis=1).any())
    return _placed(mapping, batch, values)


def _placed(mapping: Mapping, batch: Parsed, values: Floats) -> tuple[list[Layout], Ints, Floats]:
    names = mapping.names
    if mapping.assembly:
        places = list(map(mapping.assembly.places.__getitem__, _texts(mapping, mapping.channel_from, batch)))
        names, values = mapping.assembly.names, mapping.assembly.spread(values, places)
    return [names], np.zeros(len(values), np.int64), values


def _members(mapping: Mapping, holders: Sequence[Any]) -> tuple[list[Layout], Ints, Floats]:
    """Read a column of arrays, or a column of objects."""
    count = len(holders)
    named = type(holders[0]) is dict
    each: list[Any] = list(map(tuple if named else list.__len__, holders))
    if each.count(each[0]) == count:
        layouts, layout_ids = each[:1], np.zeros(count, np.int64)
    else:
        layouts = list(dict.fromkeys(each))
        ids = dict(zip(layouts, range(len(layouts)), strict=True))
        layout_ids = np.fromiter(map(ids.__getitem__, each), np.int64, count)
    flat: list[Any] = []
    # `any` only drains the map, as `extend` returns None. This is twice as fast as `chain`.
    any(map(flat.extend, map(dict.values, holders) if named else holders))
    for layout in layouts:
        check_width(width_of(layout), mapping.settings.max_channels)
        if named:
            check_names(layout)
            _require("scale" not in layout or len(layout) > 3)  # may be one decimal
    if len(layouts) == 1:
        return layouts, layout_ids, _floats(flat).reshape(count, -1)
    widths = np.array(list(map(width_of, layouts)))[layout_ids]
    check_even(widths)
    values = np.full((count, widths.max()), np.nan)
    values[np.arange(values.shape[1]) < widths[:, None]] = _floats(flat)
    return layouts, layout_ids, values


def _floats(readings: list[Any]) -> Floats:
    kinds = set(map(type, readings))
    _require(kinds <= _READINGS)
    return np.fromiter(
        map(float, readings) if kinds & {str, ScaledText} else readings, np.float64, len(readings)
    )


def _require(regular: bool) -> None:
    if not regular:
        raise ValueError("the batch is irregular")
