"""The ways of paging that are compared."""

import copy
from typing import Any

import numpy as np

from benchmarks.paging.figures import Paged, Pages
from benchmarks.paging.trials import Trial
from chasm_stream import Detector
from chasm_stream.evaluation.processes import Floats

_SCALING_ROWS, _CALM_ROWS = 1000, 32


def chasm(trial: Trial, **settings: Any) -> Paged:
    def through(detector: Detector, rows: Floats, start: int) -> Pages:
        alarms = detector.update_many(rows, None if trial.times is None else trial.times[start:][: len(rows)])
        return {alarm.index: alarm.rarity for alarm in alarms if alarm.severity == "critical"}

    detector, done, pages, of_cases = Detector(trial.values.shape[1], **settings), 0, {}, []
    for case in trial.cases:
        pages |= through(detector, trial.values[done : case.start], done)
        done = case.start
        of_cases.append(through(copy.deepcopy(detector), case.rows, done))
    return Paged(trial, pages | through(detector, trial.values[done:], done), of_cases)


def forest_scores(values: Floats) -> Floats:
    """Random Cut Forest cuts the widest channels most, so they are put on one scale."""
    from krcf import RandomCutForest

    options = {"dimensions": values.shape[1], "shingle_size": 4, "num_trees": 30, "random_seed": 0}
    forest, scores, last = RandomCutForest(options), [], np.zeros(values.shape[1])
    centre, scale = np.nanmean(values[:_SCALING_ROWS], axis=0), np.nanstd(values[:_SCALING_ROWS], axis=0)
    for row in (values - centre) / np.where(scale > 0, scale, 1):
        last = np.where(np.isnan(row), last, row)
        scores.append(forest.score(point := last.tolist()))
        forest.update(point)
    return np.array(scores)


def crossings(scores: Floats, threshold: float) -> Pages:
    """Where a score passes the threshold after a calm spell."""
    above = np.flatnonzero(scores > threshold)
    return {int(row): scores[row] for row in above[np.diff(above, prepend=-np.inf) > _CALM_ROWS]}
