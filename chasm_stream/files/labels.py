"""A table of past incidents, against which a backtest is scored."""

from datetime import time
from typing import NamedTuple

from chasm_stream.feeds.errors import BadMessage
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.spellings.dates import ORDERS, date_or_none
from chasm_stream.feeds.spellings.missing import Markers
from chasm_stream.feeds.zones import HOUR
from chasm_stream.files.choosing.columns import Column
from chasm_stream.files.choosing.time_column import time_column
from chasm_stream.files.forms import opened
from chasm_stream.files.messages.batches import Lines
from chasm_stream.files.options import FileOptions, Unreadable, listed


class Label(NamedTuple):
    key: str  # or a pattern
    start: int
    end: int


def read_labels(path: str, settings: FeedSettings) -> list[Label]:
    """Times are read as the data's are. Raises ChasmError for any row that is wrong, since each counts."""
    with opened(path, FeedSettings(), FileOptions(), lambda _: None) as table:
        if isinstance(table, Lines):
            raise Unreadable("labels must be a table, such as CSV")
        places = [table.header.find(name) for name in ("key", "from", "until")]
        if None in places[1:] or (places[0] is None and len(table.header.names) > 2):
            cause = f"labels need the columns key, from and until, but these are {listed(table.header.names)}"
            raise Unreadable(cause, table.header.row)
        rows: list[tuple[int, str, str, str]] = []
        for batch in table.batches(True):
            for reject in batch.rejects:
                raise Unreadable(reject.detail, reject.position)
            cells = (["*"] * len(batch) if place is None else batch.texts(place) for place in places)
            rows += zip(batch.numbers.tolist(), *cells, strict=True)
        texts = [text for row in rows for text in row[2:]]
        numbers = [row[0] for row in rows for _ in row[2:]]
        column = Column(0, "from or until", "time", texts, numbers, Markers())
        # The data's own pattern need not suit a table that a person typed.
        order = settings.time_format if settings.time_format in ORDERS else None
        reader = time_column([column], settings.model_copy(update={"time_format": order}))
        labels = []
        for number, key, first, last in rows:
            try:
                start, end = reader.read_all([[first, last]])[0].tolist()
            except BadMessage as error:
                raise Unreadable(error.detail, number) from None
            end += 24 * HOUR - 1 if _is_a_whole_day(last) and _is_a_whole_day(first) else 0
            if end < start:
                raise Unreadable("the incident ends before it starts", number)
            labels.append(Label(key.strip() or "*", start, end))
        return labels


def _is_a_whole_day(cell: str) -> bool:
    dates = filter(None, (date_or_none(cell, order) for order in ORDERS))
    return ":" not in cell and any(date.time() == time() for date in dates)
