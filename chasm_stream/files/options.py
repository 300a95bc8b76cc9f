"""What a person can say about a file when it can't be told from the file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from chasm_stream.errors import ChasmError
from chasm_stream.feeds.errors import printable
from chasm_stream.feeds.settings import FeedSettings

# Tells the person what was chosen on their behalf.
Say = Callable[[str], None]
# Told the stage of the work, and the share of it that is done.
Progress = Callable[[str, float], None]


@dataclass(frozen=True)
class FileOptions:
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    sheet: str | None = None


@dataclass
class Choices:
    """What was chosen on a person's behalf."""

    say: Say = lambda _: None
    key: str | None = None  # for rows that name none, in place of the file's name
    needed: frozenset[str] = frozenset()  # channels that settings name, and which so can't be left out
    settings: FeedSettings | None = None  # with which a worker chooses the same
    are_for_messages: bool = False  # and not for a table, whose rows a worker gets in some other shape
    left_out: list[str] = field(default_factory=list)  # numbers that vary, and are no channel


class Unreadable(Exception):
    """Why a file can't be read, from code that doesn't know the file's name."""

    def __init__(self, cause: str, row: int | None = None) -> None:
        super().__init__(cause)
        self.cause, self.row = cause, row

    def naming(self, file: str) -> ChasmError:
        return ChasmError(located(file, self.row, self.cause))


def located(file: str, row: int | None, text: str) -> str:
    return printable(f"{file}: {text}" if row is None else f"{file}, row {row}: {text}")


def listed(names: Sequence[str], most: int = 45) -> str:
    shown = ", ".join(name if len(name) <= 60 else f"{name[:57]}..." for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
