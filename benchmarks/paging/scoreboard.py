"""The standard profile of the Numenta Anomaly Benchmark (Lavin and Ahmad, 2015)."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

from benchmarks.paging.trials import load
from chasm_stream import Detector

_FALSE_POSITIVE = 0.11


def nab_score(folder: Path, **settings: Any) -> float:
    """0 for a detector that never pages, and 100 for one that pages at the start of each window alone."""
    gained = possible = 0.0
    for name, windows in json.loads((folder / "windows.json").read_text()).items():
        values, times = load(folder / name)
        alarms = Detector(1, **settings).update_many(values, times)
        rows = np.array([alarm.index for alarm in alarms if alarm.severity == "critical"], int)
        rows = rows[rows >= min(int(0.15 * len(values)), 750)]
        starts = [start for start, _ in windows]
        before, *since_each = np.split(rows, rows.searchsorted(starts))
        gained, possible = gained - _FALSE_POSITIVE * len(before), possible + 2 * len(windows)
        for (start, end), later in zip(windows, since_each, strict=True):
            if (later < end).any():
                gained += 1 + _sigmoid((later[0] - end) / (end - start)) / _sigmoid(-1)
            gained += _FALSE_POSITIVE * _sigmoid((later[later >= end] - end + 1) / (end - start - 1)).sum()
    return 100 * gained / possible


def _sigmoid(position: Any) -> Any:
    return 2 * expit(-5 * position) - 1
