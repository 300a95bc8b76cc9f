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
from chasm_stream.detector.withholding import TALLY, Expected, update_outside_periods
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
        self._tally = np.array([(False, 0, NO_TIME)], TALLY)
        # Pairs of an index among the given observations, and how many more were withheld before it.
        self._withheld: list[list[int]] = []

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
        batch: list[Any] = [
            np.full(len(values), self._row),
            values,
            stamps,
            np.full(len(values), UNKNOWN_GAP),
        ]
        if not self._schedule or stamps is None:
            return [alarm for _, alarm in self._bank.update(*batch).alarms]
        if stamps.shape != (len(values),):
            raise ValueError(f"times must have shape ({len(values)},), not {stamps.shape}")
        schedule, slots = self._schedule, np.zeros(len(values), np.int64)
        expected = Expected(
            schedule.covers(stamps, 0, lambda _: ()), schedule.accepted_at(stamps, lambda _: ())
        )
        update, withheld = update_outside_periods(self._bank, self._tally, slots, expected, batch)
        return [self._linked(alarm, withheld.item(at)) for at, alarm in update.alarms]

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
        if self._schedule:
            label |= {"withheld": self._withheld, "tally": self._tally.item()}
        return seal(encode_label(label), self._bank.dump(self._row))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises ValueError if the bytes are damaged or come from a later release."""
        _, label, state = unseal(data)
        stored = decode_label(label)
        try:
            detector = cls(stored["dim"], **stored["settings"])
            detector._withheld = [[int(before), int(count)] for before, count in stored.get("withheld", ())]
            # Format 3 kept no tally.
            total = sum(count for _, count in detector._withheld)
            detector._tally[0] = tuple(stored.get("tally", (total > 0, total, NO_TIME)))
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise CorruptSnapshot(f"the snapshot's settings are not a detector's: {error}") from error
        detector._bank.release(detector._row)
        detector._row = detector._bank.load(state)
        return detector

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        return type(self).from_bytes, (self.to_bytes(),)

    def _linked(self, alarm: Alarm, withheld: int) -> Alarm:
        """The indices of the alarms that it refers to count the withheld observations, too."""
        if more := withheld - sum(count for _, count in self._withheld):
            self._withheld.append([alarm.index - withheld, more])
        indices: dict[str, Any] = {
            name: index + sum(count for before, count in self._withheld if before <= index)
            for name in ("follows", "escalates", "ends")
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
