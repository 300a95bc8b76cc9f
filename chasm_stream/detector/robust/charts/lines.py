"""The scores that can raise an alarm, each with a threshold of its own."""

from typing import NamedTuple

CHARTS = ("spectrum", "operator", "covariance", "level")
CHART_OF_KIND = tuple(map(CHARTS.index, ("operator", "covariance", "level")))


class Line(NamedTuple):
    name: str
    chart: str
    share: float  # of the false alarms


LINES = (
    Line("spectrum", "spectrum", 2.0),
    Line("operator, slow", "operator", 3.0),
    Line("operator, fast", "operator", 3.0),
    Line("operator, older lags", "operator", 1.0),
    Line("correlation", "covariance", 0.5),
    Line("correlation of a pair", "covariance", 0.5),
    Line("volatility rise", "covariance", 0.4),
    Line("volatility fall", "covariance", 0.4),
    Line("volatility rise in a channel", "covariance", 0.5),
    Line("volatility fall in a channel", "covariance", 0.5),
    Line("level", "level", 0.5),
    Line("level of a channel", "level", 0.5),
)

(
    SPECTRUM,
    SLOW_OPERATOR,
    FAST_OPERATOR,
    OLDER_OPERATOR,
    CORRELATION,
    PAIR_CORRELATION,
    VOLATILITY_RISE,
    VOLATILITY_FALL,
    CHANNEL_VOLATILITY_RISE,
    CHANNEL_VOLATILITY_FALL,
    LEVEL,
    CHANNEL_LEVEL,
) = range(len(LINES))
