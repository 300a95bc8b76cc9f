"""Search for the `page_every` at which recorded events stay within a budget of pages."""

import bisect
import pickle
import tempfile
from collections.abc import Callable
from typing import Self

from pydantic import ValidationError

from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.errors import ChasmError
from chasm_stream.feeds.events import Events
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.times import NO_TIME
from chasm_stream.streams.backtest import Backtest
from chasm_stream.streams.results import Applied

FEW_PAGES = 5
"""A budget below this could be met by luck."""

_STEPS = (10, 12, 15, 18, 22, 27, 33, 39, 47, 56, 68, 82)
# Most budgets are met below this, so a search that starts here is short.
_FIRST_TRY = 100_000


def _is_allowed(page_every: int) -> bool:
    try:
        DetectorSettings(page_every=page_every)
    except ValidationError:
        return False
    return True


CANDIDATES = list(filter(_is_allowed, (step * 10**power for power in range(18) for step in _STEPS)))


class Recording:
    """Events in a private temporary file, so that a pipe can be run again and memory stays flat.

    They are run as they are added. That counts the observations, and is also the search's first try.
    """

    def __init__(self, feed: FeedSettings, detector: DetectorSettings) -> None:
        self._feed, self._detector = feed, detector
        self._first_run = self._backtest(_FIRST_TRY)
        self._batches = 0
        self._span: tuple[int, ...] = ()

    def __enter__(self) -> Self:
        self._spool = tempfile.TemporaryFile()
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    @property
    def observations(self) -> int:
        return self._first_run.observations

    @property
    def keys(self) -> int:
        return len(self._first_run.slots)

    @property
    def seconds(self) -> float:
        return (self._span[1] - self._span[0]) / 1e9 if self._span else 0.0

    @property
    def could_alarm(self) -> bool:
        return self._first_run.keys_never_armed() < self.keys

    def add(self, events: Events) -> Applied:
        pickle.dump(events, self._spool)
        self._batches += 1
        if len(times := events.times[events.times != NO_TIME]):
            ends = (*self._span, int(times.min()), int(times.max()))
            self._span = min(ends), max(ends)
        return self._first_run.apply(events)[0]

    def pages(self, page_every: int) -> int:
        if page_every == _FIRST_TRY:
            return self._first_run.pages
        backtest = self._backtest(page_every)
        self._spool.seek(0)
        for _ in range(self._batches):
            backtest.apply(pickle.load(self._spool))
        return backtest.pages

    def _backtest(self, page_every: int) -> Backtest:
        try:
            return Backtest(self._feed, self._detector.model_copy(update={"page_every": page_every}), "")
        except ValueError as error:
            raise ChasmError(f"Can't tune: {error}. Give that rule `page_every: null`.") from None


def tune(recording: Recording, budget: float, show: Callable[[int, int], None]) -> tuple[int, int]:
    """The least `page_every` within the budget, and its pages. `show` is told of each that is tried."""
    tried: dict[int, int] = {}

    def is_within(page_every: int) -> bool:
        tried[page_every] = recording.pages(page_every)
        show(page_every, tried[page_every])
        return tried[page_every] <= budget

    implied = min(recording.observations / budget, CANDIDATES[-1]) if budget < FEW_PAGES else 0
    low, high = bisect.bisect_left(CANDIDATES, implied), len(CANDIDATES)
    if low <= (first := CANDIDATES.index(_FIRST_TRY)):
        low, high = (low, first) if is_within(_FIRST_TRY) else (first + 1, high)
    place = bisect.bisect_left(CANDIDATES, True, low, high, key=is_within)
    if place == len(CANDIDATES):
        raise ChasmError(
            f"No page_every is enough: the file holds {tried[CANDIDATES[-1]]:,} changes so large that they "
            "always page, which is over the budget. Allow more pages, or use a longer file."
        )
    return CANDIDATES[place], tried[CANDIDATES[place]]
