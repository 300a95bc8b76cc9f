"""Memory for the rows of many keys."""

import bisect
import operator

import numpy as np

from chasm_stream.detector.runtime.fields import Array

# Chunks double while they are small. A large one takes memory only as it is written, and NumPy asks for
# huge pages for it.
_SMALL_BYTES, _LARGE_CHUNK_BYTES = 1 << 20, 64 << 20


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

    def write(self, rows: Array, states: Array) -> None:
        for row, state in zip(rows.tolist(), states, strict=True):
            chunk = bisect.bisect_right(self._first_rows, row) - 1
            self._chunks[chunk][row - self._first_rows[chunk]] = state

    def check(self, rows: Array) -> None:
        if rows.ndim != 1 or (len(rows) and rows.dtype.kind not in "iu"):
            raise ValueError(f"rows must be a vector of integers, not {rows.dtype} of shape {rows.shape}")
        if len(rows):
            self._check(rows.min())
            self._check(rows.max())
            self._check(rows[self._addresses[rows].argmin()])

    def addresses(self, rows: Array) -> Array:
        """Return the rows' addresses. Kernels trust these, so the rows must have passed `check`."""
        addresses: Array = self._addresses[rows] if len(rows) else np.zeros(0, np.int64)
        return addresses

    def _check(self, row: int) -> None:
        if not (0 <= operator.index(row) < self._capacity and self._addresses[row] > 0):
            raise ValueError(f"row {row} is not in use")

    def _grow(self) -> None:
        first = self._capacity
        more = max(
            1, first if first * self._row_bytes < _SMALL_BYTES else _LARGE_CHUNK_BYTES // self._row_bytes
        )
        self._chunks.append(chunk := np.zeros((more, self._row_bytes), np.uint8))
        self._first_rows.append(first)
        self._capacity += more
        self._free[:0] = reversed(range(first, self._capacity))
        if self._capacity > len(self._addresses):
            self._addresses = np.concatenate([self._addresses, np.zeros(self._capacity, np.int64)])
        self._addresses[first : self._capacity] = -(chunk.ctypes.data + self._row_bytes * np.arange(more))
