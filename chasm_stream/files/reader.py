"""Opens a file of any known form as batches of events, oldest first.

A file is read twice, as a stream: first to draw a sample, from which all choices are made, then in earnest.
Where keys differ in their channels, a pass in between counts what each has.
"""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple, TypeVar

from chasm_stream.extras import needs_extra
from chasm_stream.feeds.decoder import Decoded
from chasm_stream.feeds.events import Events
from chasm_stream.feeds.groups import is_gathered
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.times import time_text
from chasm_stream.files.choosing.channels import MOST_COLUMNS, refuse_if_too_wide
from chasm_stream.files.choosing.hints import event_hints
from chasm_stream.files.choosing.roles import Roles
from chasm_stream.files.choosing.sample import Sample
from chasm_stream.files.messages.batches import (
    DOCUMENT,
    Messages,
    RareKinds,
    lines_as_messages,
    message_format,
)
from chasm_stream.files.messages.documents import write_records
from chasm_stream.files.messages.plan import MessagePlan
from chasm_stream.files.messages.survey import Survey
from chasm_stream.files.options import Choices, FileOptions, Progress, Unreadable
from chasm_stream.files.ordering import Disorder, in_time_order, is_in_blocks
from chasm_stream.files.repeated_hour import RepeatedHour
from chasm_stream.files.source import ARROW_STREAM, FEATHER, NUMPY, PARQUET, ZIP, Source, open_source, stem
from chasm_stream.files.tables.cells import Table
from chasm_stream.files.tables.delimited import DelimitedTable
from chasm_stream.files.tables.npy import NumpyTable
from chasm_stream.files.tables.plan import TablePlan
from chasm_stream.files.text import Text

Item = TypeVar("Item")

_FIRST_LINES = 300
# A few late rows are skipped, as the worker would skip them. More than this means that the file is unsorted.
_MOST_LATE = 0.05


def file_name(path: str) -> str:
    return "stdin" if path == "-" else path.encode(errors="backslashreplace").decode()


def read_file(
    path: str,
    settings: FeedSettings,
    options: FileOptions | None = None,
    choices: Choices | None = None,
    progress: Progress = lambda _stage, _share: None,
) -> Iterator[Decoded]:
    """Positions are row numbers. Rows that name no key get the file's name. Raises ChasmError.

    `choices` is filled in by the time of the first batch.
    """
    with _reader(path, settings, options or FileOptions(), choices or Choices(), progress) as reader:
        yield from reader.batches()


@contextmanager
def opened_table(path: str) -> Iterator[Table]:
    """A file's cells as they are. An Unreadable that is raised while it is open becomes a ChasmError."""
    with _reader(path, FeedSettings(), FileOptions(), Choices(), lambda _stage, _share: None) as reader:
        if isinstance(content := reader.content(), tuple):
            raise Unreadable("this must be a table, such as CSV")
        yield content


@contextmanager
def _reader(
    path: str, settings: FeedSettings, options: FileOptions, choices: Choices, progress: Progress
) -> Iterator["_Reader"]:
    try:
        with ExitStack() as stack:
            source = stack.enter_context(open_source(path))
            if source.starts_with(ZIP):
                with needs_extra("excel", "Reading a workbook"):
                    from chasm_stream.files.tables.workbook import sheet_as_csv
                source = stack.enter_context(sheet_as_csv(source, options.sheet, settings, choices.say))
                options = replace(options, encoding="utf-8", separator=",")
            key = (choices.key or stem(file_name(path))).encode()
            yield _Reader(stack, source, key, settings, options, choices, progress)
    except Unreadable as error:
        raise error.naming(file_name(path)) from None
    except MemoryError:
        cause = "it can't be read in the memory that is free; CSV, JSON lines and Parquet need the least"
        raise Unreadable(cause).naming(file_name(path)) from None


class _Opened(NamedTuple):
    roles: Roles
    sample: Events
    batches: Iterator[Decoded]


class _Reader:
    def __init__(
        self,
        stack: ExitStack,
        source: Source,
        key: bytes,
        settings: FeedSettings,
        options: FileOptions,
        choices: Choices,
        progress: Progress,
    ) -> None:
        self._stack, self._source, self._key, self._settings = stack, source, key, settings
        self._options, self._choices, self._progress = options, choices, progress

    def batches(self) -> Iterator[Decoded]:
        say = self._choices.say
        if self._source.is_live:
            say("the input is still coming, so choices are made from the rows so far")
        content = self.content()
        roles, sample, batches = (
            self._messages(*content) if isinstance(content, tuple) else self._table(content)
        )
        self._choices.settings = roles.settings
        for hint in event_hints(sample, roles.settings):
            say(hint)
        disorder = Disorder.of(sample.keys, sample.times)
        newest_first = disorder.late_if_reversed < disorder.late / 2
        if roles.time and roles.time.is_local and self._settings.late != "apply":
            new_hour = partial(RepeatedHour, newest_first, bool(roles.settings.time_zone))
            unfolded = Disorder.of(sample.keys, new_hour().unfolded(sample).times)
            # In a shuffled file, any row might seem to go back by an hour.
            if min(unfolded.late, unfolded.late_if_reversed) <= _MOST_LATE:
                disorder, batches = unfolded, self._unfolded(batches, new_hour())
        tolerated = 0 if self._settings.channels else _MOST_LATE
        # Only the other keys' rows can show that a key has fallen silent.
        fills = any(each.fill != "none" for each in self._settings.under_each_rule())
        is_sorted = disorder.late <= tolerated and not (fills and is_in_blocks(sample.times))
        # Siblings and baskets join keys by time, so they need the order to hold across keys.
        is_apart = (
            is_gathered(self._settings)
            and not self._source.is_live
            and (sample.times[1:] < sample.times[:-1]).any()
        )
        if (self._settings.late == "apply" or is_sorted) and not is_apart:
            return batches
        state = "newest first" if newest_first else "not in time order"
        say(
            f"rows are {state}, so they are sorted by time"
            + " (--late apply keeps the file's order)" * (not is_apart)
        )
        return in_time_order(batches, newest_first, self._progress)

    def _unfolded(self, batches: Iterable[Decoded], hour: RepeatedHour) -> Iterator[Decoded]:
        for batch in batches:
            was_seen = hour.first
            batch.events = hour.unfolded(batch.events)
            if hour.first and not was_seen:
                day = (time_text(hour.first) or "")[:10]
                moved = "so the rows that follow are moved by an hour (--time-zone gives their true times)"
                self._choices.say(f"the clocks go back on {day}, {moved}")
            yield batch

    def content(self) -> Table | tuple[Text, str]:
        """A table, or else lines of messages and their format."""
        if self._source.starts_with(PARQUET, FEATHER, ARROW_STREAM):
            with needs_extra("parquet", "Reading Parquet or Feather"):
                from chasm_stream.files.tables.arrow import ArrowTable
            return ArrowTable(self._source)
        if self._source.starts_with(NUMPY):
            return NumpyTable(self._source)
        text = Text(self._source, self._options.encoding, self._choices.say)
        first_lines = text.first_lines(_FIRST_LINES + (self._options.header_row or 0))
        if not any(map(str.strip, first_lines)):
            raise Unreadable("the file is empty", 1)
        form = self._settings.format if self._settings.format != "json" else message_format(first_lines)
        if form == DOCUMENT and not self._options.separator:
            lines = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            write_records(text, lines, self._choices.say)
            self._source = Source(lines)
            text, form = Text(self._source, "utf-8", self._choices.say), self._settings.format
        if form and not (self._options.separator and form in ("log", DOCUMENT)):
            return text, form
        if '"' not in (line := max(first_lines, key=len)):
            # Finding the separator of so wide a table would take long. Marks of thousands may be among these.
            cells = max((line.split(mark) for mark in ",;\t|"), key=len)
            refuse_if_too_wide(cells * (len(cells) > 4 * MOST_COLUMNS), self._settings, 1)
        text.refuse_if_cut()
        return DelimitedTable(text, first_lines, self._options, self._choices.say)

    def _table(self, table: Table) -> _Opened:
        plan = TablePlan(
            table, lambda: self._shown("Looking", table.batches(False)), self._settings, self._options
        )
        try:
            roles, reader = plan.choose(self._key, self._choices)
        except Unreadable as error:
            raise Unreadable(
                error.cause, error.row or table.header_row or int(plan.sample.numbers[0])
            ) from None
        if not roles.settings.key:
            roles.update(key=(f"={self._key.decode()}",))
        batches = map(reader.decode, self._shown("Reading", table.batches(True)))
        return _Opened(roles, reader.decode(plan.sample).events, batches)

    def _messages(self, text: Text, form: str) -> _Opened:
        read = partial(lines_as_messages, text)
        settings = self._settings.model_copy(update={"format": form})
        self._choices.are_for_messages = True
        looked = self._shown("Looking", read(False))
        first = next(looked)
        # A file that is too wide is refused on its first lines.
        Survey.of(first.first(3), settings)
        drawn = Sample.of(chain([first], looked), RareKinds())
        sample = Messages.of_file(drawn.numbers, drawn.items)
        plan = MessagePlan(sample, settings)
        roles, decoder = plan.choose(lambda: self._shown("Counting", read(False)), self._key, self._choices)
        batches = (batch.decoded_by(decoder) for batch in self._shown("Reading", read(True)))
        return _Opened(roles, sample.decoded_by(decoder).events, batches)

    def _shown(self, stage: str, batches: Iterable[Item]) -> Iterator[Item]:
        for batch in batches:
            self._progress(stage, self._source.share_read)
            yield batch
