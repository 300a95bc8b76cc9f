"""A sheet of an .xlsx workbook as CSV, so that its titles, header and cells are judged like any table's.

openpyxl streams the rows. Calamine runs out of memory on one far cell, and xlsx2csv misses some dates.
"""

import csv
import io
import warnings
from collections.abc import Iterator
from datetime import datetime, time
from itertools import chain, islice
from typing import IO, Any

from chasm_stream.feeds.errors import quoted
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.files.choosing.channels import refuse_if_too_wide
from chasm_stream.files.options import Say, Unreadable, listed
from chasm_stream.files.source import Source
from chasm_stream.files.tables.workbook_parts import WAY_ROUND, open_workbook

_FIRST_ROWS = 300


def write_as_csv(book: Source, out: IO[bytes], sheet: str | None, settings: FeedSettings, say: Say) -> None:
    try:
        with book.unpacked() as stream, warnings.catch_warnings(action="ignore"):
            _write(_chosen(open_workbook(stream).worksheets, sheet, say), settings, out)
    except (Unreadable, MemoryError):
        raise
    except Exception as error:  # openpyxl has no common base for its errors
        cause = str(error) or type(error).__name__
        raise Unreadable(f"the workbook can't be read ({cause}); {WAY_ROUND}") from None


def _chosen(sheets: list[Any], wanted: str | None, say: Say) -> Any:
    if not sheets:
        raise ValueError("it has no sheet of cells")
    names = [sheet.title for sheet in sheets]
    if wanted in names:
        return sheets[names.index(wanted)]
    if wanted:
        raise Unreadable(f"--sheet names {quoted(wanted)}, but the sheets are {listed(names)}")
    if len(sheets) == 1:
        return sheets[0]
    sheet = max(sheets, key=lambda sheet: sum(map(any, islice(_rows(sheet), _FIRST_ROWS))))
    names.remove(sheet.title)
    say(f"sheet: {sheet.title}; --sheet reads another: {listed(names)}")
    return sheet


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    for row in sheet.iter_rows(values_only=True):
        cells = list(map(_text, row))
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _write(sheet: Any, settings: FeedSettings, spool: IO[bytes]) -> None:
    rows, first = _rows(sheet), []
    for number, row in enumerate(islice(rows, _FIRST_ROWS), 1):
        refuse_if_too_wide(row, settings, number)
        first.append(row)
    width = max(map(len, first), default=0)
    text = io.TextIOWrapper(spool, "utf-8", newline="")
    csv.writer(text).writerows(row and row + [""] * (width - len(row)) for row in chain(first, rows))
    text.detach()


def _text(value: object) -> str:
    if isinstance(value, datetime):
        return (value.date() if value.time() == time() else value).isoformat()
    return "" if value is None else " ".join(str(value).split())
