"""A key's usual level at each hour of the day and each shift of the week, in event time."""

import math

from chasm_stream.detector.memory.features import table
from chasm_stream.detector.memory.features.rows import Intake
from chasm_stream.detector.memory.features.table import MEDIUM
from chasm_stream.detector.memory.halves import halve, whole
from chasm_stream.detector.numerics.vectors import clear
from chasm_stream.detector.runtime.fields import Array, Block, count, state
from chasm_stream.detector.runtime.jit import inlined, seldom

HOUR = 3600 * 10**9
HOURS, SHIFTS, _SHIFT = 24, 21, 8

NEITHER, ONLY_SHIFT, HOUR_AND_SHIFT = range(3)

_MOST_DAYS, _MOST_WEEKS = MEDIUM, 4  # that the usual day and week are means of


class Routine(Block):
    hour: int = count(most=2**31 - 1, dtype="i4")  # since 1970; 0 before the first time
    rows: int = count()
    has_holes: int = count(most=HOUR_AND_SHIFT, dtype="i1")  # so that their means would mislead
    total: Array = state("dim")  # of the hour's levels
    days: Array = count(HOURS, most=_MOST_DAYS, dtype="i1")
    day: Array = state(HOURS, "dim", dtype="f4")
    # Against the usual day an hour early, on time and an hour late, since clocks change for the summer.
    misfit: Array = state(3, "dim", dtype="f4")
    shift_hours: int = count(most=_SHIFT, dtype="i1")
    shift_total: Array = state("dim", dtype="f4")
    weeks: Array = count(SHIFTS, most=_MOST_WEEKS, dtype="i1")
    week: Array = state(SHIFTS, "dim", dtype="i2")  # as halves


@inlined
def is_new_hour(routine: Routine, time: int) -> bool:
    # A row that is a little late counts towards the present hour.
    return time >= HOUR and not -HOUR <= time - routine.hour * HOUR < HOUR


@inlined
def add_row(routine: Routine, intake: Intake) -> None:
    routine.rows += 1
    for j in range(len(routine.total)):
        routine.total[j] += intake.median[j] - intake.origin[j]


@seldom
def close_hour(routine: Routine, intake: Intake, time: int, learns: bool, features: Array) -> None:
    """Describe the hour that has ended, and begin that of `time`."""
    if routine.rows and routine.hour and routine.has_holes != HOUR_AND_SHIFT:
        _judge_hour(routine, intake, learns, features)
    routine.has_holes = min(routine.has_holes, ONLY_SHIFT)
    if time // HOUR // _SHIFT != routine.hour // _SHIFT:
        if routine.shift_hours and not routine.has_holes:
            _judge_shift(routine, intake, learns, features)
        routine.shift_hours, routine.has_holes = 0, NEITHER
        clear(routine.shift_total)
    routine.hour, routine.rows = time // HOUR, 0
    clear(routine.total)


@inlined
def drop_open_spans(routine: Routine, j: int, usual_misfit: float) -> None:
    """Discard the current hour and shift, so that a gap or a past fault doesn't show when they close."""
    routine.has_holes = HOUR_AND_SHIFT
    for k in range(len(routine.misfit)):
        routine.misfit[k, j] = min(routine.misfit[k, j], usual_misfit)


@inlined
def _judge_hour(routine: Routine, intake: Intake, learns: bool, features: Array) -> None:
    hour, day = routine.hour % HOURS, routine.day
    known = routine.days[hour] > 0
    routine.days[hour] = days = min(routine.days[hour] + 1, _MOST_DAYS)
    routine.shift_hours = min(routine.shift_hours + 1, _SHIFT)
    for j in range(len(routine.total)):
        level = routine.total[j] / routine.rows
        weekly = _level_of_odd_shift(routine, j)
        is_odd = abs(level - weekly) < abs(level - day[hour, j])
        if known and intake.trust[j]:
            lowest, highest, misfit = math.inf, -math.inf, math.inf
            for k in range(3):
                other = (hour + HOURS + k - 1) % HOURS
                usual = weekly if is_odd else day[other if routine.days[other] else hour, j]
                lowest, highest = min(lowest, usual), max(highest, usual)
                routine.misfit[k, j] += (abs(level - usual) + 1e-36 - routine.misfit[k, j]) / _SHIFT
                misfit = min(misfit, routine.misfit[k, j])
            features[table.HOUR_RESIDUAL, j] = level - min(max(level, lowest), highest)
            features[table.DAY_MISFIT, j] = misfit
        if (learns and not is_odd) or not known:
            day[hour, j] += (level - day[hour, j]) / days
        routine.shift_total[j] += level


@inlined
def _level_of_odd_shift(routine: Routine, j: int) -> float:
    """Return this shift's usual weekly level if it is unlike other days', as at a weekend, or else NaN."""
    shift, first, mean = routine.hour // _SHIFT % SHIFTS, routine.hour % HOURS // _SHIFT * _SHIFT, 0.0
    for hour in range(first, first + _SHIFT):
        mean += routine.day[hour, j] / _SHIFT
    weekly, has_lower, has_higher = whole(routine.week[shift, j]), False, False
    # It is odd if it lies more than half way from this shift's mean to the usual day's lowest or highest.
    for hour in range(first, first + HOURS):
        halfway = (routine.day[hour % HOURS, j] + mean) / 2
        has_lower, has_higher = has_lower | (halfway <= weekly), has_higher | (halfway >= weekly)
        if has_lower and has_higher:
            return math.nan
    return weekly if routine.weeks[shift] else math.nan


@inlined
def _judge_shift(routine: Routine, intake: Intake, learns: bool, features: Array) -> None:
    shift = routine.hour // _SHIFT % SHIFTS
    known = routine.weeks[shift] > 0
    routine.weeks[shift] = weeks = min(routine.weeks[shift] + 1, _MOST_WEEKS)
    for j in range(len(routine.total)):
        change = routine.shift_total[j] / routine.shift_hours - whole(routine.week[shift, j])
        if known and intake.trust[j]:
            features[table.WEEK_RESIDUAL, j] = change
        if learns or not known:
            routine.week[shift, j] = halve(whole(routine.week[shift, j]) + change / weeks)
