"""Describe a block of rows by a few numbers for each channel. NaN stands for one that can't be told."""

import math

from chasm_stream.detector.memory.intake import BLOCK, LAGS, Intake
from chasm_stream.detector.memory.peers import Peers, fit_peers, learn_peers, predict
from chasm_stream.detector.runtime.fields import Array, Block, count, part, scratch, state
from chasm_stream.detector.runtime.jit import inlined, kernel
from chasm_stream.detector.runtime.lanes import LANES

(
    LEVEL,  # the mean
    LEVEL_APART,  # what the other channels' levels don't explain of it
    TIDE,  # the log of the level's distance from that of the last few hundred rows
    JUMP,  # the largest lasting jump
    JOLT,  # the log of the same against the recent steps, if it stands out
    NOISE,  # the log of the mean step
    NOISE_APART,  # what the other channels' noise doesn't explain of it
    OWN_NOISE,  # the log of the mean step that the other channels' steps don't explain
    REPEATS,  # the share of readings that repeat the one before
    NEXT_ECHO,  # the correlation of each step with the next
    LATE_ECHO,  # and with the one LAGS later
    COUPLING,  # the correlation of the steps with what the other channels' steps predict
    STATE_LEVEL,  # these four are measured from what is usual in the state that the key is in
    STATE_NOISE,
    STATE_ECHO,
    STATE_COUPLING,
) = range(TRAITS := 16)

HUSH = 0.03
"""The share of a channel's usual step below which it counts as still."""

_MOST_BLOCKS = 1000  # that usual steps and the peers are means of
_LEAST_JOLT = 2.5  # recent steps; noise seldom jumps further
_WILDEST = 8.0  # deviations that a level may count for in what is learned, so that one fault teaches little
_FIT_EVERY = 32  # blocks
_STEEPEST = 30.0  # times the usual step that one block may count for, so that a wild fault doesn't deafen


class Traits(Block):
    blocks: int = count()
    moved: Array = count("dim", most=_MOST_BLOCKS, dtype="i2")  # blocks since the channel first did
    mean_level: Array = state("dim", dtype="f4")
    mean_noise: Array = state("dim", dtype="f4")
    slow_level: Array = state("dim", dtype="f4")
    settled_step: Array = state("dim", dtype="f4")  # the mean size over ten blocks
    step_peers: Peers = part(Peers)
    level_peers: Peers = part(Peers)
    noise_peers: Peers = part(Peers)

    values: Array = scratch(TRAITS, "channels_and_all")
    moves: Array = scratch("dim", BLOCK)  # steps on a common scale, and bounded
    sized: Array = scratch("dim", BLOCK)  # steps in units of the usual one
    levels: Array = scratch("dim", 1)
    noises: Array = scratch("dim", 1)
    expected: Array = scratch("dim", LANES)
    lagged: Array = scratch(LAGS + BLOCK)


@kernel
def describe_block(traits: Traits, intake: Intake) -> None:
    values, dim = traits.values, len(intake.total)
    for trait in range(TRAITS):
        for j in range(dim + 1):
            values[trait, j] = math.nan
    traits.blocks += 1
    for j in range(dim):
        traits.levels[j, 0] = traits.noises[j, 0] = 0.0
        for t in range(BLOCK):
            traits.moves[j, t] = traits.sized[j, t] = 0.0
        if intake.present[j]:
            _describe_level(traits, intake, j)
            _describe_steps(traits, intake, j)
    _compare_with_peers(traits, intake)


@inlined
def jump_trait(jump: float, usual_step: float) -> float:
    return math.sqrt(jump / usual_step) if usual_step > 0 else math.nan


@inlined
def _describe_level(traits: Traits, intake: Intake, j: int) -> None:
    if traits.blocks == 1:  # the very first reading may have been a spike
        intake.origin[j] = intake.accepted[j]
        intake.total[j] = 0.0
    level, usual = intake.total[j] / intake.present[j], intake.usual_step[j]
    traits.values[LEVEL, j] = level
    if usual > 0:
        traits.values[TIDE, j] = math.log(abs(level - traits.slow_level[j]) + 10 * HUSH * usual)
        traits.values[JUMP, j] = jump_trait(intake.jump[j], usual)
        jolt = intake.jump[j] / (0.3 * usual + 0.7 * traits.settled_step[j])
        traits.values[JOLT, j] = math.log(jolt / _LEAST_JOLT) if jolt > _LEAST_JOLT else 0.0
    traits.slow_level[j] += (level - traits.slow_level[j]) / min(traits.blocks, 32)
    traits.levels[j, 0] = level - traits.mean_level[j]


@inlined
def _describe_steps(traits: Traits, intake: Intake, j: int) -> None:
    values, present, size, moving = traits.values, intake.present[j], 0.0, 0
    for t in range(LAGS, LAGS + BLOCK):
        size += abs(intake.steps[t, j])
        moving += intake.steps[t, j] != 0
    size /= present
    if not traits.moved[j] and size < 1e-35:
        return
    traits.moved[j] = moved = min(traits.moved[j] + 1, _MOST_BLOCKS)
    usual = intake.usual_step[j]
    usual += ((min(size, _STEEPEST * usual) if moved > 4 else size) - usual) / moved
    intake.usual_step[j] = usual = max(usual, 1e-35)
    intake.recent_step[j] = recent = max((intake.recent_step[j] + size) / 2, 1e-36)
    traits.settled_step[j] += (max(size, 1e-36) - traits.settled_step[j]) / min(moved, 10)

    values[NOISE, j] = noise = math.log(size + HUSH * usual)
    traits.noises[j, 0] = (noise - traits.mean_noise[j]) * (moved > 1)
    traits.mean_noise[j] += (noise - traits.mean_noise[j]) / moved
    values[REPEATS, j] = 1 - moving / present

    lagged, unit = traits.lagged, min(recent, 2 * size) + 1e-300
    for t in range(LAGS + BLOCK):
        lagged[t] = intake.steps[t, j] / (abs(intake.steps[t, j]) / 2 + unit)
    for t in range(BLOCK):
        traits.moves[j, t], traits.sized[j, t] = lagged[LAGS + t], intake.steps[LAGS + t, j] * (1 / usual)
    values[NEXT_ECHO, j], values[LATE_ECHO, j] = _echo(lagged, 1), _echo(lagged, LAGS)


@inlined
def _echo(moves: Array, lag: int) -> float:
    product, squares = 0.0, 0.1
    for t in range(LAGS, LAGS + BLOCK):
        product += moves[t] * moves[t - lag]
        squares += moves[t] * moves[t] + moves[t - lag] * moves[t - lag]
    return 2 * product / squares


@inlined
def _compare_with_peers(traits: Traits, intake: Intake) -> None:
    if traits.blocks > _FIT_EVERY:
        _compare_steps(traits, intake)
        _compare_levels_and_noise(traits, intake)
    samples = min(traits.blocks, _MOST_BLOCKS)
    for j in range(len(traits.moved)):
        level, precision = traits.levels[j, 0], traits.level_peers.precision[j]
        if abs(level) * precision > _WILDEST:
            traits.levels[j, 0] = level = math.copysign(_WILDEST / precision, level)
        traits.mean_level[j] += level / samples
    learn_peers(traits.step_peers, traits.moves, 1 / samples)
    learn_peers(traits.level_peers, traits.levels, 1 / samples)
    learn_peers(traits.noise_peers, traits.noises, 1 / samples)
    if traits.blocks % _FIT_EVERY == 0:
        fit_peers(traits.step_peers, samples * BLOCK)
        fit_peers(traits.level_peers, samples)
        fit_peers(traits.noise_peers, samples)


@kernel
def _compare_steps(traits: Traits, intake: Intake) -> None:
    values, moves, expected = traits.values, traits.moves, traits.expected
    predict(traits.step_peers, moves, expected, BLOCK)
    for j in range(len(moves)):
        if not math.isnan(values[NOISE, j]):
            product, own, theirs = 0.0, 0.1, 0.01
            for t in range(BLOCK):
                product += moves[j, t] * expected[j, t]
                own += moves[j, t] * moves[j, t]
                theirs += expected[j, t] * expected[j, t]
            values[COUPLING, j] = product / math.sqrt(own * theirs)
    predict(traits.step_peers, traits.sized, expected, BLOCK)
    for j in range(len(moves)):
        if not math.isnan(values[NOISE, j]):
            rest = 0.0
            for t in range(BLOCK):
                rest += abs(traits.sized[j, t] - expected[j, t])
            values[OWN_NOISE, j] = math.log((rest / BLOCK + HUSH) * intake.usual_step[j])


@kernel
def _compare_levels_and_noise(traits: Traits, intake: Intake) -> None:
    values, expected, dim = traits.values, traits.expected, len(traits.moved)
    predict(traits.noise_peers, traits.noises, expected, 1)
    for j in range(dim):
        if not math.isnan(values[NOISE, j]):
            values[NOISE_APART, j] = traits.noises[j, 0] - expected[j, 0]
    predict(traits.level_peers, traits.levels, expected, 1)
    jolt, own_noise, live = 0.0, 0.0, 0
    for j in range(dim):
        if not math.isnan(values[JOLT, j]):
            values[LEVEL_APART, j] = traits.levels[j, 0] - expected[j, 0]
            jolt, live = jolt + values[JOLT, j], live + 1
            own_noise += values[OWN_NOISE, j] - traits.mean_noise[j]
    if live:
        values[JOLT, dim], values[OWN_NOISE, dim] = jolt / live, own_noise / live
