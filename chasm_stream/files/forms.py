"""Tells a file's form from its content, and opens it as a table or as lines of messages."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from chasm_stream.extras import needs_extra
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.files.choosing.channels import MOST_COLUMNS, refuse_if_too_wide
from chasm_stream.files.messages.batches import DOCUMENT, Lines, message_format
from chasm_stream.files.messages.documents import write_records
from chasm_stream.files.options import FileOptions, Say, Unreadable
from chasm_stream.files.source import ARROW, NUMPY, ZIP, Source, file_name, open_source
from chasm_stream.files.tables.cells import Table
from chasm_stream.files.tables.delimited import DelimitedTable
from chasm_stream.files.tables.npy import NumpyTable
from chasm_stream.files.text import Text

_FIRST_LINES = 300


@contextmanager
def opened(path: str, settings: FeedSettings, options: FileOptions, say: Say) -> Iterator[Table | Lines]:
    """An Unreadable that is raised while the file is open becomes a ChasmError that names the file."""
    try:
        with ExitStack() as stack:
            yield _content(stack.enter_context(open_source(path)), stack, settings, options, say)
    except Unreadable as error:
        raise error.naming(file_name(path)) from None
    except MemoryError:
        cause = "it can't be read in the memory that is free; CSV, JSON lines and Parquet need the least"
        raise Unreadable(cause).naming(file_name(path)) from None


def _content(
    source: Source, stack: ExitStack, settings: FeedSettings, options: FileOptions, say: Say
) -> Table | Lines:
    if source.starts_with(*ARROW):
        with needs_extra("parquet", "Reading Parquet or Feather"):
            from chasm_stream.files.tables.arrow import ArrowTable
        return ArrowTable(source)
    if source.starts_with(NUMPY):
        return NumpyTable(source)
    if source.starts_with(ZIP):
        with needs_extra("excel", "Reading a workbook"):
            from chasm_stream.files.tables.workbook import write_as_csv
        spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        write_as_csv(source, spool, options.sheet, settings, say)
        source, options = Source(spool), replace(options, encoding="utf-8", separator=",")
    text = Text(source, options.encoding, say)
    first_lines = text.first_lines(_FIRST_LINES + (options.header_row or 0))
    if not any(map(str.strip, first_lines)):
        raise Unreadable("the file is empty", 1)
    form = settings.format if settings.format != "json" else message_format(first_lines)
    if form == DOCUMENT and not options.separator:
        spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        write_records(text, spool, say)
        return Lines(Text(Source(spool), "utf-8", say), "json")
    if form and not (options.separator and form in ("log", DOCUMENT)):
        return Lines(text, form)
    if '"' not in (line := max(first_lines, key=len)):
        # Finding the separator of so wide a table would take long. Marks of thousands may be among these.
        cells = max((line.split(mark) for mark in ",;\t|"), key=len)
        refuse_if_too_wide(cells * (len(cells) > 4 * MOST_COLUMNS), settings, 1)
    text.check_first_lines()
    return DelimitedTable(text, first_lines, options, say)
