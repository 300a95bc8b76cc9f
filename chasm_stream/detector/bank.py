"""Detectors for many keys of one dimension, updated a batch at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chasm_stream.detector.alarm import Alarm
from chasm_stream.detector.columns.meaning import Moves
from chasm_stream.detector.columns.rearranging import Stored, carry_over, recent_rows
from chasm_stream.detector.formats.migration import Migration
from chasm_stream.detector.profile import least_dim, make_profile
from chasm_stream.detector.relations.roles import NO_ROLES, Roles
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.rows import Rows
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.detector.snapshot import Bytes, RowCodec
from chasm_stream.detector.times import NO_TIME

_NO_TRACE = np.empty((0, 0, 2))
_Alarms = list[tuple[int, Alarm]]  # with their positions in the batch


@dataclass(frozen=True, slots=True)
class Update:
    """What a batch gave. Statistics are NaN where the key was not armed."""

    d2: Array
    alarms: _Alarms
    charts: dict[str, tuple[Array, Array]]  # statistic and threshold, if a trace was asked for
    bands: list[tuple[Array, Array]]  # likewise each curve's expected value, and the margin about it

    @staticmethod
    def of(d2: Array, alarms: _Alarms, charts: Sequence[str], traced: Array) -> "Update":
        lines = [(traced[:, i, 0], traced[:, i, 1]) for i in range(traced.shape[1])]
        return Update(d2, alarms, dict(zip(charts, lines, strict=False)), lines[len(charts) :])


@dataclass(frozen=True, slots=True)
class Status:
    """Where keys stand. Statistics are NaN where the key is not armed."""

    observations: Array
    armed: Array
    d2: Array
    d2_threshold: Array
    nearness: Array  # the largest ratio of a chart's statistic to its threshold: 1 is an alarm


class Bank:
    """One row of state for each key. A bank is not safe to share between threads."""

    def __init__(self, dim: int, settings: DetectorSettings, roles: Roles = NO_ROLES) -> None:
        self.dim = checked_dim(dim)
        self.width = self.dim + roles.drivers  # of the rows that it takes
        self.settings, self.roles = settings, roles
        self._profile = make_profile(self.dim, settings, roles)
        self.charts = self._profile.charts
        self._layout = self._profile.layout
        self.row_bytes = self._layout.row_bytes
        self._rows = Rows(self.row_bytes)
        self._shared = np.zeros(self._layout.shared_bytes, np.uint8)
        shape = {"profile": settings.profile, "dim": self.dim, **self._profile.shape}
        self._codec = RowCodec(self._layout, shape, Migration(self._layout, shape["profile"]))
        self._profile.configure(key := self._layout.view(None, self._shared))
        if roles.are_set:
            roles.configure(getattr(key, "robust", key).relations)
        if roles.changes:
            changes = getattr(key, "robust", key).memory.limits
            changes.are_set = True
            changes.side, changes.least, changes.share = zip(*roles.changes, strict=True)

    def __reduce__(self) -> Any:
        raise TypeError("a bank holds addresses, so it can't be copied or pickled: use dump and load")

    def add(self) -> int:
        """A row for a new key."""
        return self._rows.add(1)[0]

    def add_many(self, count: int) -> list[int]:
        return self._rows.add(count)

    def add_from(self, other: "Bank", its_row: int, moves: Moves) -> int:
        """A row for a key whose columns have changed. Under profile paper it keeps only its count."""
        row = self.add()
        old, new = other._stored(its_row), self._stored(row)
        if new.is_wide and not old.is_wide:
            # The key is now too wide for its model, so the wide profile learns from the rows that it kept.
            values = recent_rows(old.view, moves, self.width)
            self.update(np.full(len(values), row), values)
        if self.settings.profile != "paper":
            carry_over(old, new, moves)
        new.view.progress.observations = new.robust.progress.observations = old.view.progress.observations
        return row

    def release(self, row: int) -> None:
        self._rows.release(row)

    def update(
        self,
        rows: ArrayLike,
        values: ArrayLike,
        times: ArrayLike | None = None,
        gaps: ArrayLike | None = None,
        trace: bool = False,
        accepts: Sequence[int] = (),
    ) -> Update:
        """Give values[i] to the key in rows[i], in order. NaN and infinity are missing values.

        `times` are epoch nanoseconds, or NO_TIME. gaps[i] says that observation i
        doesn't follow on from its key's last one. If it is UNKNOWN_GAP, the key's own times decide. At each
        position in `accepts`, in ascending order, the key takes what it does from then on as its new usual.
        """
        rows = np.asarray(rows)
        self._rows.check(rows)
        n = len(rows)
        batch = [
            _checked("values", values, np.float64, (n, self.width)),
            np.full(n, NO_TIME) if times is None else _checked("times", times, np.int64, (n,)),
            np.zeros(n, np.int8) if gaps is None else _checked("gaps", gaps, np.int8, (n,)),
        ]
        d2, traced, alarms = np.full(n, np.nan), self._room_for_trace(n, trace), []
        for number, (start, end) in enumerate(pairwise([0, *accepts, n])):
            if number and (key := self.view(rows.item(start))).progress.observations:
                self._profile.accept(key)
            # Each key's observations run together, while its state is in the cache. Sixteen bits sort in
            # linear time, and keys that share them stay mixed, which does no harm.
            places = start + rows[start:end].astype(np.uint16).argsort(kind="stable")
            d2[places], lines, found = self._run(rows[places], [its.take(places, 0) for its in batch], trace)
            alarms += [(places.item(at), alarm) for at, alarm in found]
            if trace:
                traced[places] = lines
        return Update.of(d2, sorted(alarms, key=itemgetter(0)), self.charts, traced)

    def bands(self, row: int, values: Array) -> Array:
        """Return the expected value and margin of each observation and curve, without learning."""
        copy, bands = self.add(), np.empty((len(values), len(self.roles.curves), 2))
        for band, vector in zip(bands, values, strict=True):
            self._rows.memory(copy)[:] = self._rows.memory(row)
            band[:] = np.squeeze(self.update([copy], [vector], trace=True).bands, 2)
        self.release(copy)
        return bands

    def dump(self, row: int) -> bytes:
        return self._codec.dump(self._rows.memory(row))

    def load(self, data: Bytes) -> int:
        """A new row with the state that `dump` gave. Raises a `SnapshotError` if it can't be used."""
        return self.load_many([data])[0]

    def load_many(self, snapshots: Sequence[Bytes]) -> list[int]:
        """If one can't be used, none is loaded."""
        states = list(self._codec.load(snapshots))
        rows = self._rows.add(len(snapshots))
        for places, own in states:
            self._rows.write(np.take(rows, places), own)
        return rows

    def status(self, rows: ArrayLike) -> Status:
        self._rows.check(rows := np.asarray(rows))
        addresses = self._rows.addresses(rows)
        table = np.empty((len(addresses), 4))
        self._profile.read_status(addresses, self._shared, self._layout.table, table)
        observations, d2, d2_threshold, nearness = table.T
        return Status(observations.astype(np.int64), ~np.isnan(d2), d2, d2_threshold, nearness)

    def describe(self, row: int) -> dict[str, Any]:
        """What a key has chosen and learned, as plain JSON values."""
        key = self.view(row)
        with np.errstate(all="ignore"):
            learned = self._profile.describe(key)
        return {
            "profile": self.settings.profile,
            "dim": self.dim,
            "observations": key.progress.observations,
            "armed": bool(key.progress.armed),
            **learned,
        }

    def view(self, row: int) -> Any:
        """The key's fields, as the kernels see them."""
        return self._layout.view(self._rows.memory(row), self._shared)

    def _stored(self, row: int) -> Stored:
        return Stored(self._layout, self._rows.memory(row), self.view(row))

    def _room_for_trace(self, n: int, trace: bool) -> Array:
        return np.full((n, len(self.charts) + len(self.roles.curves), 2), np.nan) if trace else _NO_TRACE

    def _run(self, rows: Array, batch: list[Array], trace: bool) -> tuple[Array, Array, _Alarms]:
        n, alarms = len(rows), []
        d2, traced = np.empty(n), self._room_for_trace(n, trace)
        arguments = (self._rows.addresses(rows), self._shared, self._layout.table, *batch, d2, traced)
        with np.errstate(all="ignore"):
            position = self._profile.run(*arguments, 0)
            while position < n:
                key = self.view(rows.item(position))
                if (alarm := self._profile.conclude(key, batch[1].item(position))) is not None:
                    alarms.append((position, alarm))
                position = self._profile.run(*arguments, position + 1)
        return d2, traced, alarms


def checked_dim(dim: object) -> int:
    if isinstance(dim, bool) or not isinstance(dim, int | np.integer) or dim < 1:
        raise ValueError(f"dim must be a positive integer, not {dim!r}")
    return int(dim)


def compile_kernels(settings: DetectorSettings) -> None:
    """Compile the profile's kernels, or load them from the cache. They serve every dimension."""
    bank = Bank(least_dim(settings), settings.model_copy(update={"order": 1}))
    rows = [bank.add()]
    bank.update(rows, np.zeros((1, bank.dim)))
    bank.status(rows)


def _checked(name: str, given: ArrayLike, dtype: type, shape: tuple[int, ...]) -> Array:
    array: Array = np.asarray(given, dtype)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    return array
