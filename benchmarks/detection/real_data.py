"""Labelled recordings, and the Swiss franc's floor.

The data folder holds hasc, hasc_steady and skab, and fx/chf_floor.csv. Each of the first three has CSV files
and a labels.json of `margin_left`, `margin_right` and `series`, which gives each file's change rows.
"""

import json
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.detection.common import Options, Table, alarm_rows, alarms
from chasm_stream.evaluation import score_changes
from chasm_stream.evaluation.processes import Floats

Method = Callable[[Floats], Sequence[int]]
METHODS: dict[str, Method] = {
    "A clock, every 1,000 rows": lambda x: range(1000, len(x), 1000),
    "`paper`, ρ 0.99, α 0.35, h 28": partial(alarm_rows, profile="paper", rho=0.99, alpha=0.35, threshold=28),
    "`robust`, nothing set": alarm_rows,
    "`robust`, `grace=300`": partial(alarm_rows, grace=300),
    "`robust`, `arl0=1e6`": partial(alarm_rows, arl0=1e6),
}
FLOOR = {"2011-09-06": "began", "2015-01-15": "ended"}


def assess(method: Method, *folders: Path) -> tuple[float, int]:
    """F1 on the series with changes, and the number of alarms on those without."""
    raised, changes, false_alarms = [], [], 0
    for folder in folders:
        labels = json.loads((folder / "labels.json").read_text())
        for name, rows in labels["series"].items():
            found = method(np.loadtxt(folder / name, delimiter=",", skiprows=1))
            if rows:
                raised.append(found)
                changes.append(rows)
            else:
                false_alarms += len(found)
    return score_changes(
        raised, changes, left=labels["margin_left"], right=labels["margin_right"]
    ).f1, false_alarms


def recordings(options: Options) -> Table:
    yield "Detector", "HASC F1", "Alarms, steady HASC", "SKAB F1", "Alarms, fault-free SKAB"
    hasc, steady, skab = (options.data / name for name in ("hasc", "hasc_steady", "skab"))
    for name, method in METHODS.items():
        yield name, *assess(method, hasc, steady), *assess(method, skab)


def franc(options: Options) -> Table:
    yield "Alarm", "Row", "Severity", "Kind", "Main channel", "Estimated start", "Rows after the floor"
    heading, *rows = np.loadtxt(options.data / "fx" / "chf_floor.csv", delimiter=",", dtype=str)
    dates = [row[0] for row in rows]
    for alarm in alarms(np.array(rows)[:, 1:].astype(float)):
        distances = {event: alarm.index - dates.index(date) for date, event in FLOOR.items()}
        near = "".join(f"{event}: {distance}" for event, distance in distances.items() if abs(distance) <= 60)
        channel = heading[1 + alarm.channels[0].position]
        yield (
            dates[alarm.index],
            alarm.index,
            alarm.severity,
            alarm.kind,
            channel,
            dates[alarm.start_index],
            near,
        )
