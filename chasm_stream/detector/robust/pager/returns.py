"""Remember how a channel was before a fault that is accepted, so that the fault's end doesn't page."""

import math

from chasm_stream.detector.channel import LEVEL, NOISE, STUCK
from chasm_stream.detector.episodes.faults import ABSENT, LASTING, first_spare
from chasm_stream.detector.memory.features.table import VOLATILITY
from chasm_stream.detector.memory.usual import usual_range
from chasm_stream.detector.robust.alarms import report
from chasm_stream.detector.robust.alarms.figures import usual_noise, usual_reading
from chasm_stream.detector.robust.alarms.latest_rows import AFTER, BEFORE, LEAST_ROWS, latest_figure
from chasm_stream.detector.robust.pager.signs import shift_size
from chasm_stream.detector.robust.preparation.history import TRACEABLE, to_step
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.jit import inlined

_HOME = 0.25  # A return is complete when less than this share of the way is left.
_CHANGED = 2.0  # Noise has changed if it has grown or shrunk by this factor.
_LARGEST = 1e37


@inlined
def note_former(key: RobustKey, slot: int) -> None:
    """A page is written from few rows. Only now is it clear whether the level or the noise has changed."""
    faults = key.faults
    measure, before = STUCK if faults.measure[slot] == ABSENT else faults.measure[slot], faults.before[slot]
    if measure != STUCK and slot < first_spare(faults):
        lowest, highest = usual_range(key.memory, VOLATILITY, slot)
        usual = to_step(key.history, slot, math.exp((lowest + highest) / 2))
        noise = before if measure == NOISE and math.isnan(usual) else usual
        now = latest_figure(key.history, key.progress.observations, NOISE, slot, slot, TRACEABLE)
        is_noisy = noise < _LARGEST and (measure == NOISE or abs(math.log(now / noise)) > math.log(_CHANGED))
        if is_noisy and not faults.former_noise[slot]:
            faults.former_noise[slot] = noise
        # Noise can hide a shift, which then shows when both end.
        if is_noisy or (measure != LEVEL and shift_size(key, slot) > 0):
            measure, before = LEVEL, usual_reading(key, slot)
    # After several steps, a return to any of their levels is on the way back to the first.
    is_first = faults.former_measure[slot] != measure + 1
    if measure < LASTING and is_first and math.isfinite(before):
        faults.former_measure[slot], faults.former[slot] = measure + 1, before


@inlined
def is_return(key: RobustKey, slot: int, measure: int, before: float, after: float) -> bool:
    """Whether a channel moves towards how it was. A return that is complete is then forgotten.

    A channel that sticks is calm, but it has returned only if it had no noise at that level before.
    """
    faults, latest, is_watched = key.faults, key.latest, slot < first_spare(key.faults)
    former_measure, former = faults.former_measure[slot] - 1, faults.former[slot]
    if is_watched and key.report.channels[0, report.MEASURE] == STUCK:
        is_home = abs(key.report.channels[0, report.AFTER] - former) < _HOME * usual_noise(key, slot)
        return bool(is_home and former_measure == LEVEL and not faults.former_noise[slot])
    if is_watched and faults.former_noise[slot] and _is_return_of_noise(key, slot, measure):
        return True
    left = (after - former) / (before - former)
    if former_measure == STUCK and is_watched:
        left = 1.0 if latest.noise[BEFORE, slot] > usual_noise(key, slot) / 2 else 0.0
    elif former_measure != measure:
        return False
    elif measure == LEVEL and is_watched:
        # A slow feature sees a return so late that the rows before it are back as well.
        noise = faults.former_noise[slot] or min(latest.noise[BEFORE, slot], latest.noise[AFTER, slot])
        left = 0.0 if abs(after - former) < 2 * noise else left
    if abs(left) < _HOME:
        faults.former_measure[slot] = 0
    return bool(-_HOME < left < 1 - _HOME)


@inlined
def _is_return_of_noise(key: RobustKey, j: int, measure: int) -> bool:
    """The correlations may come back with the noise, and be noticed first. A shift may be a new fault."""
    former, latest = key.faults.former_noise[j], key.latest
    before, after = latest.noise[BEFORE, j] - former, latest.noise[AFTER, j] - former
    left = after / before if abs(before) > 2 * _HOME * former else math.nan
    if measure == NOISE and abs(after) < 2 * _HOME * former:
        left = 0.0
    if key.memory.baselines.wanders[j]:
        # A price is always shifting, so that counts only if it is what the report is about.
        has_enough_rows = latest.length - latest.cuts[AFTER] >= LEAST_ROWS
        is_shift = key.report.channels[0, report.MEASURE] == LEVEL and not (has_enough_rows and left < _HOME)
    else:
        is_shift = measure == LEVEL or shift_size(key, j) > 0.5
    if not is_shift and abs(left) < _HOME:
        key.faults.former_noise[j] = 0
    return bool(not is_shift and -_HOME < left < 1 - _HOME)
