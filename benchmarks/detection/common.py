"""What the tables share."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from chasm_stream import Alarm
from chasm_stream.detector.bank import Bank, Update
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.evaluation import Scores, Series, score_first_alarms
from chasm_stream.evaluation.processes import Floats, dense_operator, point_in_disk, rotation

Table = Iterator[Sequence[object]]
"""A heading, and then rows."""


@dataclass(frozen=True)
class Options:
    series: int
    seed: int
    data: Path | None = None


@cache
def _bank(dim: int, **settings: Any) -> Bank:
    return Bank(dim, DetectorSettings(**settings))


def run(values: Floats, **settings: Any) -> Update:
    """The same as a new `Detector` gives, without setting one up for each series."""
    bank = _bank(values.shape[1], **settings)
    row = bank.add()
    update = bank.update(np.full(len(values), row), values)
    bank.release(row)
    return update


def alarms(values: Floats, **settings: Any) -> list[Alarm]:
    return [alarm for _, alarm in run(values, **settings).alarms]


def alarm_rows(values: Floats, **settings: Any) -> list[int]:
    return [alarm.index for alarm in alarms(values, **settings)]


def score(series: Iterable[Series], **settings: Any) -> Scores:
    results = [(alarm_rows(each.values, **settings), each.change) for each in series]
    return score_first_alarms(*zip(*results, strict=True))


def random_operator(rng: np.random.Generator, dim: int) -> Floats:
    """As in the paper's bivariate sets, or else its full-rank set."""
    return rotation(point_in_disk(rng)) if dim == 2 else dense_operator(rng, dim)
