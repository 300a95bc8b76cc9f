"""The latest observations, kept to learn a model from and to say when a change began."""

import math

from chasm_stream.detector.numerics.readings import usable
from chasm_stream.detector.runtime.fields import Array, Block, count, scratch, setting, state
from chasm_stream.detector.runtime.jit import inlined, kernel

HISTORY = 100
TRACEABLE = 64
"""The start of a change is sought among this many of the latest rows."""


class History(Block):
    """A ring. It holds steps between values, which unlike the values lose nothing in single precision."""

    logged: Array = setting("dim", dtype="i1")
    # A channel that was found to be a price at this reading is kept as base · (1 + log(reading / base)).
    # Near that reading the two scales are the same, so all that the key has learned still holds.
    base: Array = state("dim", dtype="f4")
    latest: Array = state("dim")
    steps: Array = state(HISTORY, "dim", dtype="f4", may_be_missing=True)
    times: Array = state(TRACEABLE, dtype="i8")
    gaps: Array = count(HISTORY, most=1, dtype="i1")
    current: Array = scratch("dim")
    window: Array = scratch(HISTORY, "dim")  # oldest first
    window_gaps: Array = scratch(HISTORY, dtype="i1")


@inlined
def record(history: History, index: int, x: Array, time: int, gap: bool) -> bool:
    """Keep an observation and leave it in `current`. Returns whether any channel had a value."""
    place, any_value = index % HISTORY, False
    history.times[index % TRACEABLE], history.gaps[place] = time, gap
    for j in range(len(x)):
        value = usable(x[j])
        if history.logged[j]:
            value = math.log(value) if value > 0 else math.nan
        elif history.base[j]:
            value = history.base[j] * (1 + math.log(value / history.base[j])) if value > 0 else math.nan
        history.current[j] = value
        history.steps[place, j] = value - history.latest[j]
        if not math.isnan(value):
            history.latest[j], any_value = value, True
    return any_value


@inlined
def is_relative(history: History, j: int) -> bool:
    return bool(history.logged[j] or history.base[j])


@inlined
def to_reading(history: History, j: int, value: float) -> float:
    """Convert a value from the scale on which its channel is kept to the channel's own units."""
    base: float = history.base[j] * 1.0
    if base:
        return base * math.exp(min(value / base - 1, 600.0))
    return math.exp(min(value, 700.0)) if history.logged[j] else value


@inlined
def to_step(history: History, j: int, step: float) -> float:
    """A price's step is given as a return."""
    return step / float(history.base[j]) if history.base[j] else step


@kernel
def recall(history: History, observations: int, rows: int) -> None:
    """Put the last `rows` observations at the start of the window."""
    for i in range(rows):
        history.window_gaps[i] = history.gaps[(observations - rows + i) % HISTORY]
    for j in range(len(history.latest)):
        value, place = history.latest[j], observations % HISTORY
        for i in range(rows - 1, -1, -1):
            place = (place or HISTORY) - 1
            step = history.steps[place, j]
            history.window[i, j] = math.nan if math.isnan(step) else value
            value -= 0.0 if math.isnan(step) else step
