"""Bytes to lines of text, whatever the encoding and the line ends."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain

from chasm_stream.feeds.formats.json_text import BINARY
from chasm_stream.files.options import Say, Unreadable
from chasm_stream.files.source import UNPACKING_ERRORS, Source

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LONGEST_LINE = 1 << 24
_FIRST_CHARACTERS = 1 << 18
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_AS_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


class Text:
    def __init__(self, source: Source, encoding: str | None, say: Say) -> None:
        self._source = source
        self._encoding = encoding
        self._say = say
        self._has_warned = False
        self._cut_row: int | None = None
        self.is_live = source.is_live

    def first_lines(self, most: int) -> list[str]:
        """Fewer if they are long. A line that is cut short is kept only if it is the first."""
        start = ""
        for _, text in self._texts(False):
            start += text
            count = start.count("\n")
            if count >= most or len(start) > (_FIRST_CHARACTERS if count > 3 else _LONGEST_LINE):
                *lines, rest = start.split("\n")
                self._cut_row = count + 1 if len(rest) > _LONGEST_LINE // 2 else None
                return lines[:most] if any(lines) else [rest]
        return start.split("\n")[: -1 if start.endswith("\n") or self.is_live else None]

    def refuse_if_cut(self) -> None:
        """Reads on through a long line at which `first_lines` stopped, to see whether it is too long."""
        for before, _ in self.pieces(False) if self._cut_row else ():
            if before >= (self._cut_row or 0):
                return

    def chunks(self) -> Iterator[str]:
        return (text for _, text in self._texts(True))

    def pieces(self, follow: bool) -> Iterator[tuple[int, str]]:
        """Whole lines with their ends, as many at a time as have arrived, and how many came before."""
        rest, before = "", 0
        for before, text in self._texts(follow):
            if end := text.rfind("\n") + 1:
                yield before, rest + text[:end]
            rest = text[end:] if end else rest + text
            if len(rest) > _LONGEST_LINE:
                raise Unreadable(f"the row is over {_LONGEST_LINE:,} characters long", before + 1)
        # A live pipe may be in the middle of a line.
        if rest and (follow or not self.is_live):
            yield before, rest + "\n"

    def _texts(self, follow: bool) -> Iterator[tuple[int, str]]:
        """Each with the number of line ends before it. The last has none."""
        count = 0
        try:
            for text in self._decoded(follow):
                yield count, self._mended(text, count)
                count += text.count("\n")
            yield count, ""
        except UnicodeError as error:
            row = count + 1
            if isinstance(error, UnicodeDecodeError):
                row += error.object[: error.start].count(b"\n")
            raise Unreadable(f"the text can't be decoded ({error}); set --encoding", row) from None
        except UNPACKING_ERRORS as error:
            raise Unreadable(f"the file is damaged or cut short ({error})", count + 1) from None

    def _decoded(self, follow: bool) -> Iterator[str]:
        chunks = self._source.chunks(follow)
        first = next(chunks, b"")
        encoding = self._encoding or _marked_encoding(first)
        decoder = codecs.getincrementaldecoder(encoding or "utf-8")(
            "strict" if encoding else "surrogateescape"
        )
        newlines = io.IncrementalNewlineDecoder(decoder, translate=True)
        for chunk in chain([first], chunks):
            # Files that were joined have byte-order marks in the middle too.
            yield newlines.decode(chunk).replace("\ufeff", "")
        if follow or not self.is_live:
            yield newlines.decode(b"", final=True)

    def _mended(self, text: str, rows_before: int) -> str:
        """Digits and separators are the same in every code page, so a wrong guess can only garble names."""
        if text.isascii() or not (stray := _STRAY_BYTE.search(text)):
            return text
        if not self._has_warned:
            self._has_warned = True
            row = rows_before + text.count("\n", 0, stray.start()) + 1
            self._say(f"row {row} is not UTF-8, so read as Windows-1252; if names look wrong, set --encoding")
        return text.translate(_AS_WINDOWS_1252)


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    start = start[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    if sum(byte < 9 or 13 < byte < 27 for byte in start) > max(len(start) / 20, 8):
        raise Unreadable(f"this is {BINARY}", 1)
    return None
