"""Parquet and Feather, a batch of rows at a time, and the fast way through clean text."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from chasm_stream.feeds.events import Floats, Ints
from chasm_stream.feeds.times import TIME_LIMIT
from chasm_stream.files.choosing.columns import LONGEST_LIST
from chasm_stream.files.memory import check_room
from chasm_stream.files.options import Unreadable
from chasm_stream.files.source import FEATHER, PARQUET, UNPACKING_ERRORS, Source
from chasm_stream.files.tables.cells import BATCH_CELLS, Header, Rows, names_no_zone

_LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)
_FEWEST_ROWS = 8
_BATCH = "a batch of the file's rows"
_WAY_ROUND = "save it in smaller batches, as with pyarrow's `write_feather(..., chunksize=1000)`"


@dataclass
class ArrowRows(Rows):
    columns: list[Any]

    def take(self, indices: Ints) -> "ArrowRows":
        places = pa.array(indices)
        return ArrowRows(self.numbers[indices], [], [column.take(places) for column in self.columns])

    def texts(self, column: int) -> Sequence[str]:
        return _texts(self.columns[column])

    def items(self, indices: Ints) -> Sequence[Sequence[str]]:
        return list(zip(*map(_texts, self.take(indices).columns), strict=True)) if len(indices) else []

    def filled(self, column: int) -> Ints:
        return np.flatnonzero(self.columns[column].is_valid().to_numpy(zero_copy_only=False))

    def floats(self, column: int) -> Floats | None:
        cells = self.columns[column]
        if _is_vector(cells.type):
            lengths = cells.value_lengths().to_numpy(zero_copy_only=False)
            if cells.null_count or not lengths[0] or (lengths != lengths[0]).any():
                return None
            flat: Floats = cells.flatten().to_numpy(zero_copy_only=False).astype(np.float64)
            return flat.reshape(len(cells), -1)
        return _cast(cells, pa.float64()) if _is_number(cells.type) or cells.type == pa.string() else None

    def times(self, column: int) -> Ints | None:
        cells = self.columns[column]
        if cells.null_count or not (pa.types.is_timestamp(cells.type) or cells.type == pa.string()):
            return None
        has_zone = cells.type == pa.string() and not names_no_zone(cells[0].as_py())
        moments = _cast(cells, pa.timestamp("us", "UTC" if has_zone else None))
        if moments is None or np.abs(microseconds := moments.view(np.int64)).max() >= TIME_LIMIT // 1000:
            return None
        times: Ints = microseconds * 1000
        return times

    def wholes(self, column: int) -> Ints | None:
        cells = self.columns[column]
        is_fit = not cells.null_count and (pa.types.is_integer(cells.type) or cells.type == pa.string())
        return _cast(cells, pa.int64()) if is_fit else None


class ArrowTable:
    def __init__(self, source: Source) -> None:
        self.source = source
        self._list_lengths: dict[str, int] = {}
        self.header_row: int | None = 1
        self.likely_decimal: str | None = "."
        self._batch_rows, self._has_been_read = _FEWEST_ROWS, False
        first = next(self._columns(), None)
        if not first:
            raise Unreadable("there are no rows of data", 1)
        self._has_been_read = True
        self.header = Header(name for name, _ in first)
        cells = len(first) + sum(length for length in self._list_lengths.values() if length > LONGEST_LIST)
        self._batch_rows = max(BATCH_CELLS // cells, _FEWEST_ROWS)

    def batches(self, follow: bool) -> Iterator[Rows]:
        done = 0
        for columns in self._columns():
            count = len(columns[0][1])
            yield ArrowRows(np.arange(done + 1, done + 1 + count), [], [cells for _, cells in columns])
            done += count

    def _columns(self) -> Iterator[list[tuple[str, Any]]]:
        done, form = 0, "Parquet" if self.source.starts_with(PARQUET) else "Arrow"
        try:
            with self.source.unpacked() as stream:
                for batch in self._record_batches(stream):
                    if not self._has_been_read:  # packed, it may have seemed small
                        check_room(
                            batch.get_total_buffer_size(), _BATCH, _WAY_ROUND, beside_the_detector=True
                        )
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
            if not self._has_been_read:
                size = stream.seek(0, os.SEEK_END) // max(file.num_record_batches, 1)
                # One is held twice while it is unpacked, or while the next is read.
                check_room(2 * size, _BATCH, _WAY_ROUND, beside_the_detector=file.num_record_batches > 1)
            yield from map(file.get_batch, range(file.num_record_batches))
        else:
            yield from pa.ipc.open_stream(stream, options=pa.ipc.IpcReadOptions(use_threads=False))

    def _flat(self, name: str, column: Any) -> Iterator[tuple[str, Any]]:
        column = _plain(column)
        if pa.types.is_struct(column.type):
            for field, member in zip(column.type, column.flatten(), strict=True):
                yield from self._flat(f"{name}.{field.name}", member)
            return
        if _is_vector(column.type) and name not in self._list_lengths:
            self._list_lengths[name] = max(filter(None, column.value_lengths().to_pylist()), default=0)
        if not 0 < (length := self._list_lengths.get(name, 0)) <= LONGEST_LIST:
            yield name, column
        elif (vectors := ArrowRows(np.zeros(0, np.int64), [], [column]).floats(0)) is not None and (
            vectors.shape[1] == length
        ):
            yield from ((f"{name}.{i}", pa.array(vectors[:, i])) for i in range(length))
        else:
            # A list of another length is shown whole, so that its row is refused if the column is used.
            lists = [
                [None] * length if items is None else items if len(items) == length else [items] * length
                for items in column.to_pylist()
            ]
            for i in range(length):
                texts = [None if items[i] is None else str(items[i]) for items in lists]
                yield f"{name}.{i}", pa.array(texts, pa.string())


def clean_rows(text: str, separator: str, width: int, first_row: int) -> ArrowRows | None:
    """The rows of these lines, if each line is one row of the table's width, with a first cell."""
    data = text.encode()
    names = list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except (pa.ArrowException, ValueError):
        return None
    if table.column(0).null_count:
        return None
    columns = [column.combine_chunks() for column in table.columns]
    return ArrowRows(np.arange(first_row, first_row + len(table)), [], columns)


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
