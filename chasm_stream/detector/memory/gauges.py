"""Everything that the long memory scores: over what window, how far it must stray, and what that means."""

from functools import cache, partial
from typing import Literal, NamedTuple

from chasm_stream.detector.channel import Measure
from chasm_stream.detector.memory import routine, traits
from chasm_stream.detector.settings import Kind

BRIEF, SHORT, LONG, LONGEST = range(4)
WINDOW_ROWS = (8, 32, 128, 400)

OVERALL, STATE, ANCHOR, LAST_HOUR = range(4)
"""What a page says that a gauge expected: the earlier rows or the key's mean, or what one part remembers."""

KIND_OF_MEASURE: dict[Measure, Kind] = {
    "level": "level",
    "noise": "covariance",
    "correlation": "covariance",
    "memory": "dynamics",
}

Scope = Literal["own", "shared", "all"]
"""A channel by itself, a channel against the others, or the mean over all channels."""


class Gauge(NamedTuple):
    """`above` and `below` are the distances from the usual range, in its widths, that score 1. Zero is never.

    They were set so that no gauge takes much more than its share of the pages on real feeds.
    """

    name: str
    trait: int = 0
    above: float = 0.0
    below: float = 0.0
    measure: Measure = "level"
    scope: Scope = "own"
    window: int = LONGEST
    slack: float = 1.0  # added to the width, in the trait's units, so that clean noise never pages
    in_steps: bool = False  # the slack is in the channel's usual steps
    rate: float = 0.0  # for a trait that doesn't come once a block
    youth: float = 0.0  # the epochs after which its range is half trusted, if not the window's
    remark: str = ""
    baseline: int = OVERALL


_APART = "the other channels don't account for it"
_IN_STATE = "that is unusual in this state"
_SLOWLY = "it has drifted there slowly"
_AT_THIS_HOUR = "that is unusual at this hour"
_TOGETHER = "many channels jumped together"

# Levels have the channel's units, so their slack is in its steps. States are matched once in four blocks.
_level = partial(Gauge, measure="level", slack=3, in_steps=True)
_in_state = partial(Gauge, window=LONG, slack=0.7, rate=0.25, remark=_IN_STATE)
_hourly = partial(_level, scope="own", window=LONGEST, rate=1, youth=1.5, baseline=LAST_HOUR)
_wear = partial(Gauge, remark=_SLOWLY)
_stranger = partial(Gauge, window=LONG, remark="the key is in none of its usual states", baseline=STATE)

# The jump comes first, since it is also scored between blocks. Gauges of all channels come last.
ROW_GAUGES = (
    Gauge("jump", traits.JUMP, 0.62, 0, "level", "own", BRIEF, slack=2),
    _level("level", traits.LEVEL, 1.4, 1.4, scope="own", window=SHORT),
    _level("brief level apart", traits.LEVEL_APART, 1.0, 1.0, scope="shared", window=BRIEF, remark=_APART),
    _level("level apart", traits.LEVEL_APART, 1.3, 1.3, scope="shared", window=LONGEST, remark=_APART),
    Gauge("tide", traits.TIDE, 1.25, 0.75, "noise", "own", LONGEST, remark="its slow swings changed in size"),
    Gauge("own noise", traits.OWN_NOISE, 0.78, 0.62, "noise", "shared", SHORT),
    Gauge("noise apart", traits.NOISE_APART, 0.65, 0.65, "noise", "shared", LONG),
    Gauge("repeats", traits.REPEATS, 0.41, 0.53, "noise", "own", LONG, remark="its rate of repeats changed"),
    Gauge("next echo", traits.NEXT_ECHO, 0.47, 0.47, "memory", "own", LONGEST, 1.3),
    Gauge("late echo", traits.LATE_ECHO, 0.35, 0.35, "memory", "own", LONG, 1.5, remark="its rhythm changed"),
    Gauge("coupling", traits.COUPLING, 0.41, 0.29, "correlation", "shared", LONG, 1.5),
    _in_state("state level", traits.STATE_LEVEL, 1.0, 1.0, "level", "own", slack=2, baseline=STATE),
    _in_state("state noise", traits.STATE_NOISE, 0.76, 0.76, "noise", "own", baseline=STATE),
    _in_state("state echo", traits.STATE_ECHO, 0.7, 0.7, "memory", "own"),
    _in_state("state coupling", traits.STATE_COUPLING, 0.55, 0.55, "correlation", "shared"),
    Gauge("jolt", traits.JOLT, 0.1, 0, "level", "all", SHORT, 0.5, remark=_TOGETHER),
    Gauge("jolts", traits.JOLT, 0.0625, 0, "level", "all", LONG, 0.5, remark=_TOGETHER),
    Gauge("noise of all", traits.OWN_NOISE, 0.26, 0.21, "noise", "all", SHORT, 0.5),
)
HOUR_GAUGES = (
    _hourly("hour", routine.HOUR_LEVEL, 1.3, 1.3, window=LONG, slack=1, rate=0.5, remark=_AT_THIS_HOUR),
    _hourly("day", routine.DAY_MISFIT, 1.25, 0, slack=0.5, remark="it has left its daily routine"),
    _hourly(
        "week",
        routine.WEEK_LEVEL,
        1.0,
        1.0,
        youth=7,
        remark="it has left its weekly routine",
        baseline=OVERALL,
    ),
)
WEAR_GAUGES = (
    _wear("level wear", above=3.5, measure="level", baseline=ANCHOR),
    _wear("state level wear", above=3.2, measure="level", baseline=STATE),
    _wear("noise wear", above=3.3, measure="noise"),
    _wear("state noise wear", above=3.0, measure="noise", baseline=STATE),
)
STRANGER_GAUGES = (_stranger("strange level", measure="level"), _stranger("strange noise", measure="noise"))
GAUGES = ROW_GAUGES + HOUR_GAUGES + WEAR_GAUGES + STRANGER_GAUGES


@cache
def placed(gauges: tuple[Gauge, ...], dim: int) -> list[tuple[Gauge, int]]:
    """Each gauge with its channel, in the order of the state's arrays. Channel `dim` is all of them."""
    return [(gauge, j) for gauge in gauges for j in ([dim] if gauge.scope == "all" else range(dim))]
