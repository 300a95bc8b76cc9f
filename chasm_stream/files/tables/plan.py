"""A table's columns, and the settings that read them."""

from collections.abc import Callable, Iterable
from functools import cache
from itertools import chain

import numpy as np

from chasm_stream.feeds.mapping.paths import split_field, step_text
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.spellings.missing import Markers
from chasm_stream.files.choosing.channels import MOST_COLUMNS, refuse_if_too_wide
from chasm_stream.files.choosing.columns import Column, agree_on_decimal_marks
from chasm_stream.files.choosing.plan import Plan
from chasm_stream.files.choosing.sample import draw
from chasm_stream.files.options import Choices, Unreadable
from chasm_stream.files.tables.cells import Header, Rows
from chasm_stream.files.tables.events import TableEvents

# In a table of more than the most columns, the time and the key are looked for only this near an edge.
_EDGE = 100
_ROWS_OF_A_RARE_COLUMN = 30


class TablePlan(Plan):
    def __init__(
        self, header: Header, look: Callable[[], Iterable[Rows]], settings: FeedSettings, choices: Choices
    ) -> None:
        self._header, width = header, len(header.names)
        refuse_if_too_wide(header.names, settings, header.row or 1)
        if (first := next(batches := filter(len, look()), None)) is None:
            cause = "no row has as many cells as the header; see --separator and --header-row"
            raise Unreadable(cause, header.row or 1)
        refuse_if_too_wide(first.items(np.zeros(1, np.int64))[0], settings, first.numbers.item(0))
        self._wanting = dict.fromkeys(range(min(width, MOST_COLUMNS)), _ROWS_OF_A_RARE_COLUMN)
        self._numbers, rows = draw(chain([first], batches), self._rows_of_rare_columns)
        self._column = cache(self._new_column)
        super().__init__(Rows.of_texts(self._numbers, rows, width), look, settings, choices)

    def choose(self, name: str) -> TableEvents:
        try:
            width = len(self._header.names)
            places = range(width) if width <= MOST_COLUMNS else [*range(_EDGE), *range(width - _EDGE, width)]
            self._start(list(map(self._column, places)))
            agree_on_decimal_marks(
                [*self._columns, *self._fields()], self._header.decimal, self._header.likely_decimal
            )
            self._choose_time(self._header.row is not None, self._header.titles)
            self._choose_key()
            self._update(default_key=self.settings.default_key if self.settings.key else name)
            self._choose_channels(self._reasons)
            if any(
                column.style.decimal == "," and "," in "".join(column.filled) for column in self._fields()
            ):
                self._say("numbers have a decimal comma (--decimal)")
            return self._decoder(self.settings, False)
        except Unreadable as error:
            error.row = error.row or self._header.row or self._numbers[0]
            raise

    def _decoder(self, settings: FeedSettings, lenient: bool) -> TableEvents:
        return TableEvents(self._find, settings, self.time, lenient)

    def _find(self, text: str, option: str = "") -> list[Column]:
        if option == "--fields" and self._header.find(text) is None:
            text = split_field(text)[1]
        return list(map(self._column, self._header.all_of(text, option)))

    def _new_column(self, index: int) -> Column:
        name, markers = self._header.names[index], Markers(self.settings.missing)
        return Column(index, name, step_text(name), self.sample.texts(index), self._numbers, markers)

    def _rows_of_rare_columns(self, rows: Rows) -> list[int]:
        found = set()
        for column, wanted in self._wanting.items():
            if wanted:
                found.update(filled := rows.filled(column)[:wanted].tolist())
                self._wanting[column] -= len(filled)
        return sorted(found)
