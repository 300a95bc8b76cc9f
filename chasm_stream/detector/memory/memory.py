"""Take each observation through a key's long memory, and say when its episode needs attention."""

import math

from chasm_stream.detector.memory import baselines, episode, score
from chasm_stream.detector.memory.baselines import EPOCHS, Baselines
from chasm_stream.detector.memory.episode import CALM_ROWS, CLOSED, LONGEST, PENDING, Episode, Figure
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
from chasm_stream.detector.memory.score import Scorer
from chasm_stream.detector.runtime.fields import (
    Array,
    Block,
    count,
    part,
    scratch,
    scratch_part,
    setting,
    state,
)
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom

EPOCH = 64
"""Rows from which the baselines take one maximum."""

_GROWTH = 1.05  # a fault that goes this much further is still developing
_FIRST_BLOCKS = 2  # their steps have no usual size to go by
_PACE_ROWS = LONG * BLOCK
# As a fast feed ages its epochs grow to this, so that it still remembers weeks.
_LONGEST_EPOCH, _STRETCHING_ROWS = 1.5 * HOUR, 3 * EPOCHS * EPOCH


class Memory(Block):
    scope: Array = setting(COUNT, dtype="i1")

    rows: int = count()
    time: int = state(dtype="i8")
    epoch_time: int = state(dtype="i8")  # when the pace was last taken
    epoch_ends: int = count()
    alarmed_at: int = count()
    alarm_paged: int = count(most=1, dtype="i1")
    precedents: float = state()  # the charts' recent alarms
    charted: Array = state(3, dtype="f4")  # the block's rows with residuals; sums of their size and D²
    intake: Intake = part(Intake)
    blocks: Blocks = part(Blocks)
    states: States = part(States)
    wear: Wear = part(Wear)
    routine: Routine = part(Routine)
    baselines: Baselines = part(Baselines)
    scorer: Scorer = part(Scorer)
    episode: Episode = part(Episode)

    limits: Limits = part(Limits)
    excuse: int = scratch(dtype="i8")  # of the alarm that is being raised
    found: Figure = scratch_part(Figure)  # of the alarm that is being raised
    features: Array = scratch(COUNT, "dim")
    worsened: int = scratch(dtype="i8")  # the channel that has become much worse, or -1


@inlined
def is_after_gap(memory: Memory, time: int) -> bool:
    """A pause of less than a minute is none, since fast feeds come in bursts. Nor is one of unknown start."""
    pace, is_timed = memory.scorer.row_time, min(time, memory.time) >= HOUR
    return is_timed and pace > 0 and float(time) - memory.time > max(MEDIUM * pace, HOUR / 60)


@inlined
def remember(memory: Memory, values: Array, time: int, gap: bool, surprise: float, d2: float) -> bool:
    """`surprise` is the size of CHASM's residual, and `d2` its D² over the threshold. Both may be NaN."""
    intake, scorer, its = memory.intake, memory.scorer, memory.episode
    memory.rows += 1
    if is_long_gap := gap and time >= HOUR and float(time) - memory.time > HOUR / SHORT:
        drop_open_spans(memory.routine, memory.baselines.limit[0, table.DAY_MISFIT])
    if is_new_hour(memory.routine, time):
        _close_hour(memory, time)
    if is_long_gap:
        memory.routine.has_holes = HOUR_AND_SHIFT
    memory.time = time
    take_in(
        intake, values, gap, its.least_rows == 1 or 0 < its.least_time <= scorer.row_time, memory.features
    )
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
    scorer.recent, memory.worsened = max(scorer.recent, scorer.score), -1
    if its.phase == CLOSED:
        return scorer.score > scorer.threshold > 0
    is_rare = scorer.score > scorer.threshold
    if is_rare:
        note_reach(memory)
    is_back = is_rare and memory.rows - its.rare_at > CALM_ROWS
    return block_ended or its.phase == PENDING or memory.worsened >= 0 or is_back


@seldom
def note_reach(memory: Memory) -> None:
    """Learn how far each channel's level goes in a new episode. Later, find one that goes much further."""
    its, scorer, ranges, units = memory.episode, memory.scorer, memory.baselines, memory.intake.unit
    is_new = its.phase == PENDING or memory.rows <= its.develops_until
    its.peak = max(its.peak, scorer.score) if is_new else its.peak
    for j in range(len(units)):
        share, beyond = own_share(memory, j), max(baselines.excess(ranges, table.LEVEL, j)[1], 0.0)
        if is_new and (share > 1 / MEDIUM or (j == its.figure.channel and not its.figure.is_surveyed)):
            reach = reach_of(memory, j)
            if reach > _GROWTH * its.reach[j] or not its.reach[j]:
                its.reach[j] = reach
                its.develops_until = max(its.develops_until, memory.rows + CALM_ROWS)
        elif not is_new and (
            share > 1 and beyond > episode.WORSE * its.reach[j] if its.reach[j] else share > episode.WORSE / 2
        ):
            memory.worsened = j


@inlined
def reach_of(memory: Memory, j: int) -> float:
    beyond = max(baselines.excess(memory.baselines, table.LEVEL, j)[1], 0.0)
    return min(beyond + baselines.width(memory.baselines, table.LEVEL, j, memory.intake.unit) / 4, 1e37)


@seldom
def own_share(memory: Memory, j: int) -> float:
    """The score of one channel's own features, over the threshold."""
    scorer, total = memory.scorer, 0.0
    for f in range(COUNT):
        side, size = score.evidence(memory.baselines, f, j, memory.intake.unit)
        total += scorer.weight[side, f] * size * (memory.scope[f] == table.OWN)
    return score.scaled(scorer, total) / scorer.threshold


@inlined
def present_score(memory: Memory) -> float:
    scorer, units = memory.scorer, memory.intake.unit
    return score.scaled(
        scorer, score.weighted_sum(scorer, memory.baselines, FIRST_OF_BLOCK, table.FIRST_LINGERING, units)
    )


@inlined
def begin_episode(memory: Memory, rows_ago: int, time: int) -> None:
    """An epoch lasts through most episodes, so that one fault is one value to the baselines."""
    episode.begin(memory.episode, max(memory.rows - rows_ago, 0), time, memory.scorer.score)
    episode.keep_figure(memory.episode.figure, memory.found)
    memory.epoch_ends = memory.rows + 3 * LONGEST // 4
    score.set_threshold(memory.scorer)  # the charts may page before the first epoch is over
    note_reach(memory)


@seldom
def end_episode(memory: Memory, outcome: int) -> None:
    ranges, units = memory.baselines, memory.intake.unit
    memory.episode.phase = CLOSED
    if outcome in (episode.SETTLED, episode.ADOPTED):
        memory.scorer.usual = episode.RAISED * (1 + memory.scorer.usual) - 1
    if outcome != episode.SETTLED:
        # As a control chart is restarted, so that its long windows don't report the fault again.
        for f in range(COUNT):
            for j in range(len(units)):
                if baselines.is_outside(ranges, f, j) and ranges.epochs[f, j]:
                    if outcome == episode.ADOPTED:
                        baselines.hold(ranges, f, j)
                    else:
                        baselines.recentre(ranges, f, j)
        if outcome != episode.ADOPTED:
            drop_open_spans(memory.routine, ranges.limit[0, table.DAY_MISFIT])
        memory.scorer.held = 0.0
        restart_intake(memory.intake)
    _close_epoch(memory, outcome == episode.ADOPTED)


@seldom
def forget_channel(memory: Memory, j: int) -> None:
    """Its readings have changed their meaning."""
    intake, blocks = memory.intake, memory.blocks
    baselines.forget_baselines(memory.baselines, j)
    if memory.episode.figure.channel == j:
        memory.episode.figure.before = math.nan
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
    describe_block(memory.blocks, intake, features, memory.episode.phase == CLOSED)
    start_block(intake)
    features[table.MISFIT, 0] = math.log(1 + charted[1] / charted[0]) + charted[2] / charted[0]
    if not charted[0]:  # or its last value would count until the charts are armed again
        baselines.recentre(memory.baselines, table.MISFIT, 0)
    charted[0] = charted[1] = charted[2] = 0.0
    if memory.blocks.blocks > _FIRST_BLOCKS:
        if update_states(memory.states, features, intake.usual_step, 1 / max(scorer.stretch, 1.0)):
            has_paged = memory.episode.seen_at > max(memory.rows - 2 * PERIOD_ROWS, 0)
            update_wear(memory.wear, memory.states, memory.blocks, intake.usual_step, has_paged, features)
        baselines.observe(memory.baselines, features, FIRST_OF_BLOCK, FIRST_OF_HOUR, intake.unit)
    scorer.held = score.weighted_sum(scorer, memory.baselines, FIRST_OF_BLOCK, COUNT, intake.unit)
    scorer.recent = scorer.recent * (1 - 1 / SHORT) * (scorer.recent > 1e-3)
    if memory.blocks.blocks % LONG == 0:
        _take_pace(memory)
    if memory.rows >= memory.epoch_ends:
        _close_epoch(memory, False)


@seldom
def _close_hour(memory: Memory, time: int) -> None:
    _blank(memory.features, FIRST_OF_HOUR, COUNT)
    close_hour(memory.routine, memory.intake, time, memory.episode.phase == CLOSED, memory.features)
    if float(time) - memory.time > 2 * HOUR:  # readings so far apart have no daily routine
        _blank(memory.features, FIRST_OF_HOUR, table.WEEK_RESIDUAL)
    baselines.observe(memory.baselines, memory.features, FIRST_OF_HOUR, COUNT, memory.intake.unit)


@seldom
def _close_epoch(memory: Memory, is_new_usual: bool) -> None:
    scorer = memory.scorer
    baselines.close_epoch(memory.baselines, memory.intake.unit, scorer.epochs + 1, is_new_usual)
    score.learn_scale(scorer)
    score.set_threshold(scorer)
    length = EPOCH * min(max(scorer.stretch, 1.0), 1e9) if memory.episode.phase == CLOSED else LONGEST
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
