"""The JSON documents in a text. An array is read an item at a time, and anything else whole.

ijson is not used, since it refuses NaN, which Python writes, and whole numbers of over 64 bits.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from typing import Any

from chasm_stream.files.memory import check_room
from chasm_stream.files.options import Unreadable

_LONGEST = 64_000_000
_AHEAD = 1_000_000
# What may stand around documents: commas, comment lines, and the fences of Markdown.
_BLANKS = re.compile(r"(?:[\s,]++|(?:#|//|```)[^\n]*+)*+")
# Python's objects take about this many bytes for each of these marks, with the rows that are made of them.
_BYTES_OF_MARKS = {"{": 150, "[": 100, ",": 80}
# A number or a word that ends this near the end of what has been read may go on.
_LONGEST_WORD = 32
_WAY_ROUND = "pipe its records in as lines, as with `jq -c '.data[]' FILE | chasm-stream detect -`"


class JsonReader:
    def __init__(self, texts: Iterator[str]) -> None:
        self._texts, self._decoder = texts, json.JSONDecoder()
        self._text, self._at, self._lines_before, self._has_ended = "", 0, 0, False
        self._reads = 0

    def is_a_long_array(self) -> bool:
        """Short ones that follow each other are each a record."""
        if self._next_mark() != "[":
            return False
        self._read(_AHEAD)
        with suppress(ValueError, RecursionError):
            self._decoder.raw_decode(self._text, self._at)
            return False
        return True

    def documents(self) -> Iterator[Any]:
        self._read(_LONGEST)
        if not self._has_ended:
            raise _too_long()
        while self._next_mark():
            yield self._value()

    def batches(self) -> Iterator[list[Any]]:
        """The items of the arrays, which may follow each other as pages do."""
        for _, items in groupby(self._items(), lambda _: self._reads):
            yield list(items)

    def _items(self) -> Iterator[Any]:
        while mark := self._next_mark():
            if mark != "[":
                yield self._value()
                continue
            self._at += 1
            while self._next_mark() != "]":
                yield self._value()
            self._at += 1

    def _next_mark(self) -> str:
        while True:
            blanks = _BLANKS.match(self._text, self._at)
            assert blanks
            if blanks.end() < len(self._text) - _LONGEST_WORD or self._has_ended:
                self._at = blanks.end()
                return self._text[self._at : self._at + 1]
            self._read_on()

    def _value(self) -> Any:
        while True:
            try:
                value, end = self._decoder.raw_decode(self._text, self._at)
                if self._has_ended or end < len(self._text) - _LONGEST_WORD:
                    self._at = end
                    return value
            except json.JSONDecodeError as error:
                is_cut = error.pos >= len(self._text) - _LONGEST_WORD or error.msg.startswith("Unterminated")
                if self._has_ended or not is_cut:
                    cause = f"not JSON ({error.msg}, at character {error.colno})"
                    raise Unreadable(cause, self._lines_before + error.lineno) from None
            except (RecursionError, ValueError):
                raise Unreadable("the JSON is nested too deeply, or has too long a number", 1) from None
            self._read_on()

    def _read_on(self) -> None:
        if (held := len(self._text) - self._at) > _LONGEST:
            raise _too_long()
        self._read(min(max(4 * held, _AHEAD), _LONGEST))

    def _read(self, length: int) -> None:
        """Read on until more than `length` characters lie ahead."""
        self._reads += 1
        self._lines_before += self._text.count("\n", 0, self._at)
        texts, held = [self._text[self._at :]], len(self._text) - self._at
        while held <= length and not self._has_ended:
            if (text := next(self._texts, None)) is None:
                self._has_ended = True
            else:
                texts.append(text)
                held += len(text)
        self._text, self._at = "".join(texts), 0
        del texts
        if held <= _LONGEST:
            needed = held + sum(self._text.count(mark) * size for mark, size in _BYTES_OF_MARKS.items())
            check_room(needed, "the JSON document", _WAY_ROUND)


def _too_long() -> Unreadable:
    return Unreadable(
        f"a JSON document other than an array may have {_LONGEST:,} characters; {_WAY_ROUND}", 1
    )
