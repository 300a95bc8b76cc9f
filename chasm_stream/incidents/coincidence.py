"""Whether more faults began together than chance explains: a scan statistic against a Poisson rate."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field

from chasm_stream.feeds.times import SECOND
from chasm_stream.incidents.notice import Notice

_CHANCE_OF_A_PAIR, _CHANCE_OF_A_CROWD = 0.05, 0.001
_MOST_STARTS = 4096
_FEW_PAGES = 20
# These are numbers of rows.
_START_ERROR = 2
_KEPT, _LEAST_EXPOSURE, _MEMORY = 256, 32, 2048


@dataclass(slots=True)
class Coincidence:
    starts: list[int] = field(default_factory=list)  # of the latest pages, in order of arrival
    pages: float = 0.0  # that make up the usual rate
    exposure: float = 0.0  # the time in which they came
    credit: float = 0.0  # how many more may count at once
    pace: int = 60 * SECOND  # the last that a page gave
    _sorted: list[int] = field(default_factory=list)

    def row(self, page: Notice) -> int:
        return max(page.pace or self.pace, SECOND)

    def observe(self, pages: Sequence[Notice], elapsed: float) -> None:
        """Take in pages that came `elapsed` after the last."""
        self.pace = next((page.pace for page in pages if page.pace), self.pace)
        row = self.row(pages[0])
        self.exposure = max(self.exposure + elapsed, 0.0)
        # A shock must not pass for the usual rate, so a row counts for little more than it should hold.
        most = 2 + 2 * self._rate(row) * row
        self.credit = min(self.credit + most * max(elapsed, 0) / row, most) if self.pages else most
        counted = min(len(pages), self.credit)
        self.pages, self.credit = self.pages + counted, self.credit - counted
        kept = max(_MEMORY * row / max(self.exposure, 1), 5 * _FEW_PAGES / self.pages)
        if kept < 1:
            self.pages, self.exposure = kept * self.pages, kept * self.exposure

        horizon = pages[0].time - _KEPT * row
        self.starts = [start for start in self.starts if start > horizon][-_MOST_STARTS // 2 :]
        self.starts += [page.began for page in pages]
        self._sorted = sorted(self.starts)

    def is_in_a_crowd(self, page: Notice) -> bool:
        row, began = self.row(page), page.began
        for before, after in ((row // 2, row // 2), (_START_ERROR * row, self.leeway(page))):
            others = bisect_right(self._sorted, began + after) - bisect_left(self._sorted, began - before) - 1
            if others > 1 and _poisson_tail(others, self._rate(row) * (before + after)) < _CHANCE_OF_A_CROWD:
                return True
        return False

    def is_overtaken(self, page: Notice) -> bool:
        """Whether it comes so far out of order that the starts around its own may have been forgotten."""
        return bool(self._sorted) and self._sorted[-1] > page.time + _KEPT // 2 * self.row(page)

    def pair_distance(self, page: Notice) -> float:
        """How near another page must be for the two alone to be no coincidence. Negative if none can."""
        row = self.row(page)
        span = _CHANCE_OF_A_PAIR / self._rate(row)
        return span / 2 if span >= row else -1

    def leeway(self, page: Notice) -> int:
        """A start is an estimate, and the longer a fault took to page, the worse."""
        return max(_START_ERROR * self.row(page), (page.time - page.began) // 2)

    def _rate(self, row: int) -> float:
        """Pages a nanosecond. A few pages are little evidence that they come often."""
        trusted = self.pages * self.pages / (self.pages + _FEW_PAGES)
        return trusted / max(self.exposure, _LEAST_EXPOSURE * row)


def _poisson_tail(count: int, mean: float) -> float:
    """A close upper bound on the chance of so many or more. SciPy's would add to every worker's start."""
    if count <= mean:
        return 1.0
    return math.exp(count * math.log(mean) - mean - math.lgamma(count + 1)) / (1 - mean / (count + 1))
