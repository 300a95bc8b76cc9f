"""What an alarm says of a channel that is off its curve or beyond a limit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from chasm_stream.detector.channel import Measure, channel_name
from chasm_stream.detector.settings import Kind

if TYPE_CHECKING:
    from chasm_stream.detector.relations.step import Relations

Names = Sequence[str] | None


@dataclass(frozen=True, slots=True)
class Account:
    position: int
    before: float  # the expected value, or the limit
    after: float  # the reading
    drivers: tuple[tuple[int, float], ...] = ()  # their positions and readings
    siblings: int = 0
    is_limit: bool = False
    is_return: bool = False
    kind: Kind = "level"
    measure: Measure = "level"

    @property
    def partner(self) -> int | None:
        return self.drivers[0][0] if self.drivers else None

    def sentence(self, names: Names) -> str:
        name, (before, after) = channel_name(self.position, names), _apart(self.before, self.after)
        side = "below" if self.after < self.before else "above"
        if self.is_limit:
            return f"{name} is {after}, {side} its limit of {self.before:z,.15g}"
        siblings = f"its {self.siblings:,} siblings"
        if self.is_return:
            moves = f"moved {math.expm1(min(self.after, 99)):+z.2%}, where {siblings} suggest"
            moves += f" {math.expm1(min(self.before, 99)):+z.2%}"
            return (
                f"{name} {moves}" if self.measure == "level" else f"{name} has stopped following {siblings}"
            )
        at = " and ".join(f"{channel_name(place, names)} {_rounded(value)}" for place, value in self.drivers)
        figures = f"is {after}, where {before} is expected"
        figures += f" at {at}" * bool(at) + f" from {siblings}" * bool(self.siblings)
        if self.measure == "noise":
            return f"{name} strays more than usual: it {figures}"
        if self.siblings and self.before > 0 and 0.01 <= (gap := abs(self.after / self.before - 1)) <= 1:
            return f"{name} is {gap:.0%} {side} {siblings} ({after}, where {before} is expected)"
        return f"{name} {figures}"

    def ending(self, names: Names, is_accepted: bool) -> str:
        name = channel_name(self.position, names)
        if self.is_limit:
            return f"Over: {name} is within its limits again"
        others = [channel_name(place, names) for place, _ in self.drivers] + ["its siblings"] * bool(
            self.siblings
        )
        if is_accepted:
            return f"The new usual: the relation of {name} to {' and '.join(others)} is being learned anew"
        return f"Over: {name} is again as expected from {' and '.join(others)}"


def curve_account(relations: "Relations", j: int) -> Account:
    # Alarms are read by commands that never load Numba.
    from chasm_stream.detector.relations.comparisons import NO_COLUMN
    from chasm_stream.detector.relations.departures import JUMP, TESTS

    comparisons, c = relations.comparisons, relations.curve_of[j]
    reading, *at, expected, siblings = comparisons.figures[c].tolist()
    _, *columns, _, count_column = comparisons.columns[c].tolist()
    drivers = [(column, value) for column, value in zip(columns, at, strict=True) if column != NO_COLUMN]
    is_offset = TESTS[comparisons.departures.test[c]].signal <= JUMP
    return Account(
        j,
        expected,
        reading,
        tuple(drivers if count_column == NO_COLUMN else drivers[1:]),
        0 if count_column == NO_COLUMN else max(round(siblings), 1),
        is_return=bool(comparisons.is_price[c]),
        kind="level" if is_offset else "covariance",
        measure="level" if is_offset else "noise",
    )


def limit_account(relations: "Relations", j: int) -> Account:
    bounds = relations.bounds
    b = bounds.column.tolist().index(j)
    low, high, reading = bounds.low.item(b), bounds.high.item(b), bounds.worst.item(b)
    # A limit that was widened during its breach has no reading beyond it.
    limit = low if reading < low else high if reading > high else reading
    return Account(j, limit, reading, is_limit=True)


def _rounded(value: float, figures: int = 3) -> str:
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value:z.{figures}g}"
    text = f"{value:z,.{max(figures - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _apart(first: float, second: float) -> tuple[str, str]:
    """Write both numbers to three figures, or to as many as show two figures of their difference."""
    size, difference = max(abs(first), abs(second)), abs(first - second)
    figures = min(max(2 + math.ceil(math.log10(size / difference)), 3), 15) if difference else 3
    return _rounded(first, figures), _rounded(second, figures)
