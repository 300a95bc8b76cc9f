"""Finds a text table's separator, header and first row of data from its first lines.

CleverCSV and DuckDB split numbers at their decimal commas, and find no header above a row of units.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from chasm_stream.feeds.mapping.encoded import packed_vector
from chasm_stream.feeds.spellings.dates import looks_like_clock, looks_like_date
from chasm_stream.feeds.spellings.missing import is_missing
from chasm_stream.feeds.spellings.numbers import looks_like_number
from chasm_stream.files.options import FileOptions, Unreadable
from chasm_stream.files.tables.cells import Header

WHITESPACE = " "
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
# The cells of a row that are looked at, which bounds the work on a very wide table.
_JUDGED = 100
_MOST_DETAILS = 12
_SEPARATOR_BY_A_DIGIT = re.compile(r"[,;|]-?[0-9]")
_LOGGER_TITLES = ("TOA5", "TOACI1")  # Campbell Scientific's
_EXCEL_HINT = re.compile(r'"?sep=(.)"?')


class Dialect(NamedTuple):
    separator: str
    header: Header  # its aliases are the cells of its row, to which other rows may add
    first_row: int
    fewest_cells: int  # rows may leave out empty columns at the end


def split_rows(lines: Iterable[str], separator: str, strict: bool) -> Any:
    """A csv reader, which counts lines as it goes."""
    if separator == WHITESPACE:
        lines = (line.replace("\t", " ").strip() for line in lines)
    # The reader needs the line's end to keep one that is inside quotes.
    ended = (f"{line}\n" for line in lines)
    return csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=strict)


def find_dialect(lines: list[str], options: FileOptions) -> Dialect:
    hint = _EXCEL_HINT.fullmatch(lines[0].strip(" "))
    if hint:
        lines = ["", *lines[1:]]
    separator = options.separator or (hint and hint[1]) or max(_SEPARATORS, key=lambda s: _fit(lines, s))
    rows = dict(_numbered(lines, separator))
    if options.header_row and not any(rows.get(options.header_row, ())):
        raise Unreadable("--header-row names a row that is empty or far down the file", options.header_row)
    body = {n: cells for n, cells in rows.items() if n > (options.header_row or 0) and any(cells)}
    width = _usual_width([cells for cells in body.values() if not cells[0].startswith("#")])
    first = _first_row_of_data(body, width)
    header_row = options.header_row or None
    if separator == WHITESPACE:
        rows |= {n: names for n in rows if n < first and len(names := _spaced_names(lines[n - 1])) == width}
    if options.header_row is None:
        header_row, first = _header_above(rows, first, width)
    header = _fitted(rows[header_row], rows.get(first, []), width, separator) if header_row else [""] * width
    while (
        header
        and not header[-1]
        and not any(any(c[len(header) - 1 :]) for n, c in body.items() if n >= first)
    ):
        header.pop()  # a separator at the end of every row
    around = range(max(header_row - 2, 1), first) if header_row and options.header_row is None else ()
    names = _told_apart(header, [header if n == header_row else rows.get(n, []) for n in around])
    above = [n for n in rows if n < first and n != header_row]
    titles = [text for n in above for text in (*rows[n][:2], lines[n - 1])]
    titles += _labelled([rows[n] for n in above])
    found = Header(names, header_row, header, titles, likely_decimal="," if separator == ";" else None)
    return Dialect(separator, found, first, min(width, len(header)))


def is_value(cell: str) -> bool:
    is_one = looks_like_number(cell) or looks_like_clock(cell) or looks_like_date(cell)
    return is_one or packed_vector(cell) is not None


def _labelled(rows: list[list[str]]) -> list[str]:
    """A block of details may be a small table of its own, with each value under its name."""
    return [" ".join(pair) for names, values in pairwise(rows) for pair in zip(names, values, strict=False)]


def _told_apart(header: list[str], rows: list[list[str]]) -> list[str]:
    """A header of several rows has names such as `Close` above `AAPL`, or `pump 1` over several columns."""
    uses, names = Counter(header), list(header)
    repeated = [i for i, name in enumerate(header) if name and uses[name] > 1]
    levels = [
        row if row is header else _merged_cells_filled(row)
        for row in rows
        if len(row) >= len(header) and any(row[1:])
    ]
    telling = [
        level
        for level in levels
        if len({(header[i], level[i]) for i in repeated}) > len({header[i] for i in repeated})
    ]
    for i in repeated if telling else ():
        names[i] = " ".join(level[i] for level in levels if level is header or level is telling[0])
    # pandas puts the name of the index on a row of its own.
    if len(rows) > 2 and len(rows[-1]) > 1 and rows[-1][0] and not any(rows[-1][1:]):
        names[0] = rows[-1][0]
    return names


def _merged_cells_filled(row: list[str]) -> list[str]:
    filled = list(row)
    for i in range(1, len(row)):
        filled[i] = row[i] or filled[i - 1]
    return filled


def _numbered(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    reader, number = split_rows(lines, separator, strict=False), 1
    try:
        for cells in reader:
            yield number, [cell.strip() for cell in cells]
            number = reader.line_num + 1
    except csv.Error:
        return  # reading the rows in earnest says where and why


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    widths = Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _fit(lines: list[str], separator: str) -> tuple[float, bool]:
    """The share of the text that this separator turns into values, and whether the first row agrees."""
    rows = [cells for _, cells in _numbered(lines, separator) if any(cells)]
    width = _usual_width(rows)
    if width < 2 and separator != WHITESPACE:
        return -1, False
    judged = [cells[:_JUDGED] for cells in rows[-40:][1:] or rows]
    if separator == WHITESPACE and 2 * sum(map(_has_unsplit_cell, judged)) > len(judged):
        return -1, False
    values = [cell for cells in judged if len(cells) > 1 or width == 1 for cell in cells if is_value(cell)]
    share = _weight(values) / max(_weight(cell for cells in judged for cell in cells), 1)
    evenness = sum(len(cells) == width for cells in rows[-40:][1:]) / len(judged or [0])
    return round(share * (1 + evenness), 2), bool(rows) and len(rows[0]) == width


def _has_unsplit_cell(cells: Sequence[str]) -> bool:
    return any(_SEPARATOR_BY_A_DIGIT.search(cell) and not is_value(cell) for cell in cells)


def _weight(cells: Iterable[str]) -> int:
    return sum(char.isalnum() for cell in cells for char in cell)


def _first_row_of_data(rows: dict[int, list[str]], width: int) -> int:
    full = [cells for cells in rows.values() if len(cells) == width][-30:]
    filled = [[cells[i] for cells in full if not is_missing(cells[i])] for i in range(min(width, _JUDGED))]
    columns = [i for i, cells in enumerate(filled) if 2 * sum(map(is_value, cells)) >= max(len(cells), 1)]
    if not columns:
        cause = "no numbers found; if the rows are split wrongly, set --separator"
        raise Unreadable(cause if len(rows) > 1 else "there are no rows of data", next(iter(rows), 1))
    cells_of = {
        n: [c[i] for i in columns if not is_missing(c[i])] for n, c in rows.items() if len(c) > columns[-1]
    }
    data = [n for n, cells in cells_of.items() if cells and all(map(is_value, cells))]
    # Rows of values above a new row of names are only an earlier block of the header, if they are few.
    for number, cells in cells_of.items():
        is_names = len(cells) == len(columns) and len(rows[number]) > 1 and _is_words(rows[number])
        later = [n for n in data if n > number]
        if is_names and 0 < len(data) - len(later) <= min(len(later) // 2, _MOST_DETAILS):
            data = data if any(rows[n] == rows[number] for n in rows if n < number) else later
    return data[0] if data else next(iter(rows))


def _is_words(cells: list[str]) -> bool:
    return not cells[0].startswith("# ") and not any(map(is_value, cells[:_JUDGED]))


def _header_above(rows: dict[int, list[str]], first: int, width: int) -> tuple[int | None, int]:
    """The header's row, if there is one, and the first row of data."""
    above: list[int] = []
    has_names = False
    for number in sorted((n for n in rows if n < first), reverse=True):
        cells = list(filter(None, rows[number]))
        # A block ends at an empty row or, above a row of names, at a heading or a row of values.
        if (above and not cells) or (has_names and (len(cells) == 1 or any(map(is_value, cells[1:_JUDGED])))):
            break
        above[:0] = [number] * bool(cells)
        has_names |= width > 1 and len(set(cells)) >= width and _is_words(cells)
    while above and _is_flawed_data(rows[above[-1]], width):
        first = above.pop()
    if not above and _is_numbered_header(rows, first):
        return first, first + 1
    # Titles, group names and units have fewer distinct words than the header.
    # A logger's title, or any row with more cells than the table, is the last resort.
    words = {
        n: (
            (n == above[-1] or not any(rows[n][width + (rows[n][0] == "#") :]))
            and rows[n][0] not in _LOGGER_TITLES,
            len({c for c in rows[n][:_JUDGED] if c and not c.endswith(":") and not is_value(c)}),
        )
        for n in above
    }
    wide = [n for n in above if len(rows[n]) >= width - 1 and 2 * sum(map(bool, rows[n])) >= min(width, 4)]
    header = max((n for n in wide if len(rows[n]) > 1 or width == 1), key=words.__getitem__, default=None)
    last = rows.get(first - 1, [])
    if header is None and len(last) > 1 and all(last) and not any(map(is_value, last[:_JUDGED])):
        cause = f"this looks like a header of {len(last)} names, but the rows below have {width} cells"
        raise Unreadable(f"{cause}; set --separator, or --header-row 0 if it is no header", first - 1)
    # A row of data with a bad cell is to be refused for its cause, and not passed over as a row of units.
    flawed = [n for n in above if header and n > header and any(map(is_value, rows[n][:1] + rows[n][-1:]))]
    return header, min([first, *flawed])


def _is_flawed_data(cells: list[str], width: int) -> bool:
    with_digits = all(any(map(str.isdigit, cell)) for cell in cells)
    return (
        len(cells) == width and with_digits and 2 * sum(map(is_value, cells[:_JUDGED])) > min(width, _JUDGED)
    )


def _spaced_names(line: str) -> list[str]:
    """In a table that is lined up with blanks, a name may have single spaces in it."""
    return re.split(r"\s{2,}|\t", line.strip())


def _is_numbered_header(rows: dict[int, list[str]], first: int) -> bool:
    """Whether the first row is 0, 1, 2 and so on, which is how pandas names the columns of an array."""
    cells = rows[first][1:] if rows[first][0] == "" else rows[first]
    below = "".join(rows.get(first + 1, ()))
    return len(cells) > 1 and cells == list(map(str, range(len(cells)))) and "." in below


def _fitted(header: list[str], data: list[str], width: int, separator: str) -> list[str]:
    header = list(header)
    if header[0] == "#" and separator == WHITESPACE and len(header) > width:
        del header[0]
    elif len(header[0]) > 1:
        header[0] = header[0].removeprefix("#")
    if len(header) == width - 1 and data and data[-1]:
        # Either a space split a date from its time, or R left its row names without a heading.
        header.insert(next((i for i, cell in enumerate(data) if looks_like_clock(cell)), 0), "")
    return header + [""] * (width - len(header))
