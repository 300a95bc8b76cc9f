"""Fit weights so that the highest score in each wanted span passes a bar, and that in other spans doesn't.

This is multiple-instance learning. The loss is a smooth count of misses and of stray pages. A ridge draws
each weight towards the one that standardises its feature.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from benchmarks.paging.evidence import Run
from benchmarks.paging.trials import ORDINARY, ROUTINE, SIMULATED, Trial
from chasm_stream.detector.runtime.fields import Array

# What a source counts for beside a labelled one, and the rows in which a stray costs as much as all it wants.
_SHARE = {ORDINARY: 3.5, SIMULATED: 5.0, ROUTINE: 1.0}
_ROWS = {ORDINARY: 1060, SIMULATED: 6000, ROUTINE: 10_000}
_LABELLED_ROWS, _QUIET_SPAN = 420, 500
_SOFTNESS, _RIDGE = 0.2, 0.06
_RARE, _LEAST_SCALE = 0.99, 0.1


class Bags(NamedTuple):
    evidence: Array  # span after span
    starts: Array
    source: Array
    cost: Array  # of a page in the span; negative if it is wanted


def bags(trials: Sequence[Trial], runs: Sequence[tuple[Run, list[Run]]]) -> Bags:
    spans, wanted, quiet = [], Counter(), Counter()
    for trial, (own, cases) in zip(trials, runs, strict=True):
        source, is_quiet = trial.source, trial.should_be_quiet()[own.rows]
        quiet[source] += trial.unlabelled.sum()
        wanted[source] += len(trial.wanted) + len(cases)
        spans += [(source, True, own.evidence[slice(*own.rows.searchsorted(span))]) for span in trial.wanted]
        spans += [(source, True, case.evidence) for case in cases]
        cuts = np.flatnonzero(np.diff(own.rows[is_quiet] // _QUIET_SPAN)) + 1
        spans += [(source, False, rows) for rows in np.split(own.evidence[is_quiet], cuts)]

    def cost(source: str, is_wanted: bool) -> float:
        each = -1 / wanted[source] if is_wanted else _ROWS.get(source, _LABELLED_ROWS) / quiet[source]
        return _SHARE.get(source, 1) * each

    sources, are_wanted, evidence = zip(*(span for span in spans if len(span[-1])), strict=True)
    starts, costs = np.cumsum([0, *map(len, evidence[:-1])]), list(map(cost, sources, are_wanted))
    return Bags(np.concatenate(evidence), starts, np.array(sources), np.array(costs))


def fit(data: Bags, without: str = "") -> Array:
    """The weights for each side and feature, with which a score of 1 pages."""
    cost = data.cost * (data.source != without)
    cost /= -cost[cost < 0].sum()
    highest = np.maximum.reduceat(data.evidence, data.starts)[cost > 0]
    centre = -np.log(np.quantile(highest, _RARE, axis=0) + _LEAST_SCALE)
    logs = np.r_[centre, np.log(np.quantile(_peaks(data, np.exp(centre))[cost > 0] @ np.exp(centre), 0.95))]
    for _ in range(4):
        logs = minimize(_loss, logs, (_peaks(data, np.exp(logs[:-1])), cost, centre), "L-BFGS-B", jac=True).x
    return np.exp(logs[:-1] - logs[-1]).reshape(2, -1)


def _peaks(data: Bags, weights: Array) -> Array:
    """The evidence at each span's highest score."""
    spans = np.split(data.evidence @ weights.astype(np.float32), data.starts[1:])
    return data.evidence[data.starts + [scores.argmax() for scores in spans]].astype(float)


def _loss(logs: Array, evidence: Array, cost: Array, centre: Array) -> tuple[float, Array]:
    weights, ridge, offsets = np.exp(logs[:-1]), _RIDGE / len(logs), logs[:-1] - centre
    scores = evidence @ weights + 1e-9
    paged = expit((np.log(scores) - logs[-1]) / _SOFTNESS)
    slope = cost * paged * (1 - paged) / _SOFTNESS
    gradient = np.r_[(slope / scores) @ evidence * weights + 2 * ridge * offsets, -slope.sum()]
    return cost @ paged + ridge * offsets @ offsets, gradient
