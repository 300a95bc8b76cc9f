"""A key's latest readings in their own units, and what they say before and after a change."""

import math

from chasm_stream.detector.channel import LEVEL, MEMORY, NOISE, STUCK
from chasm_stream.detector.memory.features.table import BLOCK, RUN_LENGTH
from chasm_stream.detector.memory.memory import Memory
from chasm_stream.detector.memory.usual import usual_range
from chasm_stream.detector.numerics.order import quantile
from chasm_stream.detector.numerics.vectors import dot, scale
from chasm_stream.detector.robust.preparation.history import (
    HISTORY,
    TRACEABLE,
    History,
    is_relative,
    to_reading,
    to_step,
)
from chasm_stream.detector.runtime.fields import Array, Block, scratch
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom

BEFORE, AFTER = range(2)

LEAST_ROWS = 12
"""It takes this many rows before a change to say how things were."""

LEAST_STUCK = 5

_SWITCH = 8.0  # usual steps
_CLEAR_STEP = 0.4  # the share of the rows' variance that it explains


class LatestRows(Block):
    """The rows are oldest first. A missing reading has no step, and repeats the value before it."""

    length: int = scratch(dtype="i8")
    values: Array = scratch("dim", HISTORY)
    steps: Array = scratch("dim", HISTORY)
    cuts: Array = scratch(3, dtype="i8")  # where each side begins and ends
    level: Array = scratch(2, "dim")
    noise: Array = scratch(2, "dim")
    spread: Array = scratch(2, "dim")  # the mean distance of the readings from their mean
    level_rows: Array = scratch("dim", dtype="i8")  # before the change, that give its level there
    unit_steps: Array = scratch("dim", HISTORY)  # centred, and of length 1 on each side
    series: Array = scratch(HISTORY)
    work: Array = scratch(2, HISTORY)


@kernel
def lay_out(latest: LatestRows, history: History, observations: int) -> None:
    latest.length = length = min(observations - 1, HISTORY)  # a key's first step is from zero
    for j in range(len(history.latest)):
        value, place = history.latest[j], observations % HISTORY
        latest.level_rows[j] = 1 if is_relative(history, j) else BLOCK
        for t in range(length - 1, -1, -1):
            place = (place or HISTORY) - 1
            step = history.steps[place, j]
            latest.steps[j, t] = to_step(history, j, step)
            latest.values[j, t] = to_reading(history, j, value)
            value -= 0.0 if math.isnan(step) else step


@kernel
def split(latest: LatestRows, rows: int) -> None:
    """Describe the last `rows` rows, and those before them."""
    latest.cuts[0], latest.cuts[1], latest.cuts[2] = 0, max(latest.length - rows, 0), latest.length
    for side in range(2):
        start, end = latest.cuts[side], latest.cuts[side + 1]
        for j in range(len(latest.steps)):
            steps, values = latest.steps[j, start:end], latest.values[j, start:end]
            count = level = size = total = 0.0
            for t in range(len(steps)):
                if not math.isnan(steps[t]):
                    count, level = count + 1, level + values[t]
                    size, total = size + abs(steps[t]), total + steps[t]
            latest.level[side, j], latest.noise[side, j], mean = level / count, size / count, total / count
            latest.spread[side, j] = 0.0
            for t in range(len(values)):
                latest.spread[side, j] += abs(values[t] - level / count) / len(values)
            if side == BEFORE:
                latest.level[side, j] = _last_level(steps, values, latest.level_rows[j])
            unit = latest.unit_steps[j, start:end]
            for t in range(len(steps)):
                unit[t] = 0.0 if math.isnan(steps[t]) else steps[t] - mean
            scale(unit, 1 / math.sqrt(dot(unit, unit)))


@inlined
def _last_level(steps: Array, values: Array, rows: int) -> float:
    count = level = 0.0
    for t in range(len(steps) - 1, -1, -1):
        if count < rows and not math.isnan(steps[t]):
            count, level = count + 1, level + values[t]
    return level / count


@seldom
def latest_figure(
    history: History, observations: int, measure: int, j: int, partner: int, rows: int
) -> float:
    """One channel's measure over the last `rows` rows. That of a stuck channel is its mean step."""
    value = history.latest[j]
    count = level = size = product = own = other = 0.0
    for back in range(1, min(rows, observations - 1) + 1):
        step = history.steps[(observations - back) % HISTORY, j]
        second = history.steps[(observations - back - (measure == MEMORY)) % HISTORY, partner]
        if not math.isnan(step):
            count, level, size, value = count + 1, level + value, size + abs(step), value - step
        if not math.isnan(step + second):
            product, own, other = product + step * second, own + step * step, other + second * second
    if measure == LEVEL:
        return to_reading(history, j, level / count)
    return (
        to_step(history, j, size / count) if measure in (NOISE, STUCK) else product / math.sqrt(own * other)
    )


@seldom
def latest_jitter(history: History, observations: int, j: int) -> float:
    """A channel's mean step over two blocks, without its net move and without one spike."""
    size = net = largest = 0.0
    for back in range(1, min(2 * BLOCK, observations - 1) + 1):
        step = history.steps[(observations - back) % HISTORY, j]
        if not math.isnan(step):
            size, net, largest = size + abs(step), net + step, max(largest, abs(step))
    return (size - abs(net) - 2 * largest) / (2 * BLOCK - 5)


@inlined
def is_one_step(latest: LatestRows, j: int, least: float) -> bool:
    """Whether most of the last block's movement was in one step, which is a jump and not noise."""
    steps, largest, total = latest.steps[j, : latest.length][-BLOCK:], 0.0, 0.0
    for t in range(len(steps)):
        largest, total = max(largest, abs(steps[t])), total + abs(steps[t])
    is_borne_out = len(steps) > 0 and abs(steps[-1]) < largest
    return is_borne_out and largest > max(0.6 * total, least)


@inlined
def rows_since_jump(latest: LatestRows, j: int) -> int:
    """Count the rows since the first step of the last block that is half as large as the largest."""
    steps, largest, rows = latest.steps[j, : latest.length][::-1][:BLOCK], 0.0, 1
    for t in range(len(steps)):
        largest = max(largest, abs(steps[t]))
    for t in range(len(steps)):
        rows = t + 1 if abs(steps[t]) > largest / 2 else rows
    return rows


@inlined
def correlation(latest: LatestRows, side: int, j: int, k: int, lag: int) -> float:
    """Correlate channel j's steps with those of channel k, `lag` rows earlier."""
    start, end = latest.cuts[side], latest.cuts[side + 1]
    return float(dot(latest.unit_steps[j, start + lag : end], latest.unit_steps[k, start:]))


@seldom
def rows_since_step(latest: LatestRows, j: int, of_level: bool) -> int:
    """Count the rows since a clear step in the channel's level or noise. Return 0 if there was none."""
    total = min(latest.length, TRACEABLE)
    if total < 2 * LEAST_ROWS:
        return 0
    series, first, mean = latest.series[:total], latest.length - total, 0.0
    for t in range(total):
        value = latest.values[j, first + t] if of_level else math.sqrt(abs(latest.steps[j, first + t]))
        series[t] = 0.0 if math.isnan(value) else value
        mean += series[t] / total
    for t in range(total):
        series[t] -= mean
    rows, largest, running = 0, _CLEAR_STEP * dot(series, series) / total, 0.0
    for earlier in range(1, total - 2):
        running += series[earlier - 1]
        explained = running * running / (earlier * (total - earlier))
        if explained > largest:
            rows, largest = total - earlier, explained
    return rows


@seldom
def stuck_rows(latest: LatestRows, memory: Memory, j: int) -> int:
    """How many of the latest readings repeat the one before them, if the channel used to move."""
    steps, sizes, moves, run = latest.steps[j, : latest.length], latest.series, 0, 0
    if not len(steps) or steps[-1] != 0:
        return 0
    for t in range(len(steps)):
        run += 1
        if abs(steps[t]) > 0:
            sizes[moves], moves, run = abs(steps[t]), moves + 1, 0
    longest = 2 * math.expm1(min(usual_range(memory, RUN_LENGTH, j)[1], 50.0))
    if run < LEAST_STUCK or not (moves > (len(steps) - run) / 2 or run > 2 * longest + LEAST_STUCK):
        return 0
    # A machine that is switched off has fallen to its last reading, and is not stuck there.
    if moves > 4:
        usual = quantile(sizes[:moves], 0.5, False, latest.work)
        return 0 if max(sizes[moves - 1], sizes[moves - 2]) > _SWITCH * usual else run
    return run
