"""What a long memory holds, in the channels' own units. What it doesn't hold is NaN.

Levels of `logged` channels are remembered as logarithms, and their steps as relative ones.
"""

import math
from typing import Any

import numpy as np

from chasm_stream.detector.channel import LEVEL
from chasm_stream.detector.memory.episode import OPEN
from chasm_stream.detector.memory.features.blocks import STILL
from chasm_stream.detector.memory.features.routine import HOURS
from chasm_stream.detector.memory.features.states import KNOWN
from chasm_stream.detector.memory.features.table import ANCHOR, LAST_HOUR, MEAN_LEVEL, SHORT, STATE
from chasm_stream.detector.memory.memory import Memory
from chasm_stream.detector.memory.score import rarity_of
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import in_python, inlined, seldom

ANY_STATE = -1


def describe_memory(memory: Memory, logged: Array) -> dict[str, Any]:
    states, channels = memory.states, range(len(logged))
    level, step = in_python(usual_level), in_python(usual_step)
    known = np.flatnonzero(states.spells >= KNOWN)
    total = float(np.abs(states.share[known].astype(float)).sum()) or 1.0
    spans = [in_python(level_range)(memory, logged, j) for j in channels]
    rarity = in_python(rarity_of)(memory.scorer, memory.scorer.recent)
    return {
        "observations": memory.rows,
        "rarity": round(rarity) if (memory.baselines.epochs > SHORT).any() else None,
        "in_episode": memory.episode.phase == OPEN,
        "routine": {
            "hours_known": int(np.count_nonzero(memory.routine.days)),
            "shifts_known": int(np.count_nonzero(memory.routine.weeks)),
        },
        "states": [
            {
                "share": float(states.share[k]) / total,
                "current": bool(k == states.current),
                "levels": [_finite(level(memory, logged, j, k)) for j in channels],
                "steps": [_finite(step(memory, j, k)) for j in channels],
            }
            for k in known.tolist()
        ],
        "channels": [
            {
                "level": list(span) if math.isfinite(sum(span)) else None,
                "step": _finite(step(memory, j, ANY_STATE)),
            }
            for j, span in enumerate(spans)
        ],
    }


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


@seldom
def usual_level(memory: Memory, logged: Array, j: int, state: int) -> float:
    remembered = memory.blocks.mean_level[j] if state == ANY_STATE else memory.states.marks[state, 0, j]
    return _reading(memory, logged, j, remembered)


@seldom
def usual_step(memory: Memory, j: int, state: int) -> float:
    usual = float(memory.intake.usual_step[j])
    if state == ANY_STATE:
        return usual
    return max(math.exp(min(memory.states.marks[state, 1, j], 80.0)) - STILL * usual, 0.0)


@inlined
def level_range(memory: Memory, logged: Array, j: int) -> tuple[float, float]:
    """Of the mean over a short window."""
    low, high = usual_range(memory, MEAN_LEVEL, j)
    return _reading(memory, logged, j, low), _reading(memory, logged, j, high)


@seldom
def usual_range(memory: Memory, feature: int, j: int) -> tuple[float, float]:
    known, limit = 1.0 if memory.baselines.epochs[feature, j] > SHORT else math.nan, memory.baselines.limit
    return -known * float(limit[1, feature, j]), known * float(limit[0, feature, j])


@inlined
def usual_correlation(memory: Memory, j: int, k: int) -> float:
    """Of two channels' steps; 0 unless they are peers."""
    peers = memory.blocks.step_peers
    size = peers.weights.shape[1]
    if j // size != k // size:
        return 0.0
    scatter, low, high = peers.scatter[j // size], min(j, k) % size, max(j, k) % size
    variances = scatter[low * (low + 3) // 2] * scatter[high * (high + 3) // 2]
    correlation = scatter[high * (high + 1) // 2 + low] / math.sqrt(variances)
    return 0.0 if math.isnan(correlation) else float(min(max(correlation, -1.0), 1.0))


@inlined
def expected_by(memory: Memory, logged: Array, reference: int, measure: int, j: int) -> float:
    """What a feature with this reference expected."""
    if reference == STATE:
        state = memory.states.current
        return usual_level(memory, logged, j, state) if measure == LEVEL else usual_step(memory, j, state)
    if reference == ANCHOR:
        return _reading(memory, logged, j, memory.wear.anchor[0, j])
    if reference == LAST_HOUR:
        return _reading(memory, logged, j, memory.routine.day[(memory.routine.hour - 1) % HOURS, j])
    return math.nan


@inlined
def _reading(memory: Memory, logged: Array, j: int, remembered: float) -> float:
    value = float(remembered) + float(memory.intake.origin[j])
    return math.exp(min(value, 700.0)) if logged[j] else value
