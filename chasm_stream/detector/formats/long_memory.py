"""Turn format 2's ranges and pager into baselines and an episode."""

import numpy as np

from chasm_stream.detector.episodes.faults import LASTING, UNKNOWN_PAGE
from chasm_stream.detector.episodes.machine import OPEN
from chasm_stream.detector.formats.columns import Columns
from chasm_stream.detector.formats.episodes import reopen, usual_alarm
from chasm_stream.detector.memory.baselines import EPOCHS, NO_MAXIMUM
from chasm_stream.detector.memory.features import table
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
    14: table.STATE_CORRELATION,
}
_OF_HOURS = {0: table.HOUR_RESIDUAL, 1: table.DAY_MISFIT, 2: table.WEEK_RESIDUAL}
_FARTHEST = 0x7E00  # 4e37, as a half


def format_2_sizes(dim: int) -> dict[str, int]:
    return {
        "gauges": 15 * dim + 3,
        "hour_gauges": 3 * dim,
        "wear_gauges": 4 * dim,
        "channels_and_all": dim + 1,
    }


def carry_over(old: Columns, key: Columns) -> None:
    """The long memories of some keys, in format 2 and now. The fields that still exist have been copied."""
    memory = key.memory
    intake, blocks, baselines, pager = memory.intake, memory.blocks, memory.baselines, old.pager
    intake.median, intake.jump = intake.accepted, 0
    intake.unit = intake.jump_unit = blocks.usual_move = intake.usual_step
    blocks.moving, blocks.settled_level = blocks.moved, intake.accepted - intake.origin
    # Format 2 also marked a state by its autocorrelation.
    memory.states.spell = np.delete(old.states.spell, 2, axis=-2)
    memory.states.marks = np.delete(old.states.marks, 2, axis=-2)
    dim = intake.unit.shape[1]
    for gauges, features in (old.ranges, _OF_BLOCKS), (old.hourly, _OF_HOURS):
        places, kept = np.add.outer(dim * np.array(list(features)), np.arange(dim)), list(features.values())
        # Its epochs were four times as long, but count as one: its limits were not quantiles, and must move.
        epochs = np.minimum(gauges.epochs[:, places].astype(int), EPOCHS)
        baselines.epochs[:, kept], baselines.values_seen[:, kept] = epochs, np.where(epochs, table.LONG, 0)
        baselines.value[:, kept] = gauges.mean[:, places]
        baselines.limit[:, :, kept] = _limits(gauges, pager.paged_at != 0)[:, places].transpose(0, 3, 1, 2)
        baselines.maximum[:, :, kept] = NO_MAXIMUM

    memory.scorer.usual_alarm = usual_alarm(pager.precedents.sum(axis=1))
    rarities = np.maximum(pager.experience, 1) * ((abs(pager.unusualness) + 0.1) / 1.1) ** 2
    # One at a time, since NumPy rounds the powers of an array differently on some processors.
    memory.scorer.recent = [rarity ** (1 / EXPONENT) for rarity in rarities]
    _reopen_episode(pager, key)


def _limits(gauges: Columns, has_paged: Array) -> Array:
    """Format 2 tolerated a lasting fault beyond its usual ranges. Now such a fault is the new usual."""
    usual, mean = gauges.usual, gauges.mean
    lasts = (np.stack([mean, -mean], axis=-1) > usual) & has_paged[:, None, None]
    tolerated = (gauges.lately.astype(np.int32) << 16).view(np.float32)
    return np.asarray(usual + lasts * tolerated)


def _reopen_episode(pager: Columns, key: Columns) -> None:
    """Reopen a fault that format 2 had not yet accepted, so that neither it nor its end pages again."""
    memory = key.memory
    is_open = (pager.paged_at != 0) & (memory.rows - pager.troubled_at[:, :2].max(axis=1) < 64)
    is_failing = is_open[:, None] & (pager.involved[:, :-1] != 0)
    reopen(key, is_open, is_failing, OPEN)
    key.faults.measure[:, : is_failing.shape[1]][is_failing] = LASTING
    key.faults.reach[is_open] = _FARTHEST  # it didn't keep what kind of fault this is
    key.episode.page[is_failing.any(axis=1)] = UNKNOWN_PAGE
