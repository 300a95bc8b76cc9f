"""Rows of a table to events, a column at a time. A row's position is its number in the file."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from chasm_stream.feeds.decoder import Decoded
from chasm_stream.feeds.errors import BadMessage, quoted
from chasm_stream.feeds.events import Events, Floats, Ints, Layout
from chasm_stream.feeds.keys import check_key, key_of
from chasm_stream.feeds.mapping.assembly import Assembly
from chasm_stream.feeds.mapping.encoded import packed_vector
from chasm_stream.feeds.mapping.paths import Condition, split_field
from chasm_stream.feeds.mapping.values import check_names, check_width
from chasm_stream.feeds.reasons import Reject, Skip
from chasm_stream.feeds.rules import Matcher
from chasm_stream.feeds.settings import COUNT, FeedSettings
from chasm_stream.feeds.spellings.missing import Markers
from chasm_stream.feeds.spellings.numbers import AmbiguousNumber, NumberStyle
from chasm_stream.feeds.times import NO_TIME, epoch_times
from chasm_stream.feeds.zones import in_utc
from chasm_stream.files.choosing.columns import Column
from chasm_stream.files.choosing.roles import Find, stated_time
from chasm_stream.files.choosing.time_column import ISO, TimeColumn, time_column
from chasm_stream.files.options import Unreadable
from chasm_stream.files.tables.cells import Rows, names_no_zone

Result = TypeVar("Result")
_TOTAL = re.compile(r"\s*(grand |sub)?(totals?|sum|summe|gesamt|average|mean):?\s*", re.IGNORECASE)


class TableEvents:
    """If `lenient`, whatever is no number is a missing reading."""

    def __init__(
        self,
        find: Find,
        settings: FeedSettings,
        time: TimeColumn | None,
        lenient: bool = False,
    ) -> None:
        self._settings, self._has_times = settings, time is not None
        self._key_parts = [p[1:] if p.startswith("=") else find(p, "--key")[0].index for p in settings.key]
        self._conditions = [
            (find(condition.path.text, "--where")[0].index, condition.allowed)
            for condition in map(Condition.parse, settings.where)
        ]
        self._matcher = Matcher(settings.rules)
        self._readers: list[_Reader | None] = []
        for rule in settings.rules:
            its, its_time = rule.over(settings), time
            if rule.settings.keys() & {"time", "time_unit", "time_format", "time_zone"}:
                columns = stated_time(find, its.time) if its.time else None
                its_time = time_column(columns, its) if columns else None
            self._readers.append(None if rule.ignore else _Reader(find, its, its_time, lenient))
        self._readers.append(_Reader(find, settings, time, lenient))

    def decode(self, rows: Rows) -> Decoded:
        rejects = list(rows.rejects)
        skips: list[Skip] = []
        if len(rows.numbers) and not self._has_times and self._ends_with_totals(rows):
            rejects.append(Reject(int(rows.numbers[-1]), "malformed", "it is a row of totals"))
            rows = rows.take(np.arange(len(rows.numbers) - 1))
        for column, allowed in self._conditions:
            rows = _only(rows, column, allowed, skips)
        parts: list[Events] = []
        for reader, part in self._by_rule(rows, rejects):
            if reader is None:
                skips += [Skip(number, "filtered") for number in part.numbers.tolist()]
            else:
                read = partial(reader.events, keys_of=self._keys)
                parts += _sound_parts(reader.wanted(part, skips), read, rejects)
        events = Events.joined(parts)
        if self._settings.rules:
            events = events.take(np.argsort(events.positions))
        return Decoded(events, sorted(rejects), sorted(skips))

    def _by_rule(self, rows: Rows, rejects: list[Reject]) -> Iterator[tuple["_Reader | None", Rows]]:
        if not self._settings.rules:
            yield self._readers[0], rows
            return
        for part, keys in _sound_parts(rows, lambda part: (part, self._keys(part)), rejects):
            numbers = self._matcher.numbers_of(keys)
            for number in np.unique(numbers).tolist():
                yield self._readers[number], part.take(np.flatnonzero(numbers == number))

    def _ends_with_totals(self, rows: Rows) -> bool:
        (last,) = rows.items(np.array([len(rows.numbers) - 1]))
        return any(_TOTAL.fullmatch(cell) for i, cell in enumerate(last) if i not in self._key_parts)

    def _keys(self, rows: Rows) -> list[bytes]:
        count = len(rows.numbers)
        if not self._key_parts:
            return [(self._settings.default_key or "").encode()] * count
        parts = [[part] * count if isinstance(part, str) else rows.texts(part) for part in self._key_parts]
        cells = list(zip(*parts, strict=True))
        keys = {row: self._key(row) for row in set(cells)}
        return list(map(keys.__getitem__, cells))

    def _key(self, cells: Sequence[str]) -> bytes:
        texts = [unicodedata.normalize("NFC", cell.replace("\xa0", " ").strip()) for cell in cells]
        if not any(texts):
            raise BadMessage("no_key", "the key is empty")
        return check_key(key_of(texts), self._settings.max_key_bytes)


class _Reader:
    """The times and readings of the rows under one rule."""

    def __init__(self, find: Find, settings: FeedSettings, time: TimeColumn | None, lenient: bool) -> None:
        if time is None and settings.resample:
            raise Unreadable("--resample needs times; name their column with --time")
        self._time, self._lenient, self._settings = time, lenient, settings
        self._markers, units = Markers(settings.missing), settings.unit_of
        self._channels: list[tuple[Column, NumberStyle]] = []
        names = [COUNT] if settings.counts_messages else []
        for text in settings.fields:
            for column in (columns := find(text, "--fields")):
                names.append(_channel_name(text, column) if len(columns) == 1 else column.name)
                unit = NumberStyle.like(units[names[-1]]).unit if names[-1] in units else column.style.unit
                self._channels.append((column, replace(column.style, unit=unit)))
        self._channel_from = (
            find(settings.channel_from, "--channel-from")[0] if settings.channel_from else None
        )
        self._assembly = Assembly(settings.channels, names) if settings.channels else None
        self._names = self._assembly.names if self._assembly else tuple(names)
        self._is_vector = (
            len(self._channels) == 1 and not self._assembly and self._channels[0][0].vector_length > 0
        )
        try:
            if names:
                width = self._channels[0][0].vector_length if self._is_vector else len(self._names)
                check_width(width, settings.max_channels)
                check_names(self._names)
        except BadMessage as error:
            raise Unreadable(f"{error.detail}; name the channels with --fields") from None

    def wanted(self, rows: Rows, skips: list[Skip]) -> Rows:
        if self._channel_from is None:
            return rows
        return _only(rows, self._channel_from.index, frozenset(self._settings.channels), skips)

    def events(self, rows: Rows, keys_of: Callable[[Rows], list[bytes]]) -> Events:
        (times, repeats), (layout, values) = self._times(rows), self._values(rows)
        has_own_time, layout_ids = np.full(len(times), self._time is not None), np.zeros_like(times)
        return Events(rows.numbers, keys_of(rows), times, has_own_time, [layout], layout_ids, values, repeats)

    def _times(self, rows: Rows) -> tuple[Ints, Ints | None]:
        if (time := self._time) is None:
            return np.full(len(rows.numbers), NO_TIME), None
        first, times = time.columns[0], None
        if time.reading == ISO:
            times = rows.times(first.index)
            if times is not None and names_no_zone(rows.take(np.zeros(1, np.int64)).texts(first.index)[0]):
                return in_utc(times, time.zone)
        elif not time.format and (wholes := rows.wholes(first.index)) is not None:
            times = epoch_times(wholes, time.unit)
        return time.read_all([rows.texts(c.index) for c in time.columns]) if times is None else (times, None)

    def _values(self, rows: Rows) -> tuple[Layout, Floats]:
        if not self._names:
            raise BadMessage("no_values", "no rule names the channels of its key, and none could be chosen")
        if self._is_vector:
            vectors = self._markers.blanked(self._vectors(rows, self._channels[0][0]))
            check_width(vectors.shape[1], self._settings.max_channels)
            return vectors.shape[1], vectors
        if self._settings.counts_messages:
            values = np.ones((len(rows.numbers), 1))
        else:
            values = self._markers.blanked(
                np.column_stack([self._readings(rows, *c) for c in self._channels])
            )
        if self._assembly and self._channel_from:
            places = [self._assembly.places[cell.strip()] for cell in rows.texts(self._channel_from.index)]
            values = self._assembly.spread(values, places)
        return self._names, values

    @staticmethod
    def _vectors(rows: Rows, column: Column) -> Floats:
        if (typed := rows.floats(column.index)) is not None and typed.ndim == 2:
            return typed
        vectors = [v for cell in rows.texts(column.index) if (v := packed_vector(cell.strip())) is not None]
        if len(vectors) < len(rows.numbers) or len(set(map(len, vectors))) > 1:
            raise BadMessage("not_a_number", f"column {quoted(column.name)} holds no vector")
        return np.stack(vectors)

    def _readings(self, rows: Rows, column: Column, style: NumberStyle) -> Floats:
        if style.decimal != "," and (typed := rows.floats(column.index)) is not None and typed.ndim == 1:
            return typed
        cells = rows.texts(column.index)
        cells = self._markers.emptied(list(map(str.strip, cells))) if self._markers.words else cells
        if self._settings.aggregate == "count":
            return np.array([_counted(cell, style) for cell in cells])
        try:
            return style.read_leniently(cells) if self._lenient else style.read_all(cells)
        except AmbiguousNumber:
            raise
        except ValueError as error:
            raise BadMessage("not_a_number", f"column {quoted(column.name)}: {error}") from None


def _counted(cell: str, style: NumberStyle) -> float:
    """Text counts as a reading too."""
    try:
        return style.read(cell)
    except (ValueError, AmbiguousNumber):
        return 1.0


def _channel_name(field: str, column: Column) -> str:
    """A name that is given, unless it only stands in for the column's own, which has an equals sign."""
    if field.casefold() in (column.name.casefold(), column.path.casefold()):
        return column.name
    given = split_field(field)[0]
    return given if given and given != column.name.replace("=", " ").strip() else column.name


def _only(rows: Rows, column: int, allowed: frozenset[str], skips: list[Skip]) -> Rows:
    wanted = np.array([cell.strip() in allowed for cell in rows.texts(column)], np.bool_)
    skips += [Skip(number, "filtered") for number in rows.numbers[~wanted].tolist()]
    return rows.take(np.flatnonzero(wanted))


def _sound_parts(rows: Rows, read: Callable[[Rows], Result], rejects: list[Reject]) -> list[Result]:
    """Halve the rows until the ones at fault stand alone."""
    count = len(rows.numbers)
    try:
        return [read(rows)] if count else []
    except (BadMessage, AmbiguousNumber) as error:
        number = int(rows.numbers[0])
        if count == 1 and isinstance(error, BadMessage):
            rejects.append(Reject(number, error.reason, error.detail))
            return []
        if count == 1:
            raise Unreadable(f"{error}; say which with --decimal , or --decimal .", number) from None
    halves = map(rows.take, np.array_split(np.arange(count), 2))
    return [result for half in halves for result in _sound_parts(half, read, rejects)]
