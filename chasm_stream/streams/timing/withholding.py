"""Keeps the observations of expected periods from the detector, which so neither pages nor learns."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from chasm_stream.detector.bank import Update
from chasm_stream.detector.runtime.jit import entry_point
from chasm_stream.feeds.events import Flags, Floats, Ints

_MOST = 2**32 - 1


@entry_point
def withhold(clocks: NDArray[Any], slots: Ints, is_expected: Flags, gaps: Flags, withheld: Ints) -> None:
    """Mark the first observation after a period as following a gap, and count those before each."""
    for i in range(len(slots)):
        clock = clocks[slots[i]]
        withheld[i] = clock.withheld
        gaps[i] |= clock.is_withholding != 0
        clock.is_withholding = is_expected[i]
        clock.withheld = min(clock.withheld + is_expected[i], _MOST)


def spread(update: Update, given: Ints, count: int) -> Update:
    """The results of the observations that were given, among all. The others have no statistics."""

    def placed(results: Floats) -> Floats:
        whole = np.full(count, np.nan)
        whole[given] = results
        return whole

    alarms = [(given.item(at), alarm) for at, alarm in update.alarms]
    charts = {name: (placed(line), placed(limit)) for name, (line, limit) in update.charts.items()}
    return Update(
        placed(update.d2), alarms, charts, [(placed(line), placed(margin)) for line, margin in update.bands]
    )
