"""CSV, TSV and tables spaced with blanks."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from chasm_stream.feeds.reasons import Reject
from chasm_stream.feeds.spellings.missing import MISSING_WORDS
from chasm_stream.files.options import FileOptions, Say, Unreadable
from chasm_stream.files.tables.cells import Rows
from chasm_stream.files.tables.dialect import WHITESPACE, find_dialect, split_rows
from chasm_stream.files.text import Text

# Below this, importing pyarrow takes longer than it saves.
_SMALLEST_FOR_ARROW = 1 << 17
_WIDEST_FOR_ARROW = 200
# Each column of a batch has a fixed cost, which a wide table must spread over enough rows.
_FEWEST_ROWS = 100


class DelimitedTable:
    def __init__(self, text: Text, first_lines: list[str], options: FileOptions, say: Say) -> None:
        self._text, self.source = text, text.source
        self._dialect = dialect = find_dialect(first_lines, options)
        self.header = header = dialect.header
        self._first_name = header.aliases[0] if header.row else ""
        cell, mark = r'(?:"[^"\n]*+"|[^"\n{0}]*+)', re.escape(dialect.separator)
        self._simply_quoted = re.compile(rf"(?:{cell.format(mark)}[{mark}\n])*+")
        before = enumerate(first_lines[: dialect.first_row - 1], 1)
        if not header.row:
            say("no header found, so columns go by number; --header-row names one")
        if any(row != header.row and any(map(str.isalnum, line)) for row, line in before):
            start = f"the header is row {header.row} (--header-row) and " if header.row else ""
            say(f"{start}the data starts at row {dialect.first_row}")

    def batches(self, follow: bool) -> Iterator[Rows]:
        """Rows are handed over whenever the text that has arrived runs out, so a live pipe has no delay."""
        pieces = self._text.pieces(follow)
        for before, piece in pieces:
            yield self._clean_rows(before, piece) or self._rows(before, piece, pieces)

    def _clean_rows(self, before: int, piece: str) -> Rows | None:
        """Read the piece with pyarrow, if that is installed and the piece needs no special care."""
        separator, width = self._dialect.separator, len(self.header.names)
        if before < self._dialect.first_row or len(piece) < _SMALLEST_FOR_ARROW:
            return None
        if separator == WHITESPACE or width > _WIDEST_FOR_ARROW or "#" in piece or "`" in piece:
            return None
        if (self._first_name and self._first_name in piece) or (" " in piece and "\n " in f"\n{piece}"):
            return None
        if '"' in piece and not self._simply_quoted.fullmatch(piece):
            return None
        with suppress(ImportError):
            from chasm_stream.files.tables.arrow import clean_rows

            return clean_rows(piece, separator, width, before + 1)
        return None

    def _rows(self, before: int, first: str, pieces: Iterator[tuple[int, str]]) -> Rows:
        """The piece's rows, and those of further pieces while a quoted cell runs on, or rows are few."""
        arrived = before

        def lines() -> Iterator[str]:
            nonlocal arrived
            piece = first
            while piece:
                block = piece[:-1].split("\n")
                # Titles may hold stray quotes.
                hidden = min(max(self._dialect.first_row - 1 - arrived, 0), len(block))
                arrived += len(block)
                yield from [""] * hidden + block[hidden:]
                _, piece = next(pieces, (0, ""))

        reader = split_rows(lines(), self._dialect.separator, strict=True)
        numbers: list[int] = []
        rows: list[Sequence[str]] = []
        rejects: list[Reject] = []
        number, width = before + 1, len(self.header.names)
        try:
            for cells in reader:
                is_plain = len(cells) == width and cells[0] not in ("", self._first_name)
                if (is_plain and cells[0][0] not in "#`\t") or self._is_data(number, cells, rejects):
                    numbers.append(number)
                    rows.append(cells if len(cells) == width else [*cells, *[""] * width][:width])
                number = before + reader.line_num + 1
                if number > arrived and (len(rows) >= _FEWEST_ROWS or self.source.is_live):
                    break
        except csv.Error as error:
            cause = "a cell is too long" if "limit" in str(error) else "a quotation mark is out of place"
            raise Unreadable(f"{cause}, or a quotation is never closed ({error})", number) from None
        return replace(Rows.of_texts(numbers, rows, width), rejects=rejects)

    def _is_data(self, number: int, cells: Sequence[str], rejects: list[Reject]) -> bool:
        width = len(self.header.names)
        stripped = [cell.strip() for cell in cells]
        if not any(stripped) or stripped[:width] == self.header.aliases or _is_comment(stripped, width):
            return False
        if len(cells) >= self._dialect.fewest_cells and not any(stripped[width:]):
            return True
        rejects.append(Reject(number, "malformed", f"it has {len(cells)} cells, and the table {width}"))
        return False


def _is_comment(cells: Sequence[str], width: int) -> bool:
    first = cells[0]
    if first.lower() in MISSING_WORDS or not first.startswith(("#", "```")):
        return False
    return len(cells) != width or first.startswith(("# ", "```"))
