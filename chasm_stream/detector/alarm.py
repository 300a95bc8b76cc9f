"""An alarm, and what it says about the change."""

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from chasm_stream.detector import summary
from chasm_stream.detector.channel import Channel, describe_channel
from chasm_stream.detector.relations.account import Account
from chasm_stream.detector.settings import Kind, Severity

Event = Literal["change", "over", "new usual", "absent"]
Outcome = Literal["recovered", "accepted"]
_OUTCOMES: dict[Event, Outcome] = {"over": "recovered", "new usual": "accepted"}

BREACH_RARITY = 1e15
"""The rarity of a reading beyond its limit. No other page is as rare, and no budget holds it back."""

EXCUSES = (
    "",
    "no page, as direction names the other side",
    "no page, as the change is below min_change",
    "no page, as it is a return to how it was before",
)


@dataclass(frozen=True, slots=True)
class Alarm:
    """A detected change. Indices count from 0 over every observation that the key was given."""

    index: int
    kind: Kind
    d2: float
    chart: str
    statistic: float
    threshold: float
    start_index: int
    start_time: int | None
    eigenvalues_before: tuple[complex, ...]
    eigenvalues_after: tuple[complex, ...]
    channels: tuple[Channel, ...]
    severity: Severity = "critical"
    rarity: float = 0.0
    follows: int | None = None  # the index of the key's previous alarm, if this one raises it to a page
    time: int | None = None
    may_be_older: bool = False  # than `start_index`, which is as far back as the key can tell
    remark: str = ""  # why it is unusual, where the figures don't say
    escalates: int | None = None  # the index of the page whose fault has become much worse
    ends: int | None = None  # and of the page whose fault is over, or is the new usual
    event: Event = "change"
    account: Account | None = None  # of a channel that is off its curve or beyond a limit
    excuse: str = ""  # why it doesn't page, if a setting decided that

    @property
    def outcome(self) -> Outcome | None:
        """How the page that this alarm ends has ended."""
        return _OUTCOMES.get(self.event)

    @property
    def summary(self) -> str:
        return self._summarise(None)

    def to_dict(self, channel_names: Sequence[str] | None = None) -> dict[str, Any]:
        """The alarm as plain JSON values, all finite."""
        return {
            "index": self.index,
            "kind": self.kind,
            "severity": self.severity,
            "rarity": self.rarity,
            "follows": self.follows,
            "escalates": self.escalates,
            "ends": self.ends,
            "outcome": self.outcome,
            "d2": self.d2,
            "chart": {"name": self.chart, "statistic": self.statistic, "threshold": self.threshold},
            "start": {"index": self.start_index, "or_earlier": self.may_be_older},
            "eigenvalues": {
                "before": [describe_eigenvalue(value) for value in self.eigenvalues_before],
                "after": [describe_eigenvalue(value) for value in self.eigenvalues_after],
            },
            "channels": [describe_channel(channel, channel_names) for channel in self.channels],
            "summary": self._summarise(channel_names),
        }

    def _summarise(self, names: Sequence[str] | None) -> str:
        when = summary.When(self.index - self.start_index, self.start_time, self.time, self.may_be_older)
        if self.account and self.event != "change":
            return " ".join(self.account.ending(names, self.event == "new usual").split())
        if self.account:
            return " ".join(f"{self.account.sentence(names)}; this began {when.start()}".split())
        if self.event == "absent":
            return " ".join(summary.what_is_absent(self.channels, names, when).split())
        if self.event != "change":
            return " ".join(summary.how_it_ended(self.event == "over", self.channels, names).split())
        clauses = [summary.what_changed(self.kind, self.channels, names, when), self.remark]
        if self.kind == "dynamics" and self.eigenvalues_before and self.eigenvalues_after:
            modes = (
                describe_eigenvalue(each[0]) for each in (self.eigenvalues_before, self.eigenvalues_after)
            )
            clauses.append(summary.mode_change(*modes))
        if self.severity == "critical" and self.channels:
            clauses.append(summary.what_is_usual(self.channels[0], names))
        if self.escalates is not None:
            clauses.append("the last page is still open")
        return " ".join("; ".join(filter(None, [*clauses, self.excuse])).split())


def describe_eigenvalue(value: complex) -> dict[str, float | None]:
    """An eigenvalue, with the period and half-life of its mode in steps. None where there is none."""
    modulus, angle = abs(value), abs(cmath.phase(value))
    return {
        "real": value.real,
        "imag": value.imag,
        "modulus": modulus,
        "period": 2 * math.pi / angle if modulus > 0 and angle > 1e-9 else None,
        "half_life": math.log(0.5) / math.log(modulus) if 0 < modulus < 1 else None,
    }


def dominant_first(values: Iterable[complex]) -> tuple[complex, ...]:
    finite = [complex(value) for value in values if abs(value.real) + abs(value.imag) < 1e100]
    return tuple(sorted(finite, key=lambda value: (-abs(value), -value.real, -value.imag)))
