"""Take each observation through a key's long memory, and leave its score."""

import math

from chasm_stream.detector.memory import baselines, score
from chasm_stream.detector.memory.baselines import EPOCHS, Baselines
from chasm_stream.detector.memory.features import table
from chasm_stream.detector.memory.features.blocks import Blocks, describe_block
from chasm_stream.detector.memory.features.routine import (
    HOUR,
    HOUR_AND_SHIFT,
    Routine,
    add_row,
    close_hour,
    drop_open_spans,
    is_new_hour,
)
from chasm_stream.detector.memory.features.rows import Intake, restart_intake, start_block, take_in
from chasm_stream.detector.memory.features.states import States, update_states
from chasm_stream.detector.memory.features.table import (
    BLOCK,
    COUNT,
    FIRST_OF_BLOCK,
    FIRST_OF_HOUR,
    LONG,
    MEDIUM,
    SHORT,
)
from chasm_stream.detector.memory.features.wear import PERIOD_ROWS, Wear, update_wear
from chasm_stream.detector.memory.limits import Limits
from chasm_stream.detector.memory.pace import Pace, follow_pace, is_off_pace
from chasm_stream.detector.memory.score import Scorer
from chasm_stream.detector.numerics.gaps import AUTOMATIC, UNKNOWN_GAP, take_step
from chasm_stream.detector.runtime.fields import Array, Block, count, part, scratch, state
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom

EPOCH = 64
"""Rows from which the baselines take one maximum."""

_FAULTY_EPOCH = 1024  # rows, so that most faults are one value to the baselines
_RAISED = 1.5  # times the bar after a new usual, since a key that has moved for good may not have finished
_OF_SIZE = 0.03  # of its reading: the unit of a channel that has hardly ever moved
_FIRST_BLOCKS = 2  # their steps have no usual size to go by
_PACE_ROWS = LONG * BLOCK
# As a fast feed ages its epochs grow to this, so that it still remembers weeks.
_LONGEST_EPOCH, _STRETCHING_ROWS = 1.5 * HOUR, 3 * EPOCHS * EPOCH


class Memory(Block):
    rows: int = count()
    time: int = state(dtype="i8")
    epoch_time: int = state(dtype="i8")  # when the pace was last taken
    epoch_ends: int = count()
    troubled_at: int = count()  # the last block in a fault
    is_failing: Array = count("dim", most=1, dtype="i1")  # then its epoch goes on until the fault is over
    charted: Array = state(3, dtype="f4")  # the block's rows with residuals; sums of their size and D²
    pace: Pace = part(Pace)
    intake: Intake = part(Intake)
    blocks: Blocks = part(Blocks)
    states: States = part(States)
    wear: Wear = part(Wear)
    routine: Routine = part(Routine)
    baselines: Baselines = part(Baselines)
    scorer: Scorer = part(Scorer)

    limits: Limits = part(Limits)
    is_sound: int = scratch(dtype="i8")  # whether the row may teach the routine and the peers
    features: Array = scratch(COUNT, "dim")


@inlined
def is_after_gap(memory: Memory, time: int, given: int) -> bool:
    """A stream says where its gaps are. A detector on its own finds them by the same rule."""
    if given == UNKNOWN_GAP and time > memory.time >= HOUR:
        return take_step(memory.pace, float(time - memory.time), AUTOMATIC)
    return given > 0


@inlined
def remember(
    memory: Memory, values: Array, time: int, gap: bool, least_rows: float, surprise: float, d2: float
) -> None:
    """`surprise` is the size of CHASM's residual, and `d2` its D² over the threshold. Both may be NaN.

    A blip of fewer than `least_rows` is kept out.
    """
    intake, scorer = memory.intake, memory.scorer
    memory.rows += 1
    if not scorer.threshold:
        score.set_threshold(scorer)
    if is_long_gap := gap and time >= HOUR and float(time) - memory.time > HOUR / SHORT:
        for j in range(len(values)):
            drop_open_spans(memory.routine, j, memory.baselines.limit[0, table.DAY_MISFIT, j])
    if is_new_hour(memory.routine, time):
        _close_hour(memory, time)
    if is_long_gap:
        memory.routine.has_holes = HOUR_AND_SHIFT
    if time > memory.time >= HOUR and follow_pace(memory.pace, time - memory.time, memory.rows):
        _forget_steps(memory)
    memory.time = time
    take_in(intake, values, gap, least_rows, memory.features)
    for j in range(len(values)):
        if memory.blocks.moving[j] <= SHORT < memory.blocks.blocks - SHORT:
            intake.unit[j] = max(intake.unit[j], min(_OF_SIZE * abs(intake.median[j]), 1e37))
    if is_off_pace(memory.pace):
        _ignore_steps(memory)
    if time >= HOUR:
        add_row(memory.routine, intake)
    if surprise + d2 >= 0:
        memory.charted[0] += 1
        memory.charted[1] += min(surprise, MEDIUM)
        memory.charted[2] += d2
    block_ended = intake.rows == BLOCK - 1
    intake.rows += not block_ended
    if block_ended:
        _close_block(memory)

    total = scorer.held
    is_started = memory.blocks.blocks > _FIRST_BLOCKS
    if is_started and baselines.observe(memory.baselines, memory.features, 0, FIRST_OF_BLOCK, intake.unit):
        total += score.weighted_sum(scorer, memory.baselines, 0, FIRST_OF_BLOCK, intake.unit)
    scorer.highest, scorer.score = max(scorer.highest, total), score.scaled(scorer, total)
    scorer.recent = max(scorer.recent, scorer.score)


@inlined
def prolong_epoch(memory: Memory) -> None:
    memory.epoch_ends = memory.rows + 3 * _FAULTY_EPOCH // 4


@seldom
def restart_channel(memory: Memory, j: int) -> None:
    """Restart a channel like a control chart, so that its long windows don't report a past fault."""
    ranges = memory.baselines
    for f in range(COUNT):
        if baselines.is_outside(ranges, f, j) and ranges.epochs[f, j]:
            baselines.recentre(ranges, f, j)
    drop_open_spans(memory.routine, j, ranges.limit[0, table.DAY_MISFIT, j])
    restart_intake(memory.intake, j)
    score.clear_score(memory.scorer)


@inlined
def settle_channel(memory: Memory, j: int) -> None:
    """A channel is back. Its spread must not be measured from the level that its fault had."""
    memory.blocks.settled_level[j] = memory.intake.median[j] - memory.intake.origin[j]


@seldom
def restart_all(memory: Memory) -> None:
    for j in range(len(memory.is_failing)):
        restart_channel(memory, j)
    memory.is_sound, memory.states.blocks, memory.intake.rows = True, 0, 0
    memory.epoch_time = 0  # the pace is taken over whole blocks
    _close_epoch(memory, False)


@seldom
def accept_present(memory: Memory, is_unusual: bool) -> None:
    """Widen the ranges to take in what the channels do now."""
    ranges = memory.baselines
    for f in range(COUNT):
        for j in range(len(memory.is_failing)):
            if baselines.is_outside(ranges, f, j) and ranges.epochs[f, j]:
                baselines.hold(ranges, f, j)
    if is_unusual:
        memory.scorer.usual = _RAISED * (1 + memory.scorer.usual) - 1
    memory.is_sound = True
    score.clear_score(memory.scorer)
    _close_epoch(memory, is_unusual)


@seldom
def forget_changed(memory: Memory) -> None:
    """Forget what an announced change has outdated. The long windows would take days to absorb it."""
    ranges, f = memory.baselines, table.MEAN_LEVEL
    for j in range(len(memory.is_failing)):
        if baselines.is_outside(ranges, f, j) and ranges.epochs[f, j] and not ranges.wanders[j]:
            forget_channel(memory, j)
    # A shift that stays within a channel's daily range shows only against the routine.
    for hour in range(len(memory.routine.days)):
        memory.routine.days[hour] = memory.routine.weeks[hour % len(memory.routine.weeks)] = 0


@seldom
def forget_peers(memory: Memory) -> None:
    """Learn the peers' features again, since without one channel the others predict each other worse."""
    ranges = memory.baselines
    for f in range(COUNT):
        for j in range(len(memory.is_failing) * (ranges.scope[f] == table.PEERS)):
            ranges.values_seen[f, j] = ranges.epochs[f, j] = ranges.value[f, j] = 0


@seldom
def _ignore_steps(memory: Memory) -> None:
    """Ignore steps taken at an unusual pace, unless they go far beyond the range of the level."""
    intake, ranges, features = memory.intake, memory.baselines, memory.features
    for j in range(len(memory.is_failing)):
        level, limit = features[table.LEVEL, j], ranges.limit
        beyond = max(level - limit[0, table.LEVEL, j], -level - limit[1, table.LEVEL, j])
        if not beyond > baselines.width(ranges, table.LEVEL, j, intake.unit):
            features[table.FORECAST_ERROR, j] = features[table.JUMP, j] = math.nan
            intake.error[0, j] = intake.jump[j] = 0.0


@seldom
def _forget_steps(memory: Memory) -> None:
    ranges, blocks = memory.baselines, memory.blocks
    for j in range(len(memory.is_failing)):
        blocks.moved[j], blocks.moving[j] = min(blocks.moved[j], LONG), min(blocks.moving[j], LONG + 1)
        for f in range(COUNT):
            if not ranges.is_of_level[f]:
                ranges.values_seen[f, j] = ranges.epochs[f, j] = 0


@seldom
def forget_channel(memory: Memory, j: int) -> None:
    """Learn a channel anew, because its readings have changed their meaning."""
    intake, blocks = memory.intake, memory.blocks
    baselines.forget_baselines(memory.baselines, j)
    memory.baselines.wanders[j] = False
    intake.origin[j] = intake.accepted[j] = intake.usual_step[j] = intake.recent_step[j] = 0.0
    intake.unit[j] = intake.jump_unit[j] = 0.0
    intake.total[j] = intake.present[j] = intake.trust[j] = intake.error[0, j] = intake.error[1, j] = 0
    blocks.moved[j] = blocks.moving[j] = blocks.mean_level[j] = 0
    blocks.settled_level[j] = memory.routine.total[j] = 0.0
    for hour in range(len(memory.routine.day)):
        memory.routine.day[hour, j] = memory.routine.week[hour % len(memory.routine.week), j] = 0
    for i in range(len(memory.wear.periods)):
        memory.wear.periods[i, j] = memory.wear.spells[i, j] = memory.wear.total[i, j] = 0


@inlined
def _blank(features: Array, first: int, end: int) -> None:
    for f in range(first, end):
        for j in range(features.shape[1]):
            features[f, j] = math.nan


@kernel
def _close_block(memory: Memory) -> None:
    intake, scorer, features, charted = memory.intake, memory.scorer, memory.features, memory.charted
    _blank(features, FIRST_OF_BLOCK, FIRST_OF_HOUR)
    describe_block(memory.blocks, intake, features, memory.is_sound == 1)
    start_block(intake)
    features[table.MISFIT, 0] = math.log(1 + charted[1] / charted[0]) + charted[2] / charted[0]
    if not charted[0]:  # or its last value would count until the charts are armed again
        baselines.recentre(memory.baselines, table.MISFIT, 0)
    charted[0] = charted[1] = charted[2] = 0.0
    memory.troubled_at = memory.troubled_at if memory.is_sound else memory.rows
    if memory.blocks.blocks > _FIRST_BLOCKS:
        if memory.pace.odd_rows > SHORT:
            _blank(features, table.VOLATILITY, table.MEAN_LEVEL)
            _blank(features, table.MEAN_LEVEL + 1, FIRST_OF_HOUR)
        elif update_states(memory.states, features, intake.unit, 1 / max(scorer.stretch, 1.0)):
            has_paged = memory.troubled_at > max(memory.rows - 2 * PERIOD_ROWS, 0)
            update_wear(memory.wear, memory.states, memory.blocks, intake.usual_step, has_paged, features)
        baselines.observe(memory.baselines, features, FIRST_OF_BLOCK, FIRST_OF_HOUR, intake.unit)
    score.follow_score(scorer)
    scorer.held = score.weighted_sum(scorer, memory.baselines, FIRST_OF_BLOCK, COUNT, intake.unit)
    if memory.blocks.blocks % LONG == 0:
        _take_pace(memory)
    if memory.rows >= memory.epoch_ends:
        _close_epoch(memory, False)


@seldom
def _close_hour(memory: Memory, time: int) -> None:
    _blank(memory.features, FIRST_OF_HOUR, COUNT)
    close_hour(memory.routine, memory.intake, time, memory.is_sound == 1, memory.features)
    if float(time) - memory.time > 2 * HOUR:  # readings so far apart have no daily routine
        _blank(memory.features, FIRST_OF_HOUR, table.WEEK_RESIDUAL)
    baselines.observe(memory.baselines, memory.features, FIRST_OF_HOUR, COUNT, memory.intake.unit)


@seldom
def _close_epoch(memory: Memory, is_new_usual: bool) -> None:
    scorer = memory.scorer
    for j in range(len(memory.is_failing)):
        if memory.is_sound or not memory.is_failing[j]:
            baselines.close_epoch(memory.baselines, j, memory.intake.unit, scorer.epochs + 1, is_new_usual)
    score.learn_scale(scorer)
    score.set_threshold(scorer)
    length = EPOCH * min(max(scorer.stretch, 1.0), 1e9) if memory.is_sound else _FAULTY_EPOCH
    memory.epoch_ends = memory.rows + int(length)


@seldom
def _take_pace(memory: Memory) -> None:
    scorer = memory.scorer
    if memory.time > memory.epoch_time >= HOUR:
        pace = (memory.time - memory.epoch_time) / _PACE_ROWS
        # One long pause says little about the pace.
        known = scorer.row_time if scorer.row_time > 0 else pace
        scorer.row_time = known + (min(pace, MEDIUM * known) - known) / MEDIUM
        scorer.stretch = min(_LONGEST_EPOCH / (EPOCH * scorer.row_time), memory.rows / _STRETCHING_ROWS)
    memory.epoch_time = memory.time
