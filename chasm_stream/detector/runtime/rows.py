"""Memory for the rows of many keys."""

import bisect
import operator

import numpy as np

from chasm_stream.detector.runtime.fields import Array

_LARGEST_CHUNK_BYTES = 4 << 20


class Rows:
    """Rows of equal size in chunks that never move, so that growing copies no state."""

    def __init__(self, row_bytes: int) -> None:
        self._row_bytes = row_bytes
        self._chunks: list[Array] = []
        self._first_rows: list[int] = []
        self._capacity = 0
        self._free: list[int] = []
        self._addresses = np.zeros(1, np.int64)  # negated while the row is free

    def add(self, count: int) -> list[int]:
        """Rows of zeros."""
        while len(self._free) < count:
            self._grow()
        rows = [self._free.pop() for _ in range(count)]
        self._addresses[rows] *= -1
        return rows

    def release(self, row: int) -> None:
        self.memory(row)[:] = 0
        self._addresses[row] *= -1
        self._free.append(int(row))

    def memory(self, row: int) -> Array:
        self._check(row)
        chunk = bisect.bisect_right(self._first_rows, row) - 1
        memory: Array = self._chunks[chunk][row - self._first_rows[chunk]]
        return memory

    def addresses(self, rows: Array) -> Array:
        """Where the rows are. Kernels trust these, so every row is checked."""
        if rows.ndim != 1 or (len(rows) and rows.dtype.kind not in "iu"):
            raise ValueError(f"rows must be a vector of integers, not {rows.dtype} of shape {rows.shape}")
        if not len(rows):
            return np.zeros(0, np.int64)
        self._check(rows.min())
        self._check(rows.max())
        addresses: Array = self._addresses[rows]
        self._check(rows[addresses.argmin()])
        return addresses

    def _check(self, row: int) -> None:
        if not (0 <= operator.index(row) < self._capacity and self._addresses[row] > 0):
            raise ValueError(f"row {row} is not in use")

    def _grow(self) -> None:
        first, more = self._capacity, max(1, min(self._capacity, _LARGEST_CHUNK_BYTES // self._row_bytes))
        # Unlike `zeros`, this takes the pages now and in order, which is cheaper than scattered faults.
        self._chunks.append(chunk := np.full((more, self._row_bytes), 0, np.uint8))
        self._first_rows.append(first)
        self._capacity += more
        self._free[:0] = reversed(range(first, self._capacity))
        if self._capacity > len(self._addresses):
            self._addresses = np.concatenate([self._addresses, np.zeros_like(self._addresses)])
        self._addresses[first : self._capacity] = -(chunk.ctypes.data + self._row_bytes * np.arange(more))
