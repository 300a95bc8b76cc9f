"""Turn format 2's ranges and pager into baselines and an episode."""

from collections.abc import Callable

import numpy as np

from chasm_stream.detector.memory.baselines import EPOCHS, NO_MAXIMUM
from chasm_stream.detector.memory.episode import OPEN
from chasm_stream.detector.memory.features import table
from chasm_stream.detector.memory.memory import Memory
from chasm_stream.detector.memory.score import EXPONENT
from chasm_stream.detector.runtime.fields import Array

# Format 2's gauges that measured what a feature does, by their places. The other features start anew.
_OF_BLOCKS = {
    1: table.MEAN_LEVEL,
    2: table.PEER_RESIDUAL,
    5: table.OWN_VOLATILITY,
    8: table.AUTOCORRELATION,
    9: table.LATE_AUTOCORRELATION,
    11: table.STATE_LEVEL,
    12: table.STATE_VOLATILITY,
    13: table.STATE_AUTOCORRELATION,
    14: table.STATE_CORRELATION,
}
_OF_HOURS = {0: table.HOUR_RESIDUAL, 1: table.DAY_MISFIT, 2: table.WEEK_RESIDUAL}


def format_2_sizes(dim: int) -> dict[str, int]:
    return {
        "gauges": 15 * dim + 3,
        "hour_gauges": 3 * dim,
        "wear_gauges": 4 * dim,
        "channels_and_all": dim + 1,
    }


def carry_over(old: Callable[[str], Array], memory: Memory) -> None:
    """`old` gives a field of the long memory in format 2. Those that still exist have been copied."""
    intake, blocks, baselines, scorer = memory.intake, memory.blocks, memory.baselines, memory.scorer
    intake.median = intake.accepted
    intake.unit = intake.jump_unit = blocks.usual_move = intake.usual_step
    intake.jump = np.zeros(len(intake.jump))
    blocks.moving, blocks.settled_level = blocks.moved, intake.accepted - intake.origin
    dim = len(intake.unit)
    for part, features in ("ranges", _OF_BLOCKS), ("hourly", _OF_HOURS):
        places, kept = np.add.outer(dim * np.array(list(features)), np.arange(dim)), list(features.values())
        epochs = np.minimum(
            4 * old(f"{part}.epochs")[places].astype(int), EPOCHS
        )  # each was four times as long
        baselines.epochs[kept], baselines.values_seen[kept] = epochs, np.where(epochs, table.LONG, 0)
        baselines.value[kept] = old(f"{part}.mean")[places]
        baselines.limit[:, kept] = old(f"{part}.usual")[places].transpose(2, 0, 1)
        baselines.maximum[:, kept] = NO_MAXIMUM

    memory.precedents = old("pager.precedents").sum()
    rarity = (
        max(old("pager.experience").item(), 1) * ((abs(old("pager.unusualness").item()) + 0.1) / 1.1) ** 2
    )
    scorer.recent = np.float64(rarity) ** (1 / EXPONENT)
    # A fault that has paged must not page again. Its page's id is not known, so no alarm will end it.
    if old("pager.paged_at") and memory.rows - old("pager.troubled_at")[:2].max() < 64:
        its = memory.episode
        its.phase, its.figure.before, its.began_at, its.seen_at = OPEN, np.nan, memory.rows, memory.rows
