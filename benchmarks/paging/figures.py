"""What a way of paging is judged by. `Paged` pairs each trial with its pages, and those of its cases."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.paging.faults import LEARNING
from benchmarks.paging.trials import Trial

Pages = Mapping[int, float]
"""The rarity of each, by its row."""

_RAREST = 50


class Paged(NamedTuple):
    trial: Trial
    pages: Pages
    of_cases: Sequence[Pages] = ()


class Tally(NamedTuple):
    found: int
    wanted: int
    strays: int
    rows: int  # unlabelled


def by_source(runs: Iterable[Paged]) -> dict[str, Tally]:
    counts = defaultdict(list)
    for trial, pages, _ in runs:
        found = trial.found(pages)
        counts[trial.source].append((sum(found), len(found), trial.strays(pages), trial.unlabelled.sum()))
    return {source: Tally(*map(int, np.sum(each, axis=0))) for source, each in counts.items()}


def incidents_paged(runs: Iterable[Paged]) -> float:
    """Every source weighs the same, here and in `rows_a_stray`."""
    return float(np.mean([tally.found / tally.wanted for tally in by_source(runs).values()]))


def rows_a_stray(runs: Iterable[Paged]) -> int:
    return round(1 / max(np.mean([tally.strays / tally.rows for tally in by_source(runs).values()]), 1e-9))


def real_among_rarest(runs: Iterable[Paged]) -> float:
    """If all recordings were one fleet. An incident counts once."""
    ranked = []
    for trial, pages, _ in runs:
        ranked += [(-rarity, False) for row, rarity in pages.items() if trial.unlabelled[row]]
        for start, end in trial.incidents:
            ranked += sorted((-rarity, True) for row, rarity in pages.items() if start <= row < end)[:1]
    return float(np.mean([is_real for _, is_real in sorted(ranked)[:_RAREST]]))


def pages_while_learning(runs: Iterable[Paged]) -> float:
    return float(np.mean([sum(row < LEARNING for row in run.pages) for run in runs]))


def faults_paged(runs: Iterable[Paged]) -> dict[str, float]:
    """By their kind. Where the untouched recording pages too, a page proves nothing."""
    kinds = defaultdict(list)
    for trial, pages, of_cases in runs:
        for case, its_pages in zip(trial.cases, of_cases, strict=True):
            if not any(0 <= row - case.start < len(case.rows) for row in pages):
                kinds[case.fault].append(bool(its_pages))
    return {kind: float(np.mean(paged)) for kind, paged in sorted(kinds.items())}
