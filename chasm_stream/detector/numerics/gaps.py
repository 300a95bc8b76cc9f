"""The one rule for a gap: a pause of more than `max_gap` or, by default, of ten usual steps.

A pace is any record with the fields of PACE. Times are nanoseconds.
"""

import math
from typing import Any

from chasm_stream.detector.runtime.jit import kernel

PACE = [("usual_step", "<f8"), ("last_step", "<f8")]  # both 0 until the time has moved once
AUTOMATIC = 0.0
UNKNOWN_GAP = -1
STEPS_IN_A_GAP = 10
REMEMBERED_STEPS = 16

# Producers that stamp a burst as they send it pause for milliseconds, which says nothing about the data.
_SHORTEST_AUTOMATIC_GAP = 1e9
_MOST_RATIO_OF_LIKE_STEPS = 1.5


@kernel
def longest_pause(pace: Any, max_gap: float) -> float:
    if max_gap != AUTOMATIC:
        return max_gap
    if pace.usual_step == 0:
        return math.inf
    return max(STEPS_IN_A_GAP * float(pace.usual_step), _SHORTEST_AUTOMATIC_GAP)


@kernel
def take_step(pace: Any, step: float, max_gap: float) -> bool:
    """Learn from the time between two rows, which must be positive, and return whether it is a gap."""
    is_gap: bool = step > longest_pause(pace, max_gap)
    longest = longest_pause(pace, AUTOMATIC)
    shorter, longer = min(step, pace.last_step), max(step, pace.last_step)
    if pace.usual_step == 0 or (step > longest and longer <= _MOST_RATIO_OF_LIKE_STEPS * shorter):
        # Two like pauses in a row are a new pace.
        pace.usual_step = step
    else:
        # Capped, so that a weekend barely moves the usual step while an irregular slower pace soon does.
        pace.usual_step += (min(step, longest) - pace.usual_step) / REMEMBERED_STEPS
    pace.last_step = step
    return is_gap
