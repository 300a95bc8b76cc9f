"""The sizes and settings of a long memory."""

import csv
from functools import cache
from importlib.resources import files

import numpy as np

from chasm_stream.detector.memory.features.peers import peer_sizes
from chasm_stream.detector.memory.features.table import FEATURES
from chasm_stream.detector.memory.memory import Memory
from chasm_stream.detector.settings import DetectorSettings, Span

WEIGHTS = files(__package__) / "weights.csv"
"""Written by `python -m benchmarks.paging.fit`."""

CROWDING = 0.3
"""The weights fall as this power of the number of channels, so that wide keys don't page more."""


@cache
def fitted() -> dict[str, list[float]]:
    _, *lines = csv.reader(WEIGHTS.read_text("utf-8").splitlines(), skipinitialspace=True)
    return {name: [float(number) for number in numbers] for name, *numbers in lines}


def memory_sizes(dim: int) -> dict[str, int]:
    return peer_sizes(dim)


def configure_memory(memory: Memory, dim: int, settings: DetectorSettings) -> None:
    baselines, scorer = memory.baselines, memory.scorer
    baselines.is_of_level[:] = [feature.is_of_level for feature in FEATURES]
    baselines.scope[:] = [feature.scope for feature in FEATURES]
    baselines.window[:] = [feature.window for feature in FEATURES]
    baselines.slack[:] = 1 / np.sqrt(baselines.window)
    baselines.has_units[:] = [feature.has_units for feature in FEATURES]
    baselines.is_sided[:] = [feature.is_sided for feature in FEATURES]
    baselines.is_standardised[:] = [feature.is_standardised for feature in FEATURES]
    scorer.weight[:] = np.transpose([fitted()[feature.name] for feature in FEATURES]) / dim**CROWDING
    scorer.page_rows, scorer.page_time = rows_and_time(settings.page_every or 0)


def rows_and_time(setting: int | str) -> tuple[int, float]:
    return (0, setting.seconds * 1e9) if isinstance(setting, Span) else (int(setting), 0.0)
