"""Precision, recall, F1 and run lengths, as in the paper's appendix "Performance metrics"."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Scores:
    """Counts summed over series. `arl1` is the mean delay of the alarms that matched a change."""

    matches: int
    alarms: int
    changes: int
    arl1: float

    @property
    def precision(self) -> float:
        return self.matches / self.alarms if self.alarms else 0.0

    @property
    def recall(self) -> float:
        return self.matches / self.changes if self.changes else 0.0

    @property
    def f1(self) -> float:
        return 2 * self.matches / (self.alarms + self.changes) if self.matches else 0.0


def score_changes(
    alarms: Iterable[Sequence[int]], changes: Iterable[Sequence[int]], *, left: int = 0, right: int = 50
) -> Scores:
    """Score series with any number of changes, given the rows of each one's alarms and changes.

    An alarm at row a matches a change at row t when t − left ≤ a ≤ t + right. Each matches at most once.
    """
    delays: list[int] = []
    alarm_count = change_count = 0
    for raised, happened in zip(alarms, changes, strict=True):
        alarm_count += len(raised)
        change_count += len(happened)
        unmatched = sorted(raised)
        for change in sorted(happened):
            match = next((alarm for alarm in unmatched if -left <= alarm - change <= right), None)
            if match is not None:
                unmatched.remove(match)
                delays.append(match - change)
    return Scores(len(delays), alarm_count, change_count, sum(delays) / len(delays) if delays else math.nan)


def score_first_alarms(
    alarms: Iterable[Sequence[int]], changes: Iterable[int], *, left: int = 0, right: int = 50
) -> Scores:
    """Score series with one change each by their first alarm. An early or late one counts against both."""
    firsts = (sorted(raised)[:1] for raised in alarms)
    return score_changes(firsts, ([change] for change in changes), left=left, right=right)


def arl0(alarms: Iterable[Sequence[int]], lengths: Iterable[int]) -> float:
    """Observations for each false alarm on series with no change. Infinite if there was no alarm."""
    counts = [(len(raised), length) for raised, length in zip(alarms, lengths, strict=True)]
    false_alarms = sum(raised for raised, _ in counts)
    return sum(length for _, length in counts) / false_alarms if false_alarms else math.inf
