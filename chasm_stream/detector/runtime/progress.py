"""The part of a key's state that every profile has."""

import math

from chasm_stream.detector.runtime.fields import Array, Block, count, state
from chasm_stream.detector.runtime.jit import inlined


class Progress(Block):
    observations: int = count()
    armed: int = count(most=1)
    d2: float = state()
    d2_threshold: float = state()
    nearness: float = state()  # the largest ratio of a chart's statistic to its threshold


@inlined
def current_d2(progress: Progress) -> float:
    return progress.d2 if progress.armed else math.nan


@inlined
def report(progress: Progress, status: Array) -> None:
    """Fill one line of the table that `Bank.status` returns."""
    status[0] = progress.observations
    status[1] = current_d2(progress)
    status[2] = progress.d2_threshold if progress.armed else math.nan
    status[3] = progress.nearness if progress.armed else math.nan
