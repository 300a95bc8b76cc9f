"""What applying a batch gives."""

from dataclasses import dataclass, field, fields
from typing import NamedTuple

import numpy as np

from chasm_stream.detector.alarm import Alarm
from chasm_stream.feeds.events import Flags, Floats, Ints
from chasm_stream.feeds.reasons import Reject, Skip

_NOTHING = np.empty(0)


class Finding(NamedTuple):
    """An alarm, with the key and the message that raised it."""

    position: int
    slot: int
    key: bytes
    alarm: Alarm
    time: int  # of the event or, with resampling, the start of its interval
    channel_names: tuple[str, ...] | None


class Band(NamedTuple):
    """Where a channel with drivers was expected to be. Values are NaN where that was not known."""

    expected: Floats
    margin: Floats  # a reading that stays further from the expected value pages
    drivers: dict[int, Floats]  # their readings, by position among the names


class Trace(NamedTuple):
    """Observations of one dimension as the detector saw and scored them, for a report."""

    slots: Ints
    times: Ints
    values: Floats
    d2: Floats
    charts: dict[str, tuple[Floats, Floats]]  # statistic and threshold, by chart
    is_expected: Flags
    names: dict[int, tuple[str, ...] | None]  # by slot, as they were then: the columns', then the drivers'
    bands: dict[int, Band]  # by column
    limits: dict[int, tuple[float, float]]  # by column; a bound that isn't set is infinite


@dataclass(slots=True)
class Applied:
    observations: int = 0
    gaps: int = 0
    expected: int = 0  # of the observations
    scores: list[Floats] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    skips: list[Skip] = field(default_factory=list)
    clock_resets: list[bytes] = field(default_factory=list)  # the keys
    traces: list[Trace] = field(default_factory=list)
    ticked: list[Ints] = field(default_factory=list)  # the slots of keys that changed without an event

    @property
    def d2(self) -> Floats:
        return self.scores[0] if len(self.scores) == 1 else np.concatenate([_NOTHING, *self.scores])

    def add_scores(self, d2: Floats) -> None:
        self.scores.append(d2)
        self.observations += len(d2)

    def add(self, other: "Applied") -> None:
        for each in fields(self):
            total = getattr(self, each.name)
            total += getattr(other, each.name)
            setattr(self, each.name, total)

    def put_in_order(self) -> None:
        """Sort the results by message, and keep only one rejection of each message."""
        self.findings.sort(key=lambda finding: finding.position)
        self.skips.sort()
        if self.rejects:
            self.rejects = sorted({reject.position: reject for reject in self.rejects}.values())
