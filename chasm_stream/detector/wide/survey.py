"""Take one row through everything that has a part for each channel."""

import math

from chasm_stream.detector.numerics.vectors import clear
from chasm_stream.detector.runtime.fields import Array, Block, count, part, setting, state
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom
from chasm_stream.detector.wide.basis import Basis, move_origin, project
from chasm_stream.detector.wide.factors import (
    Factors,
    clear_factors,
    fit,
    learn_loadings,
    leverage,
    redefine,
    seed_factors,
)
from chasm_stream.detector.wide.faults import Faults, track_faults
from chasm_stream.detector.wide.lanes import clamp
from chasm_stream.detector.wide.places import Places, sketch_row
from chasm_stream.detector.wide.readings import ACQUAINTED, HUGE, TINY, Readings, deviate, learn_scales, read
from chasm_stream.detector.wide.residuals import (
    RECENT,
    SCORED,
    Residuals,
    find_residuals,
    follow_residuals,
    learn_residuals,
    refresh_scales,
)
from chasm_stream.detector.wide.whole import (
    SHIFT,
    Whole,
    accumulate,
    is_changing,
    learn_whole,
    misfit,
    reset_whole,
    score_whole,
)

LEAST_GRACE = 100
_SEEDED = 8  # rows that give the channels a first scale
_HEAD_START = 20  # rows for which evidence is summed before the key is armed
_DISTRUST = 0.02


class Survey(Block):
    grace: int = setting(dtype="i8")

    age: int = count()  # rows with values, since the start or the last change of the whole vector
    level_now: Array = state("channels", dtype="f4")  # the mean deviation since a shift may have begun
    readings: Readings = part(Readings)
    factors: Factors = part(Factors)
    residuals: Residuals = part(Residuals)
    whole: Whole = part(Whole)
    faults: Faults = part(Faults)
    basis: Basis = part(Basis)
    places: Places = part(Places)


@kernel
def survey_row(survey: Survey, x: Array, follows_on: bool) -> tuple[bool, bool]:
    """Compute the components. Returns whether the row had values, and whether a channel has a fault."""
    readings, factors, residuals = survey.readings, survey.factors, survey.residuals
    for k in range(len(survey.basis.components)):
        survey.basis.components[k] = math.nan
    present = read(readings, x, follows_on)
    if not present:
        return False, False
    if not survey.age:
        _start(survey)
    if not follows_on:
        clear(residuals.last_error)
    survey.age += 1
    _welcome(survey)
    deviate(readings)
    trust = _DISTRUST if is_changing(survey.whole) else 1.0
    if survey.age > _SEEDED:
        _judge_and_learn(survey, present < len(x), trust)
    # The robust key is kept from a change of the whole vector, which it would report a second time.
    if survey.basis.live and survey.age > survey.grace and not is_changing(survey.whole):
        project(survey.basis, readings.deviations, factors.lanes)
    _follow_level(survey, trust)
    if survey.age == _SEEDED:
        seed_factors(factors, readings, _SEEDED)
    if survey.age >= _SEEDED and survey.age % (4 if survey.age < LEAST_GRACE else 16) == 0:
        _refresh(survey)
    survey.faults.misfit = misfit(survey.whole)
    return True, track_faults(survey.faults, readings, residuals)


@seldom
def _start(survey: Survey) -> None:
    readings, moves = survey.readings, survey.factors.fitted
    for j in range(len(moves)):
        moves[j] = 0.0 if math.isnan(readings.values[j]) else readings.values[j] - readings.origin[j]
        readings.origin[j] += moves[j]
        readings.mean[j] = survey.level_now[j] = survey.residuals.last_error[j] = 0.0
        readings.variance[j] = survey.residuals.error_variance[j] = survey.residuals.variance[j] = TINY
        survey.residuals.error_product[j] = survey.residuals.persistence[j] = 0.0
        start_afresh(survey, j)
    move_origin(survey.basis, moves, survey.factors.lanes)
    clear_factors(survey.factors)
    reset_whole(survey.whole)
    survey.places.rows = survey.basis.next_review = 0


@inlined
def start_afresh(survey: Survey, j: int) -> None:
    """Have a channel learn its level and noise again."""
    survey.readings.seen[j] = survey.residuals.recent[j] = survey.residuals.loudness[j] = 0.0
    survey.readings.reach[j] = HUGE


@kernel
def _welcome(survey: Survey) -> None:
    """A channel that starts afresh on its own moves its origin to fit the model, so the factors stay."""
    readings, loadings, scores = survey.readings, survey.factors.loadings, survey.factors.scores
    seen, youngest, newcomers = readings.seen, min(SCORED, max(survey.age - 2 * ACQUAINTED, 1)), 0
    for j in range(len(seen)):
        newcomers += seen[j] < youngest
    for j in range(len(seen) if newcomers else 0):
        if seen[j] < youngest and not math.isnan(readings.values[j]):
            expected = 0.0
            for k in range(len(scores)):
                expected += scores[k] * loadings[k, j]
            move = (readings.values[j] - readings.origin[j] - expected) / (seen[j] + 1)
            readings.origin[j] += clamp(move, HUGE)


@kernel
def _judge_and_learn(survey: Survey, any_missing: bool, trust: float) -> None:
    readings, factors, residuals, whole = survey.readings, survey.factors, survey.residuals, survey.whole
    fit(factors, readings, any_missing)
    uncertainty, own_leverage = leverage(factors, factors.recent_scores), leverage(factors, factors.scores)
    find_residuals(residuals, readings, factors.fitted, own_leverage)
    if score_whole(whole, residuals, uncertainty, factors.lanes) and survey.age > SCORED + 8:
        if survey.age > survey.grace - _HEAD_START:
            accumulate(whole)
        learn_whole(whole, trust, readings.memory_rows)
    follow_residuals(residuals)
    for k in range(len(factors.scores)):
        factors.recent_scores[k] += RECENT * (factors.scores[k] - factors.recent_scores[k])

    forgotten = 2 / survey.age if survey.age < ACQUAINTED else 1 / readings.memory_rows
    learn_loadings(factors, residuals.errors, trust, 1 - trust * forgotten)
    learn_residuals(residuals, readings, own_leverage, trust)
    deviations, fitted, errors = readings.deviations, factors.fitted, residuals.errors
    for j in range(len(deviations)):  # so that the basis'sees no spike of one channel
        deviations[j] = clamp(fitted[j] + errors[j], HUGE)


@kernel
def _follow_level(survey: Survey, trust: float) -> None:
    readings, level = survey.readings, survey.level_now
    values, origin = readings.values, readings.origin
    rate = 2 / (survey.whole.rising_rows[SHIFT] + 2)
    for j in range(len(level)):
        distance = values[j] - origin[j] - level[j]
        level[j] += rate * distance if distance == distance else 0.0
    learn_scales(readings, trust)
    sketch_row(survey.places, values, rate, trust, readings.memory_rows)


@kernel
def _refresh(survey: Survey) -> None:
    readings, factors = survey.readings, survey.factors
    intercepts = factors.loadings[len(factors.weights)]
    move_origin(survey.basis, readings.mean, factors.lanes)
    for j in range(len(intercepts)):
        move = readings.mean[j]
        readings.origin[j] += move
        intercepts[j] -= move
        survey.level_now[j] -= move
        readings.mean[j] = 0.0
    refresh_scales(survey.residuals, readings)
    unexplained = readings.variance if survey.age == _SEEDED else survey.residuals.error_variance
    if not redefine(factors, readings, unexplained):
        clear_factors(factors)
        survey.age = 0
