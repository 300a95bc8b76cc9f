"""Messages in batches, and how a text file is told to hold them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from chasm_stream.feeds.decoder import Decoded, Decoder
from chasm_stream.feeds.errors import BadMessage
from chasm_stream.feeds.events import Ints
from chasm_stream.feeds.formats.line_protocol import is_point
from chasm_stream.feeds.formats.log_lines import body_start, parse_log_line
from chasm_stream.files.text import Text

DOCUMENT = "document"
_NOT_MESSAGES = ("#", "//", "```")
_JSON_START = re.compile(r'\{\s*("|\}|$)|\[\s*([{\[]|null|NaN|"|$|-?[0-9][-+.0-9eE]*\s*([,\]]|$))')
_NUMBER_CELL = re.compile(r"(^|[,;|\s])-?[0-9]+\.[0-9]+($|[,;|\s])|[,;]-?[0-9]+$|(^|[,;])-?[0-9]+[,;]")
_DEEPEST = 200
_VARYING = b"0123456789abcdefABCDEF.+-:"
_TEXT_VALUE = re.compile(rb':\s*"[^"]*"')
_MOST_KINDS, _ROWS_OF_A_KIND = 120, 10


@dataclass
class Messages:
    """A batch of messages. If they are from a file, they have no keys, timestamps or topic."""

    numbers: Ints
    values: Sequence[bytes | None]
    keys: Sequence[bytes | None]
    timestamps_ms: Sequence[int]
    topic: str | None = None

    @staticmethod
    def of_file(numbers: Sequence[int], values: Sequence[bytes | None]) -> "Messages":
        return Messages(np.array(numbers, np.int64), values, [None] * len(values), [0] * len(values))

    def __len__(self) -> int:
        return len(self.values)

    def items(self, indices: Ints) -> list[bytes | None]:
        return list(map(self.values.__getitem__, indices.tolist()))

    def decoded_by(self, decoder: Decoder) -> Decoded:
        """Positions become row numbers."""
        return decoder.decode(self.keys, self.values, self.timestamps_ms, self.topic).at(self.numbers)


class RareKinds:
    """Picks the first few messages of each shape, so that a device that seldom reports is in the sample."""

    def __init__(self) -> None:
        self._seen: Counter[int] = Counter()

    def __call__(self, messages: Messages) -> list[int]:
        picked = []
        for i, value in enumerate(messages.values if len(self._seen) < 2 * _MOST_KINDS else ()):
            # Text tells devices and tags apart, unless it is free text, which makes every message a kind.
            text = value or b"" if len(self._seen) < _MOST_KINDS else _TEXT_VALUE.sub(b"", value or b"")
            shape = hash(text.translate(None, _VARYING))
            if self._seen[shape] < _ROWS_OF_A_KIND and len(self._seen) < 2 * _MOST_KINDS:
                self._seen[shape] += 1
                picked.append(i)
        return picked


def message_format(first_lines: Sequence[str]) -> str | None:
    """The `format` that most of these lines have, or DOCUMENT, or None."""
    lines = [line for line in map(str.strip, first_lines) if line and not line.startswith(_NOT_MESSAGES)]
    whole = sum(bool(_JSON_START.match(line)) and line[-1] in "}]" for line in lines)
    if not lines:
        return None
    if _JSON_START.match(lines[0]) and (lines[0] in "[{" or len(lines) == 1 or 2 * whole < len(lines)):
        return DOCUMENT
    if 2 * whole >= len(lines):
        return "json"
    if 2 * sum(map(is_point, lines)) > len(lines):
        return "influx"
    return "log" if 2 * sum(map(_is_prefixed_json, lines)) > len(lines) else None


def _is_prefixed_json(line: str) -> bool:
    """If numbers stand before the JSON, it is more likely a table's last cell."""
    if line[-1] not in "}]" or not body_start(line.encode()):
        return False
    try:
        return not _NUMBER_CELL.search(parse_log_line(line.encode(), _DEEPEST)["@prefix"])
    except BadMessage:
        return False


class Lines:
    """A text with a message on each line."""

    def __init__(self, text: Text, form: str) -> None:
        self._text, self.source, self.format = text, text.source, form

    def batches(self, follow: bool) -> Iterator[Messages]:
        for before, piece in self._text.pieces(follow):
            lines = list(map(str.strip, piece.split("\n")))
            kept = [i for i, line in enumerate(lines) if line and not line.startswith(_NOT_MESSAGES)]
            yield Messages.of_file([before + i + 1 for i in kept], [lines[i].encode() for i in kept])
