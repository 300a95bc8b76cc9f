"""NumPy's .npy files, a batch of rows at a time. Pickled objects are never loaded.

`np.load` holds or maps the whole array, which fails under a cap on memory, so NumPy reads only the header.
"""

import io
import math
import warnings
from collections.abc import Iterator
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from chasm_stream.files.choosing.columns import LONGEST_LIST
from chasm_stream.files.options import Unreadable
from chasm_stream.files.source import UNPACKING_ERRORS, Source
from chasm_stream.files.tables.cells import BATCH_CELLS, Header, Rows

# In Fortran's order a batch takes a read for each column, so batches are larger.
_FORTRAN_BATCH_CELLS = 1 << 22
_LARGEST_ROW_BYTES = 1 << 24
_LONGEST_HEADER = 1 << 20


class NumpyTable:
    def __init__(self, source: Source) -> None:
        self.source = source
        if (first := next(self._arrays(), None)) is None:
            raise Unreadable("there are no rows of data", 1)
        self.header = Header([name for name, _ in _columns("", first)], 1 if first.dtype.names else None)

    def batches(self, follow: bool) -> Iterator[Rows]:
        done = 0
        for array in self._arrays():
            yield Rows(np.arange(len(array)) + done + 1, [cells for _, cells in _columns("", array)])
            done += len(array)

    def _arrays(self) -> Iterator[NDArray[Any]]:
        try:
            with self.source.unpacked() as stream:
                yield from _arrays(stream)
        except (ValueError, TypeError, SyntaxError, TokenError, RecursionError, *UNPACKING_ERRORS) as error:
            raise Unreadable(f"the NumPy data can't be read ({error})", 1) from None


def _arrays(stream: IO[bytes]) -> Iterator[NDArray[Any]]:
    shape, is_by_column, dtype = _header(stream)
    if dtype.hasobject or dtype.kind == "c":
        raise ValueError("it holds Python objects or complex numbers; save an array of floats")
    # A model's outputs are often stacked as (rows, 1, width).
    sizes = [size for size in shape[1:] if size != 1]
    width = math.prod(sizes)
    if not shape or len(sizes) > 1 or not 0 < width * dtype.itemsize < _LARGEST_ROW_BYTES:
        raise ValueError(f"its shape is {shape}, and not rows by channels")
    count, start = shape[0], stream.tell()
    # A structure counts by its size.
    cells = width * max(dtype.itemsize // 8, 1)
    step = max((_FORTRAN_BATCH_CELLS if is_by_column else BATCH_CELLS) // cells, 1)

    def read(place: int, length: int) -> NDArray[Any]:
        stream.seek(start + place * dtype.itemsize)
        if len(data := stream.read(length * dtype.itemsize)) < length * dtype.itemsize:
            raise ValueError("it is cut short")
        return np.frombuffer(data, dtype)

    for first in range(0, count, step):
        rows = min(step, count - first)
        if is_by_column:
            array = np.column_stack([read(column * count + first, rows) for column in range(width)])
        else:
            array = read(first * width, rows * width).reshape(rows, width)
        yield array if sizes else array[:, 0]


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """NumPy has no public reader for version 3, which is version 2 in UTF-8."""
    major, _ = npy.read_magic(stream)
    length = int.from_bytes(stream.read(2 if major == 1 else 4), "little")
    if major > 3 or length > _LONGEST_HEADER:
        raise ValueError(f"its header, of version {major}, has {length:,} bytes")
    text = stream.read(length).decode("utf-8" if major == 3 else "latin-1")
    plain = text.encode("ascii", "backslashreplace")
    with warnings.catch_warnings(action="ignore"):
        return npy.read_array_header_2_0(io.BytesIO(len(plain).to_bytes(4, "little") + plain), len(plain))


def _columns(name: str, array: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    if array.dtype.names:
        for member in array.dtype.names:
            yield from _columns(f"{name}.{member}" if name else member, array[member])
    elif array.ndim == 1:
        yield name, array
    elif (flat := array.reshape(len(array), -1)).shape[1] > LONGEST_LIST and array.dtype.kind in "fiu":
        yield name or "values", flat
    else:
        yield from ((name and f"{name}.{i}", column) for i, column in enumerate(flat.T))
