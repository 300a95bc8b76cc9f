"""Rows of a table to events, a column at a time. A row's position is its number in the file.

Rows could go through `Decoder` as flat JSON objects, but that takes three times as long or more.
"""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace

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
from chasm_stream.feeds.spellings.missing import Markers, is_missing
from chasm_stream.feeds.spellings.numbers import AmbiguousNumber, NumberStyle
from chasm_stream.feeds.times import NO_TIME
from chasm_stream.files.choosing.columns import Column, Find
from chasm_stream.files.choosing.time_column import TimeColumn, stated_time, time_column
from chasm_stream.files.options import Unreadable
from chasm_stream.files.tables.cells import Rows

_TOTAL = re.compile(r"\s*(grand |sub)?(totals?|sum|summe|gesamt|average|mean):?\s*", re.IGNORECASE)


class TableEvents:
    """If `lenient`, whatever is no number is a missing reading."""

    def __init__(self, find: Find, settings: FeedSettings, time: TimeColumn | None, lenient: bool) -> None:
        self._settings, self._has_times = settings, time is not None
        self._key_parts = [p[1:] if p.startswith("=") else find(p, "--key")[0].index for p in settings.key]
        conditions = map(Condition.parse, settings.where)
        self._conditions = [(find(path.text, "--where")[0].index, allowed) for path, allowed in conditions]
        self._matcher = Matcher(settings.rules)
        self._readers: list[_Reader | None] = []
        for rule in settings.rules:
            its, its_time = rule.over(settings), time
            if rule.settings.keys() & {"time", "time_unit", "time_format", "time_zone"}:
                its_time = time_column(stated_time(find, its.time), its) if its.time else None
            self._readers.append(None if rule.ignore else _Reader(find, its, its_time, lenient))
        self._readers.append(_Reader(find, settings, time, lenient))

    def __call__(self, rows: Rows) -> Decoded:
        rejects = list(rows.rejects)
        if len(rows) and not self._has_times and self._ends_with_totals(rows):
            rejects.append(Reject(int(rows.numbers[-1]), "malformed", "it is a row of totals"))
            rows = rows.take(np.arange(len(rows) - 1))
        decoded = self._narrowing_down(rows)
        return replace(decoded, rejects=sorted(rejects + decoded.rejects))

    def _narrowing_down(self, rows: Rows) -> Decoded:
        """Halves the rows until those at fault stand alone."""
        try:
            return self._decode(rows)
        except BadMessage as error:
            if len(rows) == 1:
                return Decoded(Events.of([]), [Reject(rows.numbers.item(), error.reason, error.detail)], [])
        except AmbiguousNumber as error:
            if len(rows) == 1:
                cause = f"{error}; say which with --decimal , or --decimal ."
                raise Unreadable(cause, rows.numbers.item()) from None
        first, rest = map(rows.take, np.array_split(np.arange(len(rows)), 2))
        return self._narrowing_down(first) + self._narrowing_down(rest)

    def _decode(self, rows: Rows) -> Decoded:
        numbers = rows.numbers
        for column, allowed in self._conditions:
            rows = rows.where(column, allowed)
        if self._settings.rules:
            ruled = self._matcher.numbers_of(self._keys(rows))
            parts = [(self._readers[n], rows.take(np.flatnonzero(ruled == n))) for n in np.unique(ruled)]
        else:
            parts = [(self._readers[0], rows)]
        events = Events.joined([reader.events(part, self._keys) for reader, part in parts if reader])
        events = events.take(np.argsort(events.positions)) if len(parts) > 1 else events
        skipped = np.setdiff1d(numbers, events.positions).tolist() if len(events) < len(numbers) else []
        return Decoded(events, [], [Skip(number, "filtered") for number in skipped])

    def _ends_with_totals(self, rows: Rows) -> bool:
        (last,) = rows.items(np.array([len(rows) - 1]))
        return any(_TOTAL.fullmatch(cell) for i, cell in enumerate(last) if i not in self._key_parts)

    def _keys(self, rows: Rows) -> list[bytes]:
        if not self._key_parts:
            return [(self._settings.default_key or "").encode()] * len(rows)
        parts = [[p] * len(rows) if isinstance(p, str) else rows.texts(p) for p in self._key_parts]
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
        self._assembly = Assembly(settings.channels, names) if settings.channels else None
        self._named_by = (
            find(settings.channel_from, "--channel-from")[0].index if settings.channel_from else 0
        )
        self._names = self._assembly.names if self._assembly else tuple(names)
        self._vector_length = self._channels[0][0].vector_length if len(self._channels) == 1 else 0
        try:
            if names:
                check_width(self._vector_length or len(self._names), settings.max_channels)
                check_names(self._names)
        except BadMessage as error:
            raise Unreadable(f"{error.detail}; name the channels with --fields") from None

    def events(self, rows: Rows, keys_of: Callable[[Rows], list[bytes]]) -> Events:
        rows = rows.where(self._named_by, self._assembly.places) if self._assembly else rows
        if not len(rows):
            return Events.of([])
        (times, repeats), (layout, values) = self._times(rows), self._values(rows)
        has_own_time, layout_ids = np.full(len(rows), self._time is not None), np.zeros_like(times)
        return Events(rows.numbers, keys_of(rows), times, has_own_time, [layout], layout_ids, values, repeats)

    def _times(self, rows: Rows) -> tuple[Ints, Ints | None]:
        if (time := self._time) is None:
            return np.full(len(rows), NO_TIME), None
        return rows.times(time) or time.read_all([rows.texts(column.index) for column in time.columns])

    def _values(self, rows: Rows) -> tuple[Layout, Floats]:
        if not self._names:
            raise BadMessage("no_values", "no rule names the channels of its key, and none could be chosen")
        if self._vector_length and not self._assembly:
            vectors = self._markers.blanked(_vectors(rows, self._channels[0][0]))
            check_width(vectors.shape[1], self._settings.max_channels)
            return vectors.shape[1], vectors
        readings = [self._readings(rows, column, style) for column, style in self._channels]
        values = self._markers.blanked(np.column_stack(readings)) if readings else np.ones((len(rows), 1))
        if self._assembly:
            places = [self._assembly.places[cell.strip()] for cell in rows.texts(self._named_by)]
            values = self._assembly.spread(values, places)
        return self._names, values

    def _readings(self, rows: Rows, column: Column, style: NumberStyle) -> Floats:
        if style.decimal != "," and (typed := rows.floats(column.index)) is not None and typed.ndim == 1:
            return typed
        cells = rows.texts(column.index)
        cells = self._markers.emptied(list(map(str.strip, cells))) if self._markers.words else cells
        if self._settings.aggregate == "count":  # Text counts as a reading too.
            return np.where(
                list(map(is_missing, cells)), np.nan, np.nan_to_num(style.read_leniently(cells), nan=1)
            )
        try:
            return style.read_leniently(cells) if self._lenient else style.read_all(cells)
        except AmbiguousNumber:
            raise
        except ValueError as error:
            raise BadMessage("not_a_number", f"column {quoted(column.name)}: {error}") from None


def _vectors(rows: Rows, column: Column) -> Floats:
    if (typed := rows.floats(column.index)) is not None and typed.ndim == 2:
        return typed
    vectors = [v for cell in rows.texts(column.index) if (v := packed_vector(cell.strip())) is not None]
    if len(vectors) < len(rows) or len(set(map(len, vectors))) > 1:
        raise BadMessage("not_a_number", f"column {quoted(column.name)} holds no vector")
    return np.stack(vectors)


def _channel_name(field: str, column: Column) -> str:
    """A name that is given, unless it only stands in for the column's own, which has an equals sign."""
    if field.casefold() in (column.name.casefold(), column.path.casefold()):
        return column.name
    given = split_field(field)[0]
    return given if given and given != column.name.replace("=", " ").strip() else column.name
