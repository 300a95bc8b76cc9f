"""The features of a block of rows. One that can't be told stays NaN."""

import math

from chasm_stream.detector.memory.features import table
from chasm_stream.detector.memory.features.peers import Peers, fit_peers, learn_peers, predict
from chasm_stream.detector.memory.features.rows import LAGS, OUTLYING, Intake
from chasm_stream.detector.memory.features.table import BLOCK, LONG, MEDIUM, SHORT
from chasm_stream.detector.runtime.fields import Array, Block, count, part, scratch, state
from chasm_stream.detector.runtime.jit import inlined, kernel
from chasm_stream.detector.runtime.lanes import LANES

STILL = 0.03
"""The share of a channel's usual step below which it counts as still."""

_MOST_BLOCKS = 1000  # that usual steps and the peers are means of


class Blocks(Block):
    blocks: int = count()
    moved: Array = count("dim", most=_MOST_BLOCKS, dtype="i2")  # blocks since the channel first did
    moving: Array = count("dim", most=_MOST_BLOCKS, dtype="i2")  # and in which a raw reading has
    usual_move: Array = state("dim", dtype="f4")
    mean_level: Array = state("dim", dtype="f4")
    settled_level: Array = state("dim", dtype="f4")  # over MEDIUM blocks
    settled_step: Array = state("dim", dtype="f4")
    squares: Array = state(2, "dim", dtype="f4")  # of the bounded steps, and of what the peers predict
    step_peers: Peers = part(Peers)
    level_peers: Peers = part(Peers)

    bounded: Array = scratch("dim", BLOCK)  # steps on a common scale
    sized: Array = scratch("dim", BLOCK)  # steps in units of the usual one
    levels: Array = scratch("dim", 1)
    expected: Array = scratch("dim", LANES)
    lagged: Array = scratch(LAGS + BLOCK)


@kernel
def describe_block(blocks: Blocks, intake: Intake, features: Array, is_sound: bool) -> None:
    blocks.blocks += 1
    for j in range(len(intake.total)):
        blocks.levels[j, 0] = 0.0
        for t in range(BLOCK):
            blocks.bounded[j, t] = blocks.sized[j, t] = 0.0
        if intake.present[j]:
            _describe_level(blocks, intake, j, features)
            _describe_steps(blocks, intake, j, features)
            _learn_units(blocks, intake, j)
    if blocks.blocks > LONG:
        _compare_with_peers(blocks, intake, features)
    if is_sound:
        _teach_peers(blocks)


@inlined
def _describe_level(blocks: Blocks, intake: Intake, j: int, features: Array) -> None:
    if blocks.blocks == 1:  # the very first reading may have been a spike
        intake.origin[j], intake.total[j] = intake.median[j], 0.0
    features[table.MEAN_LEVEL, j] = level = intake.total[j] / intake.present[j]
    features[table.RUN_LENGTH, j] = math.log(1 + intake.repeats[j] / 2) if intake.repeats[j] else 0.0
    features[table.SPIKES, j] = max(intake.spikes[j] - 2, 0.0) / SHORT  # one or two are glitches
    intake.spikes[j] *= (1 - 1 / MEDIUM) * (intake.spikes[j] > STILL)
    if intake.usual_step[j]:
        floor = intake.recent_step[j] / SHORT + STILL * intake.unit[j]
        features[table.SPREAD, j] = math.log(abs(level - blocks.settled_level[j]) + floor)
    blocks.settled_level[j] += (level - blocks.settled_level[j]) / min(blocks.blocks, LONG)
    blocks.levels[j, 0] = level - blocks.mean_level[j]


@inlined
def _describe_steps(blocks: Blocks, intake: Intake, j: int, features: Array) -> None:
    size = 0.0
    for t in range(LAGS, LAGS + BLOCK):
        size += abs(intake.steps[t, j])
    size /= intake.present[j]
    if not blocks.moved[j] and size < 1e-35:
        return
    blocks.moved[j] = moved = min(blocks.moved[j] + 1, _MOST_BLOCKS)
    intake.usual_step[j] = usual = _robust_mean(intake.usual_step[j], size, moved)
    intake.recent_step[j] = recent = max((intake.recent_step[j] + size) / 2, 1e-36)
    blocks.settled_step[j] += (max(size, 1e-36) - blocks.settled_step[j]) / min(moved, MEDIUM)
    features[table.VOLATILITY, j] = features[table.LONG_VOLATILITY, j] = math.log(size + STILL * usual)

    lagged, unit = blocks.lagged, min(recent, 2 * size) + 1e-300
    for t in range(LAGS + BLOCK):
        lagged[t] = intake.steps[t, j] / (abs(intake.steps[t, j]) / 2 + unit)
    for t in range(BLOCK):
        blocks.bounded[j, t], blocks.sized[j, t] = lagged[LAGS + t], intake.steps[LAGS + t, j] * (1 / usual)
    features[table.AUTOCORRELATION, j] = _autocorrelation(lagged, 1)
    features[table.LATE_AUTOCORRELATION, j] = _autocorrelation(lagged, LAGS)


@inlined
def _learn_units(blocks: Blocks, intake: Intake, j: int) -> None:
    """A count that is mostly zero has a tiny mean step, but a move of 1 is nothing to it."""
    if intake.moves[0, j]:
        blocks.moving[j] = moving = min(blocks.moving[j] + 1, _MOST_BLOCKS)
        move = intake.moves[1, j] / intake.moves[0, j]
        blocks.usual_move[j] = _robust_mean(blocks.usual_move[j], move, moving)
    usual, move = intake.usual_step[j], blocks.usual_move[j] * (blocks.moving[j] > SHORT)
    intake.unit[j] = max(usual, move, 0.0 if move or blocks.blocks <= 2 * SHORT else intake.unit[j])
    intake.jump_unit[j] = (intake.unit[j] + 2 * blocks.settled_step[j]) / 3


@inlined
def _robust_mean(mean: float, size: float, values: int) -> float:
    """One wild block must not deafen a channel."""
    bounded = min(size, LONG * mean) if values > SHORT else size
    return max(mean + (bounded - mean) / values, 1e-35)


@inlined
def _autocorrelation(steps: Array, lag: int) -> float:
    product, squares = 0.0, STILL
    for t in range(LAGS, LAGS + BLOCK):
        product += steps[t] * steps[t - lag]
        squares += steps[t] * steps[t] + steps[t - lag] * steps[t - lag]
    return 2 * product / squares


@kernel
def _compare_with_peers(blocks: Blocks, intake: Intake, features: Array) -> None:
    bounded, expected, squares = blocks.bounded, blocks.expected, blocks.squares
    predict(blocks.step_peers, bounded, expected, BLOCK)
    for j in range(len(bounded)):
        if not math.isnan(features[table.VOLATILITY, j]):
            product, own, theirs = 0.0, 4 * STILL, STILL / 2
            for t in range(BLOCK):
                product += bounded[j, t] * expected[j, t]
                own += bounded[j, t] * bounded[j, t]
                theirs += expected[j, t] * expected[j, t]
            rate = 1 / MEDIUM if squares[0, j] else 1.0
            squares[0, j] += rate * (own - squares[0, j])
            squares[1, j] += rate * (theirs - squares[1, j])
            features[table.PEER_CORRELATION, j] = product / math.sqrt(abs(squares[0, j] * squares[1, j]))
    predict(blocks.level_peers, blocks.levels, expected, 1)
    for j in range(len(bounded)):
        if intake.present[j]:
            features[table.PEER_RESIDUAL, j] = blocks.levels[j, 0] - expected[j, 0]
    predict(blocks.step_peers, blocks.sized, expected, BLOCK)
    for j in range(len(bounded)):
        if not math.isnan(features[table.VOLATILITY, j]):
            rest = 0.0
            for t in range(BLOCK):
                rest += abs(blocks.sized[j, t] - expected[j, t])
            features[table.OWN_VOLATILITY, j] = math.log((rest / BLOCK + STILL) * intake.usual_step[j])


@inlined
def _teach_peers(blocks: Blocks) -> None:
    samples = min(blocks.blocks, _MOST_BLOCKS)
    for j in range(len(blocks.moved)):
        level, precision = blocks.levels[j, 0], blocks.level_peers.precision[j]
        if abs(level) * precision > 2 * OUTLYING:
            blocks.levels[j, 0] = level = math.copysign(2 * OUTLYING / precision, level)
        blocks.mean_level[j] += level / samples
    learn_peers(blocks.step_peers, blocks.bounded, 1 / samples)
    learn_peers(blocks.level_peers, blocks.levels, 1 / samples)
    if blocks.blocks % LONG == 0:
        fit_peers(blocks.step_peers, samples * BLOCK)
        fit_peers(blocks.level_peers, samples)
