"""Keeps the observations of expected periods from the detector, which so neither pages nor learns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chasm_stream.detector.bank import Bank, Update
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import entry_point

TALLY = np.dtype([("is_withholding", "u1"), ("withheld", "<u4"), ("accepted", "<i8")])
"""What each key keeps: whether its latest observation was in a period, how many have been, and the end of the
latest period with `accept` that it has applied. Any record with these fields will do."""

_MOST = 2**32 - 1


class Expected(NamedTuple):
    """What the expected periods say about each observation."""

    is_covered: Array
    accepted_at: Array  # the end of the latest period with `accept` that has begun


def update_outside_periods(
    bank: Bank, tallies: Array, slots: Array, expected: Expected, batch: list[Array], trace: bool = False
) -> tuple[Update, Array]:
    """`batch` has the rows, values, times and gaps for `Bank.update`, and `slots` the places of the tallies.

    Withheld observations have no statistics, but count in an alarm's `index` and `start_index`.
    Also returns how many of its key's were withheld before each observation.
    """
    count, given = len(slots), np.flatnonzero(~expected.is_covered)
    rows, values, times, gaps = batch[0], batch[1], batch[2], batch[3].astype(np.int8)
    withheld, accepts = np.empty(count, np.int64), np.zeros(count, np.bool_)
    _tally(tallies, slots, *expected, gaps, withheld, accepts)
    own = rows[given], values[given], times[given], gaps[given]
    update = bank.update(*own, trace, np.flatnonzero(accepts[given]).tolist())

    def placed(results: Array) -> Array:
        whole = np.full(count, np.nan)
        whole[given] = results
        return whole

    alarms = []
    for at, alarm in update.alarms:
        shift = withheld.item(position := given.item(at))
        counted = replace(alarm, index=alarm.index + shift, start_index=alarm.start_index + shift)
        alarms.append((position, counted))
    charts = {name: (placed(line), placed(limit)) for name, (line, limit) in update.charts.items()}
    bands = [(placed(line), placed(margin)) for line, margin in update.bands]
    return Update(placed(update.d2), alarms, charts, bands), withheld


def compile_tally(tallies: Array) -> None:
    nothing, flags = np.zeros(0, np.int64), np.zeros(0, np.bool_)
    _tally(tallies, nothing, flags, nothing, np.zeros(0, np.int8), nothing, flags)


@entry_point
def _tally(
    tallies: Array,
    slots: Array,
    is_covered: Array,
    accepted_at: Array,
    gaps: Array,
    withheld: Array,
    accepts: Array,
) -> None:
    """The first observation after a period follows a gap, and accepts if the period says so."""
    for i in range(len(slots)):
        tally = tallies[slots[i]]
        withheld[i] = tally.withheld
        if tally.is_withholding:
            gaps[i] = 1
        tally.is_withholding = is_covered[i]
        tally.withheld = min(tally.withheld + is_covered[i], _MOST)
        if not is_covered[i] and accepted_at[i] > tally.accepted:
            tally.accepted, accepts[i] = accepted_at[i], True
