"""Every feature. To add one, add its line here, compute it, and fit the weights again."""

from typing import NamedTuple

from chasm_stream.detector import channel

BLOCK = 8
"""Rows that are described together. They must fit in `runtime.lanes`."""

SHORT, MEDIUM, LONG = 3, 10, 32
"""Windows of the exponential means, in values of the feature."""

EARLIER_ROWS, STATE, ANCHOR, LAST_HOUR = range(4)
"""What a page compares a channel with."""

OWN, PEERS, KEY = range(3)
"""What a feature is computed from: its channel, that against the others, or the whole key."""


class Feature(NamedTuple):
    name: str
    measure: int  # which of an alarm's figures tells of it
    window: int = 1
    scope: int = OWN
    has_units: bool = False  # the channel's; other features are logarithms or ratios
    is_standardised: bool = False  # it is zero unless something is wrong, and needs no range to be learned
    reference: int = EARLIER_ROWS
    remark: str = ""

    @property
    def is_sided(self) -> bool:
        """Which way a level goes depends on the channel's units, so it must not matter."""
        return self.measure != channel.LEVEL

    @property
    def is_of_level(self) -> bool:
        """Whether it tells where a channel is, and not how it moves."""
        is_of_step = self.name in ("forecast error", "jump", "step across a gap")
        return self.measure == channel.LEVEL and not is_of_step


FEATURES: list[Feature] = []


def _add(*given: object, **named: object) -> int:
    FEATURES.append(Feature(*given, **named))  # type: ignore[arg-type]
    return len(FEATURES) - 1


_LEVEL, _NOISE, _CORRELATION, _MEMORY = channel.LEVEL, channel.NOISE, channel.CORRELATION, channel.MEMORY
_IN_STATE = {"reference": STATE, "remark": "that is unusual in this state"}
_NEW_STATE = {"is_standardised": True, "reference": STATE, "remark": "the key is in none of its usual states"}
_WORN = {"is_standardised": True, "remark": "it has drifted there slowly"}
_HOURLY = {"has_units": True, "reference": LAST_HOUR}

# At every row: rows.py
LEVEL = _add("level", _LEVEL, has_units=True)
FORECAST_ERROR = _add("forecast error", _LEVEL, has_units=True)
JUMP = _add("jump", _LEVEL)
GAP_STEP = _add("step across a gap", _LEVEL, has_units=True)
# At every block: blocks.py, states.py and wear.py
PEER_RESIDUAL = _add("peer residual", _LEVEL, 1, PEERS, True, remark="the others don't account for it")
VOLATILITY = _add("volatility", _NOISE)
RUN_LENGTH = _add("run length", _NOISE)
MEAN_LEVEL = _add("mean level", _LEVEL, SHORT, has_units=True)
SPIKES = _add("spikes", _NOISE, remark="it has far more spikes than usual")
LONG_VOLATILITY = _add("long volatility", _NOISE, MEDIUM)
OWN_VOLATILITY = _add("idiosyncratic volatility", _NOISE, SHORT, PEERS)
SPREAD = _add("spread", _NOISE, LONG, remark="its slow swings changed in size")
AUTOCORRELATION = _add("autocorrelation", _MEMORY, LONG)
LATE_AUTOCORRELATION = _add("late autocorrelation", _MEMORY, MEDIUM, remark="its rhythm changed")
PEER_CORRELATION = _add("peer correlation", _CORRELATION, LONG, PEERS)
MISFIT = _add("CHASM's residuals and D²", _NOISE, scope=KEY)
STATE_LEVEL = _add("level in state", _LEVEL, SHORT, **_IN_STATE)
STATE_VOLATILITY = _add("volatility in state", _NOISE, SHORT, **_IN_STATE)
STATE_CORRELATION = _add("peer correlation in state", _CORRELATION, SHORT, PEERS)
NOVEL_LEVEL = _add("level of no state", _LEVEL, **_NEW_STATE)
NOVEL_VOLATILITY = _add("volatility of no state", _NOISE, **_NEW_STATE)
LEVEL_DRIFT = _add("level drift", _LEVEL, reference=ANCHOR, **_WORN)
VOLATILITY_DRIFT = _add("volatility drift", _NOISE, **_WORN)
# At every hour of event time: routine.py
HOUR_RESIDUAL = _add("hourly residual", _LEVEL, **_HOURLY, remark="that is unusual at this hour")
DAY_MISFIT = _add("daily misfit", _LEVEL, **_HOURLY, remark="it has left its daily routine")
WEEK_RESIDUAL = _add("weekly residual", _LEVEL, has_units=True, remark="it has left its weekly routine")

FIRST_OF_BLOCK, FIRST_OF_HOUR, COUNT = PEER_RESIDUAL, HOUR_RESIDUAL, len(FEATURES)
