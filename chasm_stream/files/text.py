"""Bytes to lines of text, whatever the encoding and the line ends."""

import codecs
import io
from collections.abc import Iterator
from itertools import islice

from chasm_stream.feeds.formats.json_text import BINARY
from chasm_stream.files.options import Say, Unreadable
from chasm_stream.files.source import UNPACKING_ERRORS, Source

# A few names are too little to tell code pages apart by, and digits are the same in them all.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16le", "utf-16be", "utf-32", "cp1252")
_LONGEST_LINE = 1 << 24
_FIRST_CHARACTERS = 1 << 18
_FEWEST_LINES = 4


class Text:
    def __init__(self, source: Source, encoding: str | None, say: Say) -> None:
        self.source, self._encoding, self._say = source, encoding, say
        self._errors = "strict" if encoding else "backslashreplace"

    def first_lines(self, most: int) -> list[str]:
        """Return fewer lines if they are long. A line that is cut short is kept only if it is the first."""
        start = ""
        for before, text in self.chunks(False):
            start += text
            count = before + text.count("\n")
            if count >= most or len(start) > (_LONGEST_LINE if count < _FEWEST_LINES else _FIRST_CHARACTERS):
                *lines, rest = start.split("\n")
                return lines[:most] if any(lines) else [rest]
        return start.split("\n")[: -1 if start.endswith("\n") or self.source.is_live else None]

    def check_first_lines(self) -> None:
        """Raises Unreadable if `first_lines` stopped at a line that is too long."""
        list(islice(self.pieces(False), _FEWEST_LINES))

    def pieces(self, follow: bool) -> Iterator[tuple[int, str]]:
        """Whole lines with their ends, as many at a time as have arrived, and how many came before."""
        rest, before = "", 0
        for before, text in self.chunks(follow):
            if end := text.rfind("\n") + 1:
                yield before, rest + text[:end]
            rest = text[end:] if end else rest + text
            if len(rest) > _LONGEST_LINE:
                raise Unreadable(f"the row is over {_LONGEST_LINE:,} characters long", before + 1)
        # A live pipe may be in the middle of a line.
        if rest and (follow or not self.source.is_live):
            yield before, rest + "\n"

    def chunks(self, follow: bool) -> Iterator[tuple[int, str]]:
        """Yield each chunk with the number of line ends before it. The last chunk holds no line end."""
        count, decoder, newlines = 0, None, io.IncrementalNewlineDecoder(None, translate=True)
        try:
            for chunk in self.source.chunks(follow):
                decoder = decoder or self._decoder(chunk, count)
                text = newlines.decode(decoder.decode(chunk) if decoder else chunk.decode())
                # Files that were joined have byte-order marks in the middle too.
                yield count, text.replace("\ufeff", "")
                count += text.count("\n")
            yield count, decoder.decode(b"", final=True) if decoder and follow else ""
        except UnicodeError as error:
            count += error.object[: error.start].count(b"\n") if isinstance(error, UnicodeDecodeError) else 0
            raise Unreadable(f"the text can't be decoded ({error}); set --encoding", count + 1) from None
        except UNPACKING_ERRORS as error:
            raise Unreadable(f"the file is damaged or cut short ({error})", count + 1) from None

    def _decoder(self, chunk: bytes, rows_before: int) -> codecs.IncrementalDecoder | None:
        """Return None as long as the text is plain ASCII, which tells nothing about the rest."""
        if self._encoding is None:
            if chunk.isascii() and b"\0" not in chunk:
                return None
            import chardet

            found = chardet.detect(chunk, max_bytes=len(chunk) + 1, include_encodings=_ENCODINGS)["encoding"]
            if found is None:
                raise Unreadable(f"this is {BINARY}", rows_before + 1)
            if "1252" in found:
                self._say(f"the text is not UTF-8, so read as {found}; if names look wrong, set --encoding")
            self._encoding = found
        return codecs.getincrementaldecoder(self._encoding)(self._errors)
