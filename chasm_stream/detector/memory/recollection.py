"""What a long memory holds, in the channels' own units. What it doesn't hold is NaN.

Levels of `logged` channels are remembered as logarithms, and their steps as relative ones.
"""

import math
from typing import Any

import numpy as np

from chasm_stream.detector.channel import LEVEL
from chasm_stream.detector.memory.gauges import ANCHOR, LAST_HOUR, ROW_GAUGES, STATE
from chasm_stream.detector.memory.memory import Memory
from chasm_stream.detector.memory.pager import calm_rows
from chasm_stream.detector.memory.rarity import rarity_now
from chasm_stream.detector.memory.routine import HOURS
from chasm_stream.detector.memory.states import KNOWN
from chasm_stream.detector.memory.traits import HUSH
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import in_python, inlined, seldom

ANY_STATE = -1
SHORT_LEVEL, REPEATS, NEXT_ECHO = map([g.name for g in ROW_GAUGES].index, ("level", "repeats", "next echo"))


def describe_memory(memory: Memory, logged: Array) -> dict[str, Any]:
    states, channels = memory.states, range(len(logged))
    level, step = in_python(usual_level), in_python(usual_step)
    known = np.flatnonzero(states.spells >= KNOWN)
    total = float(np.abs(states.share[known].astype(float)).sum()) or 1.0
    spans = [in_python(level_range)(memory, logged, j) for j in channels]
    return {
        "observations": memory.rows,
        "rarity": round(in_python(rarity_now)(memory.pager)) if memory.ranges.epochs.any() else None,
        "in_episode": in_python(calm_rows)(memory.pager, memory.rows) < 64,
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
    remembered = memory.traits.mean_level[j] if state == ANY_STATE else memory.states.marks[state, 0, j]
    return _reading(memory, logged, j, remembered)


@seldom
def usual_step(memory: Memory, j: int, state: int) -> float:
    usual = float(memory.intake.usual_step[j])
    if state == ANY_STATE:
        return usual
    return max(math.exp(min(memory.states.marks[state, 1, j], 80.0)) - HUSH * usual, 0.0)


@inlined
def level_range(memory: Memory, logged: Array, j: int) -> tuple[float, float]:
    """Of the mean over a short window."""
    low, high = usual_range(memory, SHORT_LEVEL, j)
    return _reading(memory, logged, j, low), _reading(memory, logged, j, high)


@seldom
def usual_range(memory: Memory, gauge: int, j: int) -> tuple[float, float]:
    ranges, i = memory.ranges, gauge * len(memory.levels) + j
    known = 1.0 if ranges.epochs[i] else math.nan
    return -known * float(ranges.usual[i, 1]), known * float(ranges.usual[i, 0])


@inlined
def usual_correlation(memory: Memory, j: int, k: int) -> float:
    """Of two channels' steps; 0 unless they are peers."""
    peers = memory.traits.step_peers
    size = peers.weights.shape[1]
    if j // size != k // size:
        return 0.0
    scatter, low, high = peers.scatter[j // size], min(j, k) % size, max(j, k) % size
    variances = scatter[low * (low + 3) // 2] * scatter[high * (high + 3) // 2]
    correlation = scatter[high * (high + 1) // 2 + low] / math.sqrt(variances)
    return 0.0 if math.isnan(correlation) else float(min(max(correlation, -1.0), 1.0))


@inlined
def expected_by(memory: Memory, logged: Array, baseline: int, measure: int, j: int) -> float:
    """What a gauge with this baseline expected."""
    if baseline == STATE:
        state = memory.states.current
        return usual_level(memory, logged, j, state) if measure == LEVEL else usual_step(memory, j, state)
    if baseline == ANCHOR:
        return _reading(memory, logged, j, memory.wear.anchor[j])
    if baseline == LAST_HOUR:
        return _reading(memory, logged, j, memory.routine.day[(memory.routine.hour - 1) % HOURS, j])
    return math.nan


@inlined
def _reading(memory: Memory, logged: Array, j: int, remembered: float) -> float:
    value = float(remembered) + float(memory.intake.origin[j])
    return math.exp(min(value, 700.0)) if logged[j] else value
