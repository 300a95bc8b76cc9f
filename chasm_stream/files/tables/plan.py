"""A table's columns, and the settings that read them."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache

import numpy as np

from chasm_stream.feeds.decoder import Decoded
from chasm_stream.feeds.events import Events
from chasm_stream.feeds.mapping.paths import split_field, step_text
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.spellings.missing import Markers
from chasm_stream.files.choosing.channels import MOST_COLUMNS, refuse_if_too_wide
from chasm_stream.files.choosing.columns import Column, agree_on_decimal_marks
from chasm_stream.files.choosing.roles import Roles
from chasm_stream.files.choosing.sample import Sample
from chasm_stream.files.options import Choices, FileOptions, Unreadable
from chasm_stream.files.tables.cells import Rows, Table, TextRows
from chasm_stream.files.tables.events import TableEvents

# In a table of more than the most columns, the time and the key are looked for only this near an edge.
_EDGE = 100
_ROWS_OF_A_RARE_COLUMN = 30


class TablePlan:
    """`look` goes through the table's rows once more."""

    def __init__(
        self, table: Table, look: Callable[[], Iterable[Rows]], settings: FeedSettings, options: FileOptions
    ) -> None:
        self._table, self._look, self._settings, self._options = table, look, settings, options
        self._header, self._markers = table.header, Markers(settings.missing)
        self._wanting = dict.fromkeys(range(MOST_COLUMNS)[: len(self._header.names)], _ROWS_OF_A_RARE_COLUMN)
        refuse_if_too_wide(table.header.names, settings, table.header_row or 1)
        self._sample = sample = Sample.of(self._checked(look()), self._rows_of_rare_columns)
        if not sample.items:
            row = table.header_row or 1
            raise Unreadable("no row has as many cells as the header; see --separator and --header-row", row)
        self.sample = TextRows(np.array(sample.numbers), [], sample.items)
        self._column = cache(self._new_column)

    def choose(self, name: str, choices: Choices) -> tuple[Roles, Callable[[Rows], Decoded]]:
        try:
            roles = self._roles(name, choices)
            events = TableEvents(self._find, roles.settings, roles.time)
        except Unreadable as error:
            error.row = error.row or self._table.header_row or self._sample.numbers[0]
            raise
        return roles, events.decode

    def _roles(self, name: str, choices: Choices) -> Roles:
        width = len(self._table.header.names)
        places = range(width) if width <= MOST_COLUMNS else [*range(_EDGE), *range(width - _EDGE, width)]
        columns = list(map(self._column, places))
        named = [column for text in self._settings.fields for column in self._find(text, "--fields")]
        agree_on_decimal_marks(columns + named, self._options.decimal, self._table.likely_decimal)
        roles = Roles(columns, self._find, self._settings, choices)
        roles.choose_time(self._table.header_row is not None, self._header.titles)
        roles.choose_key()
        if not roles.settings.key:
            roles.update(default_key=name)

        def census(settings: FeedSettings, whole: bool) -> Iterator[Events]:
            reader = TableEvents(self._find, settings, roles.time, lenient=True)
            is_partial = whole and self._sample.total > len(self._sample.items)
            return (reader.decode(rows).events for rows in (self._look() if is_partial else [self.sample]))

        roles.choose_channels(census)
        channels = (column for text in roles.settings.fields for column in self._find(text, "--fields"))
        if any(column.style.decimal == "," and "," in "".join(column.filled) for column in channels):
            choices.say("numbers have a decimal comma (--decimal)")
        return roles

    def _find(self, text: str, option: str) -> list[Column]:
        if option == "--fields" and self._header.find(text) is None:
            text = split_field(text)[1]
        return list(map(self._column, self._header.all_of(text, option)))

    def _new_column(self, index: int) -> Column:
        name, cells = self._table.header.names[index], self.sample.texts(index)
        return Column(index, name, step_text(name), cells, self._sample.numbers, self._markers)

    def _checked(self, batches: Iterable[Rows]) -> Iterator[Rows]:
        is_first = True
        for rows in batches:
            if is_first and len(rows.numbers):
                is_first = False
                refuse_if_too_wide(rows.items(np.zeros(1, np.int64))[0], self._settings, int(rows.numbers[0]))
            yield rows

    def _rows_of_rare_columns(self, rows: Rows) -> list[int]:
        found = set()
        for column, wanted in list(self._wanting.items()):
            filled = rows.filled(column)[:wanted].tolist()
            found.update(filled)
            self._wanting[column] -= len(filled)
            if not self._wanting[column]:
                del self._wanting[column]
        return sorted(found)
