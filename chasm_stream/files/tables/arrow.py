"""Parquet and Feather, a batch of rows at a time, and the fast way through clean text."""

import os
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from chasm_stream.feeds.events import Floats, Ints
from chasm_stream.feeds.times import TIME_LIMIT, epoch_times
from chasm_stream.feeds.zones import in_utc
from chasm_stream.files.choosing.columns import LONGEST_LIST
from chasm_stream.files.choosing.time_column import ISO, TimeColumn
from chasm_stream.files.memory import check_room
from chasm_stream.files.options import Unreadable
from chasm_stream.files.source import FEATHER, PARQUET, UNPACKING_ERRORS, Source
from chasm_stream.files.tables.cells import BATCH_CELLS, Header, Rows

_LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)
_FEWEST_ROWS = 8
_BATCH = "a batch of the file's rows"
_WAY_ROUND = "save it in smaller batches, as with pyarrow's `write_feather(..., chunksize=1000)`"


class ArrowRows(Rows):
    """Each column is one of Arrow's arrays."""

    def take(self, indices: Ints) -> "ArrowRows":
        return ArrowRows(self.numbers[indices], [column.take(indices) for column in self.columns])

    def texts(self, column: int) -> list[str]:
        return _texts(self.columns[column])

    def filled(self, column: int) -> Ints:
        return np.flatnonzero(self.columns[column].is_valid().to_numpy(zero_copy_only=False))

    def floats(self, column: int) -> Floats | None:
        cells = self.columns[column]
        if _is_vector(cells.type):
            return _vectors(cells)
        return _cast(cells, pa.float64()) if _is_number(cells.type) or cells.type == pa.string() else None

    def times(self, time: TimeColumn) -> tuple[Ints, Ints | None] | None:
        cells, reader = self.columns[time.columns[0].index], time.reader
        is_fit = (
            cells.type == pa.string() or pa.types.is_integer(cells.type) or pa.types.is_timestamp(cells.type)
        )
        if not is_fit or cells.null_count or reader.format:
            return None
        if time.reading != ISO:
            wholes = _cast(cells, pa.int64())
            return (
                None
                if wholes is None or (times := epoch_times(wholes, reader.unit)) is None
                else (times, None)
            )
        has_zone = bool(_texts(cells[:1])[0][11:].strip("0123456789:."))
        moments = _cast(cells, pa.timestamp("us", "UTC" if has_zone else None))
        if moments is None or np.abs(microseconds := moments.view(np.int64)).max() >= TIME_LIMIT // 1000:
            return None
        return (microseconds * 1000, None) if has_zone else in_utc(microseconds * 1000, reader.zone)


class ArrowTable:
    def __init__(self, source: Source) -> None:
        self.source = source
        self._list_lengths: dict[str, int] = {}
        self._batch_rows, self._has_been_read = _FEWEST_ROWS, False
        if not (first := next(self._columns(), None)):
            raise Unreadable("there are no rows of data", 1)
        self.header, self._has_been_read = Header([name for name, _ in first]), True
        cells = len(first) + sum(length for length in self._list_lengths.values() if length > LONGEST_LIST)
        self._batch_rows = max(BATCH_CELLS // cells, _FEWEST_ROWS)

    def batches(self, follow: bool) -> Iterator[Rows]:
        done = 0
        for columns in self._columns():
            count = len(columns[0][1])
            yield ArrowRows(np.arange(count) + done + 1, [cells for _, cells in columns])
            done += count

    def _columns(self) -> Iterator[list[tuple[str, Any]]]:
        done, form = 0, "Parquet" if self.source.starts_with(PARQUET) else "Arrow"
        try:
            with self.source.unpacked() as stream:
                for batch in self._record_batches(stream):
                    self._check_room(batch.get_total_buffer_size(), True)  # Packed, it may have seemed small.
                    for start in range(0, len(batch), self._batch_rows):
                        part = batch.slice(start, self._batch_rows)
                        named = zip(part.schema.names, part.columns, strict=True)
                        yield [flat for name, column in named for flat in self._flat(name, column)]
                        done += len(part)
        except MemoryError:
            raise Unreadable(f"{_BATCH} doesn't fit in memory; {_WAY_ROUND}", done + 1) from None
        except (pa.ArrowException, UnicodeError, *UNPACKING_ERRORS) as error:
            raise Unreadable(f"the {form} data can't be read ({error})", done + 1) from None

    def _record_batches(self, stream: IO[bytes]) -> Iterator[Any]:
        start = stream.read(len(FEATHER))
        stream.seek(0)
        if start.startswith(PARQUET):
            file = pq.ParquetFile(stream, buffer_size=1 << 16, pre_buffer=False)
            yield from file.iter_batches(self._batch_rows, use_threads=False)
        elif start == FEATHER:
            file = pa.ipc.open_file(stream, options=pa.ipc.IpcReadOptions(use_threads=False))
            size = stream.seek(0, os.SEEK_END) // max(file.num_record_batches, 1)
            # One is held twice while it is unpacked, or while the next is read.
            self._check_room(2 * size, file.num_record_batches > 1)
            yield from map(file.get_batch, range(file.num_record_batches))
        else:
            yield from pa.ipc.open_stream(stream, options=pa.ipc.IpcReadOptions(use_threads=False))

    def _check_room(self, needed: int, beside_the_detector: bool) -> None:
        if not self._has_been_read:
            check_room(needed, _BATCH, _WAY_ROUND, beside_the_detector)

    def _flat(self, name: str, column: Any) -> Iterator[tuple[str, Any]]:
        """Structures and short lists give a column for each member."""
        column = _plain(column)
        if _is_vector(column.type) and name not in self._list_lengths:
            self._list_lengths[name] = max(filter(None, column.value_lengths().to_pylist()), default=0)
        if pa.types.is_struct(column.type):
            for field, member in zip(column.type, column.flatten(), strict=True):
                yield from self._flat(f"{name}.{field.name}", member)
        elif 0 < (length := self._list_lengths.get(name, 0)) <= LONGEST_LIST:
            yield from ((f"{name}.{i}", member) for i, member in enumerate(_members(column, length)))
        else:
            yield name, column


def clean_rows(text: str, separator: str, width: int, first_row: int) -> ArrowRows | None:
    """The rows of these lines, if each line is one row of the table's width, with a first cell."""
    data, names = text.encode(), list(map(str, range(width)))
    types = dict.fromkeys(names, pa.string())
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=types, null_values=[""], strings_can_be_null=True),
        )
    except (pa.ArrowException, ValueError):
        return None
    rows = ArrowRows(np.arange(len(table)) + first_row, [column.combine_chunks() for column in table.columns])
    return None if table.column(0).null_count else rows


def _members(lists: Any, length: int) -> Iterator[Any]:
    """A list of another length is shown whole, so that its row is refused if the column is used."""
    if (vectors := _vectors(lists)) is not None and vectors.shape[1] == length:
        return map(pa.array, vectors.T)
    rows = [items if items and len(items) == length else [items] * length for items in lists.to_pylist()]
    return (
        pa.array([None if item is None else str(item) for item in its], pa.string())
        for its in zip(*rows, strict=True)
    )


def _vectors(lists: Any) -> Floats | None:
    if lists.null_count or len(lists.value_lengths().unique()) > 1:
        return None
    flat: Floats = lists.flatten().to_numpy(zero_copy_only=False).astype(np.float64)
    return flat.reshape(len(lists), -1) if len(flat) else None


def _plain(column: Any) -> Any:
    """Arrow's kernels lack some layouts, so each is turned into the usual one for its values."""
    kind = column.type
    if isinstance(column, pa.ExtensionArray):
        return _plain(column.storage)
    if pa.types.is_dictionary(kind) and not pa.types.is_nested(kind.value_type):
        return _plain(column.dictionary).take(column.indices)
    if kind in (pa.string_view(), pa.binary_view()):
        return column.cast(pa.large_string() if kind == pa.string_view() else pa.large_binary())
    if pa.types.is_run_end_encoded(kind):
        return _plain(pa.array(column.to_pylist(), kind.value_type))
    if pa.types.is_list_view(kind) or pa.types.is_large_list_view(kind):
        return _plain(pa.array(column.to_pylist(), pa.large_list(kind.value_type)))
    if (pa.types.is_nested(kind) or pa.types.is_dictionary(kind)) and not (
        pa.types.is_struct(kind) or _is_vector(kind)
    ):
        return pa.array([text or None for text in _texts(column)], pa.large_string())
    return column


def _is_number(kind: Any) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind))


def _is_vector(kind: Any) -> bool:
    return isinstance(kind, _LISTS) and _is_number(kind.value_type)


def _cast(cells: Any, kind: Any) -> Any:
    try:
        return cells.cast(kind, safe=cells.type == pa.string()).to_numpy(zero_copy_only=False)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def _texts(column: Any) -> list[str]:
    if _is_vector(column.type):
        return ["" if items is None else orjson.dumps(items).decode() for items in column.to_pylist()]
    if pa.types.is_floating(column.type):
        column = column.cast(pa.float64())
    elif pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("us", column.type.tz and "UTC"), safe=False)
    try:
        texts: list[str] = column.cast(pa.string()).fill_null("").to_pylist()
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        texts = list(map(_text, column))
    return texts


def _text(cell: Any) -> str:
    try:
        return str(cell.as_py()) if cell.is_valid else ""
    except (ValueError, OverflowError):  # such as nanoseconds in a list, which Python's types can't hold
        return f"a {cell.type}"
