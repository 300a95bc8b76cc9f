"""What a long memory holds, on the scale on which each channel is watched. What it doesn't hold is NaN."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from chasm_stream.detector.memory.features.blocks import STILL
from chasm_stream.detector.memory.features.routine import HOURS
from chasm_stream.detector.memory.features.states import KNOWN
from chasm_stream.detector.memory.features.table import ANCHOR, LAST_HOUR, MEAN_LEVEL, SHORT, STATE
from chasm_stream.detector.memory.memory import Memory
from chasm_stream.detector.memory.score import rarity_of
from chasm_stream.detector.runtime.jit import in_python, inlined, seldom

ANY_STATE = -1


def describe_memory(
    memory: Memory, to_reading: Callable[[int, float], float], to_step: Callable[[int, float], float]
) -> dict[str, Any]:
    """The two functions bring a channel's level and its step back to its own units."""
    states, channels = memory.states, range(len(memory.is_failing))
    level, step = in_python(usual_level), in_python(usual_step)
    known = np.flatnonzero(states.spells >= KNOWN)
    total = float(np.abs(states.share[known].astype(float)).sum()) or 1.0
    spans = [[float(to_reading(j, each)) for each in in_python(level_range)(memory, j)] for j in channels]
    rarity = in_python(rarity_of)(memory.scorer, memory.scorer.recent)
    return {
        "observations": memory.rows,
        "rarity": round(rarity) if (memory.baselines.epochs > SHORT).any() else None,
        "routine": {
            "hours_known": int(np.count_nonzero(memory.routine.days)),
            "shifts_known": int(np.count_nonzero(memory.routine.weeks)),
        },
        "states": [
            {
                "share": float(states.share[k]) / total,
                "current": bool(k == states.current),
                "levels": [_finite(to_reading(j, level(memory, j, k))) for j in channels],
                "steps": [_finite(to_step(j, step(memory, j, k))) for j in channels],
            }
            for k in known.tolist()
        ],
        "channels": [
            {
                "level": span if math.isfinite(sum(span)) else None,
                "step": _finite(to_step(j, step(memory, j, ANY_STATE))),
            }
            for j, span in enumerate(spans)
        ],
    }


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


@seldom
def usual_level(memory: Memory, j: int, state: int) -> float:
    remembered = memory.blocks.mean_level[j] if state == ANY_STATE else memory.states.marks[state, 0, j]
    return float(remembered) + float(memory.intake.origin[j])


@seldom
def usual_step(memory: Memory, j: int, state: int) -> float:
    usual = float(memory.intake.usual_step[j])
    if state == ANY_STATE:
        return usual
    return max(math.exp(min(memory.states.marks[state, 1, j], 80.0)) - STILL * usual, 0.0)


@inlined
def level_range(memory: Memory, j: int) -> tuple[float, float]:
    """Return the usual range of the channel's mean over a short window."""
    low, high = usual_range(memory, MEAN_LEVEL, j)
    return low + memory.intake.origin[j], high + memory.intake.origin[j]


@seldom
def usual_range(memory: Memory, feature: int, j: int) -> tuple[float, float]:
    known, limit = 1.0 if memory.baselines.epochs[feature, j] > SHORT else math.nan, memory.baselines.limit
    return -known * float(limit[1, feature, j]), known * float(limit[0, feature, j])


@inlined
def usual_correlation(memory: Memory, j: int, k: int) -> float:
    """Return the usual correlation of two channels' steps, or 0 if they are not peers."""
    peers = memory.blocks.step_peers
    size = peers.weights.shape[1]
    if j // size != k // size:
        return 0.0
    scatter, low, high = peers.scatter[j // size], min(j, k) % size, max(j, k) % size
    variances = scatter[low * (low + 3) // 2] * scatter[high * (high + 3) // 2]
    correlation = scatter[high * (high + 1) // 2 + low] / math.sqrt(variances)
    return 0.0 if math.isnan(correlation) else float(min(max(correlation, -1.0), 1.0))


@inlined
def expected_level(memory: Memory, reference: int, j: int) -> float:
    """The level that a feature with this reference expected."""
    if reference == STATE:
        return usual_level(memory, j, memory.states.current)
    if reference == ANCHOR:
        return float(memory.wear.anchor[0, j] + memory.intake.origin[j])
    if reference == LAST_HOUR:
        return float(memory.routine.day[(memory.routine.hour - 1) % HOURS, j] + memory.intake.origin[j])
    return math.nan
