"""New keys' first observations, held back so that keys which start together take their memory in turn.

On a virtual machine, touching a row for the first time can cost as much as thirty steps. A key is woken,
and given what was held for it, before anything could tell that it had waited.
"""

from collections.abc import Callable, Sequence

import numpy as np

from chasm_stream.detector.runtime.fields import Array

# Fewer than the least grace period, so a key that waits has no statistic and no alarm.
_MOST_STEPS = 16
# One key is woken for this many observations, so keys that keep in step are all awake before they must be.
_OBSERVATIONS_A_WAKING = 12
# Rows of this many bytes may be woken at once, and so a few new keys never wait.
_BURST_BYTES = 8 << 20
# Only reserved: what is not written takes no memory.
_STORE_BYTES = 512 << 20
_LARGEST_SHARE_OF_A_ROW = 0.25

Apply = Callable[[Array, list[Array]], object]
"""Takes rows, with their values, times and gaps."""


class Deferral:
    def __init__(self, dim: int, row_bytes: int) -> None:
        self._observation = np.dtype([("values", "f8", (dim,)), ("time", "i8"), ("gap", "i1")])
        key_bytes = _MOST_STEPS * self._observation.itemsize
        self._row_limit = _STORE_BYTES // key_bytes if key_bytes < _LARGEST_SHARE_OF_A_ROW * row_bytes else 0
        self._credit = self._most_credit = 1.0 + _BURST_BYTES // row_bytes
        self.waiting = 0
        self._reserve(0)

    def admit(self, rows: list[int]) -> None:
        prompt = min(int(self._credit), len(rows))
        self._credit -= prompt
        if late := [row for row in rows[prompt:] if row < self._row_limit]:
            if not self.waiting:
                self._reserve(self._row_limit)
            self._waits[late] = True
            self.waiting += len(late)

    def hold(self, rows: Array, batch: Sequence[Array], apply: Apply) -> Array | None:
        """Keep the observations of keys that go on waiting, and return the positions of the others."""
        self._credit = min(self._credit + len(rows) / _OBSERVATIONS_A_WAKING, self._most_credit)
        if not self.waiting:
            return None
        positions = np.flatnonzero(self._are_waiting(rows))
        positions = positions[rows[positions].argsort(kind="stable")]
        own = rows[positions].astype(np.int64)
        steps = self._counts[own] + np.arange(len(own)) - own.searchsorted(own)
        next_in_turn = np.flatnonzero(self._waits)[: int(self._credit)]
        self._credit -= len(next_in_turn)
        self.wake(np.union1d(next_in_turn, own[steps >= _MOST_STEPS]), apply)

        stays = self._are_waiting(own)
        positions, own, steps = positions[stays], own[stays], steps[stays]
        for name, given in zip(self._observation.names or (), batch, strict=True):
            self._held[name][steps, own] = given[positions]
        np.add.at(self._counts, own, 1)
        return np.delete(np.arange(len(rows)), positions)

    def counts(self, rows: Array) -> Array:
        """How many observations are held for each."""
        counts: Array = self._counts.take(rows.astype(np.int64), mode="clip")
        return counts

    def wake(self, rows: Array, apply: Apply) -> None:
        """No row may be given twice."""
        if not len(rows := rows[self._are_waiting(rows)]):
            return
        counts = self._counts[rows]
        owners = rows.repeat(counts)
        held = self._held[np.arange(len(owners)) - (counts.cumsum() - counts).repeat(counts), owners]
        apply(owners, [held[name].copy() for name in self._observation.names or ()])
        self._dismiss(rows, len(rows))

    def waits(self, row: int) -> bool:
        return row < len(self._waits) and bool(self._waits[row])

    def forget(self, row: int) -> None:
        """Drop what is held for a key that waits. Its row has not been touched."""
        self._dismiss(row, 1)

    def _dismiss(self, rows: Array | int, count: int) -> None:
        self._waits[rows], self._counts[rows] = False, 0
        self.waiting -= count
        if not self.waiting:
            self._reserve(0)

    def _are_waiting(self, rows: Array) -> Array:
        waits: Array = self._waits.take(rows.astype(np.int64), mode="clip")
        return waits

    def _reserve(self, rows: int) -> None:
        # The last place stands for every row beyond the limit.
        self._waits, self._counts = np.zeros(rows + 1, np.bool_), np.zeros(rows + 1, np.int64)
        self._held = np.zeros((_MOST_STEPS, rows), self._observation)
