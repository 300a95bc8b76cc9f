"""Run trials through the real detector with given weights, and keep its pages and each feature's evidence."""

from typing import Any, NamedTuple

import numpy as np

from benchmarks.paging.trials import Trial
from chasm_stream.detector.bank import Bank
from chasm_stream.detector.memory.features.table import BLOCK, COUNT
from chasm_stream.detector.memory.memory import is_after_gap
from chasm_stream.detector.memory.score import gain, pooled, scaled
from chasm_stream.detector.memory.setup import CROWDING
from chasm_stream.detector.numerics.gaps import UNKNOWN_GAP
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.robust.step import take
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.handles import opener
from chasm_stream.detector.runtime.jit import entry_point
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.detector.times import NO_TIME, nanoseconds

_open = opener(RobustKey)


class Run(NamedTuple):
    pages: dict[int, float]  # the rarity of each, by its row
    rows: Array  # that with the highest score in each block that has any
    evidence: Array  # at those rows; its product with the weights is the score


def run(trial: Trial, weights: Array, **settings: Any) -> tuple[Run, list[Run]]:
    """The trial's own run, and that of each of its cases."""
    bank = Bank(trial.values.shape[1], DetectorSettings(**settings))
    key = bank.view(bank.add())
    state, crowding = key._row, bank.dim**-CROWDING
    key.memory.scorer.weight = crowding * weights
    times = np.full(len(trial.values), NO_TIME) if trial.times is None else nanoseconds(trial.times)

    def through(values: Array, start: int) -> Run:
        rarities, rows = np.zeros(len(values)), np.empty(len(values) // BLOCK + 1, np.int64)
        evidence = np.empty((len(rows), 2 * COUNT), np.float32)
        place, unused = (
            (state.ctypes.data, key._shared, bank._layout.table),
            (np.empty((0, 0, 2)), np.empty(1)),
        )
        kept = _run(*place, np.ascontiguousarray(values), times[start:], *unused, rarities, rows, evidence)
        pages = {start + int(row): rarities[row] for row in rarities.nonzero()[0]}
        return Run(pages, start + rows[:kept], evidence[:kept] * np.float32(crowding))

    pieces, cases, done = [], [], 0
    for case in trial.cases:
        pieces.append(through(trial.values[done : case.start], done))
        done, saved = case.start, state.copy()
        cases.append(through(case.rows, done))
        state[:] = saved
    pages, rows, evidence = zip(*pieces, through(trial.values[done:], done), strict=True)
    pages = {row: rarity for each in pages for row, rarity in each.items()}
    return Run(pages, np.concatenate(rows), np.concatenate(evidence)), cases


@entry_point
def _run(address, shared, table, values, times, trace, d2, rarities, rows, evidence):
    key = _open(address, shared, table)
    memory, kept, highest = key.memory, 0, 0.0
    for i in range(len(values)):
        gap = is_after_gap(memory, times[i], UNKNOWN_GAP)
        if take(key, values[i], times[i], gap, trace, 0, d2) and key.report.is_page:
            rarities[i] = key.report.rarity
        highest *= i % BLOCK > 0
        if memory.scorer.score > 1.05 * highest:
            kept += not highest
            rows[kept - 1], highest = i, memory.scorer.score
            for f in range(COUNT):
                scale = scaled(memory.scorer, gain(memory.scorer, f))
                above, below = pooled(memory.baselines, f, memory.intake.unit)
                evidence[kept - 1, f], evidence[kept - 1, COUNT + f] = scale * above, scale * below
    return kept
