"""The detector for one stream."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from chasm_stream.detector.alarm import Alarm
from chasm_stream.detector.bank import Bank, checked_dim
from chasm_stream.detector.errors import CorruptSnapshot
from chasm_stream.detector.numerics.gaps import UNKNOWN_GAP
from chasm_stream.detector.relations.roles import roles_of
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.settings import DetectorSettings, first_unknown
from chasm_stream.detector.snapshot import decode_label, encode_label, seal, unseal
from chasm_stream.detector.times import NO_TIME, nanoseconds
from chasm_stream.detector.wide.profile import WIDEST
from chasm_stream.periods.schedule import Schedule


class Detector:
    """Detects changes in a stream of vectors with `dim` channels, and restarts itself after each.

    The method is CHASM, by Khamesi, Cohen, Adams and Bodenham, with a long memory of what is usual for the
    stream. Keyword arguments are the detector's settings, such as `page_every` and `profile`.

    A machine switches on and off every 500 rows, and at row 9,700 its second channel sticks:

    >>> rows = np.random.default_rng(0).normal(size=(10_000, 3))
    >>> rows += 20 * (np.arange(10_000) // 500 % 2)[:, None]
    >>> rows[9_700:, 1] = 20.5
    >>> later = [alarm for alarm in Detector(dim=3).update_many(rows) if alarm.index > 3_000]
    >>> later[0].severity, later[0].kind
    ('info', 'level')
    >>> [alarm.summary.split(" for ")[0] for alarm in later if alarm.severity == "critical"]
    ['x1 has been stuck at 20.5']
    """

    def __init__(self, dim: int, **settings: Any) -> None:
        try:
            told = DetectorSettings(**settings)
        except ValidationError as error:
            problems = (": ".join([*map(str, each["loc"][:1]), each["msg"]]) for each in error.errors())
            raise ValueError("; ".join(problems)) from None
        names = [f"x{position}" for position in range(min(checked_dim(dim), WIDEST))]
        if complaint := first_unknown(told.named_channels(), names):
            raise ValueError(complaint)
        # Drivers keep their places, so that an alarm's positions are those of the caller's rows.
        drivers = sorted({name for its in told.given.values() for name in its} - told.given.keys())
        self._bank = Bank(dim, told, roles_of(names, dim, told, told.given, {}, drivers))
        self._row, self._spans = self._bank.add(), told.spans()
        if any(period.keys for period in told.expect):
            raise ValueError("expect: a detector has no key, so a period can't have keys")
        self._schedule = Schedule(told.expect)
        # For each expected period so far: the observations that were given before it, and those in it.
        self._withheld: list[list[int]] = []
        self._accepted = NO_TIME  # the end of the latest period with `accept` that has been applied

    @property
    def dim(self) -> int:
        return self._bank.dim

    def update(self, x: ArrayLike, time: datetime | np.datetime64 | None = None) -> Alarm | None:
        """Take one observation. NaN, infinity and None are missing values."""
        values = np.atleast_1d(_numbers(x))
        if values.shape != (self.dim,):
            raise ValueError(f"an observation must have shape ({self.dim},), not {values.shape}")
        alarms = self.update_many(values[None], None if time is None else [time])
        return alarms[0] if alarms else None

    def update_many(self, rows: ArrayLike, times: ArrayLike | Sequence[Any] | None = None) -> list[Alarm]:
        """Take observations of shape (n, dim). The alarms are the same however a stream is cut up.

        With `times`, as datetime64 or datetimes, the detector also learns the daily and weekly routine.
        """
        values = _numbers(rows)
        if values.ndim == 1 and (self.dim == 1 or not len(values)):
            values = values.reshape(-1, self.dim)
        if values.ndim != 2 or values.shape[1] != self.dim:
            raise ValueError(f"rows must have shape (n, {self.dim}), not {values.shape}")
        if times is None and len(values):
            for name, span in self._spans.items():
                raise ValueError(f"{name} is {span} of event time, so observations need times")
            if self._schedule:
                raise ValueError("expect is in event time, so observations need times")
        stamps = None if times is None else nanoseconds(times)
        gaps, accepts = np.full(len(values), UNKNOWN_GAP), []
        if self._schedule and stamps is not None and stamps.shape == (len(values),):
            given, resumes = self._withhold(stamps)
            gaps = np.where(resumes, True, UNKNOWN_GAP)
            values, stamps = values[given], stamps[given]
            accepts = self._accepts(stamps)
        alarms = self._bank.update(
            np.full(len(values), self._row), values, stamps, gaps, accepts=accepts
        ).alarms
        return [self._counted_on(alarm) if self._withheld else alarm for _, alarm in alarms]

    def describe(self) -> dict[str, Any]:
        """What the detector has chosen and learned, as plain JSON values."""
        return self._bank.describe(self._row)

    def to_bytes(self) -> bytes:
        """The settings and state, from which `from_bytes` carries on exactly."""
        settings = self._bank.settings.model_dump(mode="json")
        label = {
            "dim": self.dim,
            "settings": {name: its for name, its in settings.items() if its not in (None, [], {})},
        }
        label |= {"withheld": self._withheld} if self._withheld else {}
        label |= {"accepted": self._accepted} if self._accepted != NO_TIME else {}
        return seal(encode_label(label), self._bank.dump(self._row))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises ValueError if the bytes are damaged or come from a later release."""
        _, label, state = unseal(data)
        stored = decode_label(label)
        try:
            detector = cls(stored["dim"], **stored["settings"])
            detector._withheld = [[int(before), int(count)] for before, count in stored.get("withheld", ())]
            detector._accepted = int(stored.get("accepted", NO_TIME))
        except (KeyError, TypeError, ValueError) as error:
            raise CorruptSnapshot(f"the snapshot's settings are not a detector's: {error}") from error
        detector._bank.release(detector._row)
        detector._row = detector._bank.load(state)
        return detector

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        return type(self).from_bytes, (self.to_bytes(),)

    def _withhold(self, stamps: Array) -> tuple[Array, Array]:
        """Which observations are outside the expected periods, and which of those follow one."""
        given = ~self._schedule.covers(stamps, 0, lambda _: ())
        first = self._bank.status([self._row]).observations.item()
        counts = first + np.cumsum(given) - given
        for before, count in zip(*np.unique(counts[~given], return_counts=True), strict=True):
            if not self._withheld or self._withheld[-1][0] != before:
                self._withheld.append([int(before), 0])
            self._withheld[-1][1] += int(count)
        return given, np.isin(counts[given], [before for before, _ in self._withheld[-1 - len(stamps) :]])

    def _accepts(self, stamps: Array) -> list[int]:
        """The first observation after each period with `accept`."""
        ends = np.maximum.accumulate(
            np.append(self._accepted, self._schedule.accepted_at(stamps, lambda _: ()))
        )
        self._accepted = int(ends[-1])
        return list(map(int, np.flatnonzero(ends[1:] > ends[:-1])))

    def _counted_on(self, alarm: Alarm) -> Alarm:
        """Its indices count the observations that were withheld, too."""
        indices: dict[str, Any] = {
            name: index + sum(count for before, count in self._withheld if before <= index)
            for name in ("index", "start_index", "follows", "escalates", "ends")
            if (index := getattr(alarm, name)) is not None
        }
        return replace(alarm, **indices)


def _numbers(given: ArrayLike) -> Array:
    try:
        array = np.asarray(given)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"they have type {array.dtype}")
        if np.ma.isMaskedArray(given):
            return np.where(np.ma.getmaskarray(given), np.nan, array).astype(np.float64)
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"observations must be real numbers: {error}") from None
