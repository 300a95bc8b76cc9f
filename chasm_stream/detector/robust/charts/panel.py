"""Run every chart on a whitened observation."""

import math

from chasm_stream.detector.numerics.vectors import clear, copy, dot
from chasm_stream.detector.robust.charts import lines
from chasm_stream.detector.robust.charts.mean_chart import MeanChart, reset_mean_chart, update_mean_chart
from chasm_stream.detector.robust.charts.normal_score import normal_score
from chasm_stream.detector.robust.charts.product_charts import (
    CorrelationChart,
    OperatorChart,
    reset_correlation_chart,
    reset_operator_chart,
    update_correlation_chart,
    update_operator_chart,
)
from chasm_stream.detector.robust.charts.spectrum_chart import (
    SpectrumChart,
    reset_spectrum_chart,
    update_spectrum_chart,
)
from chasm_stream.detector.robust.charts.tolerance import BLOCK, Tolerance, close_block, restart_tolerance
from chasm_stream.detector.robust.model.autoregression import Model
from chasm_stream.detector.robust.model.modes import Modes
from chasm_stream.detector.runtime.fields import Array, Block, count, part, scratch, setting, state
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom

PRODUCT_LINES = lines.CORRELATION + 1
"""The tolerance follows these first lines, and then each signal of the mean charts."""

_DRIFT_RATE = 0.08  # quick enough to follow a new level before the operator charts add it up
_TAIL_MARGIN, _HEAVY, _HEAVIEST = 0.65, 1.7, 2.0  # thresholds rise by the first for each unit past the second
_YOUTH_PENALTY, _GUESS_PENALTY = 8.0, 10.0  # what the errors of a young or guessed model add to a score
# Squared lengths, for each channel and overall, at which a vector is cut: about its 1-in-10 tail.
_LONGEST_RESIDUAL, _LONGEST_REGRESSOR, _SPARE_LENGTH = 2.0, 3.0, 2.0
_OWN_SIZE_CHANNELS, _MOST_USUAL = 1.5, 0.75  # the share of the usual noise in a row's variance, and its most
# The spreads of Gaussian signals, less a margin, so that a lucky start doesn't make a chart too keen.
_LOUDNESS_SPREAD, _CHANNEL_LOUDNESS_SPREAD, _RESIDUAL_SPREAD = 0.95, 0.65, 0.7
_CUSHION, _SIZE_RATE = 0.4, 0.2  # added to a mean square before its log; and how fast a hush removes that


class Charts(Block):
    noise_memory: float = setting()
    usual_level: float = setting()  # of the dynamics lines; the tolerance gives way above it
    steps: int = count()
    usual_noise: float = state()  # the mean of |e|² for each live channel
    drift: Array = state("width", dtype="f4")  # the recent mean of x̃
    recent_size: Array = state("channels_and_all", dtype="f4")  # the recent mean of |ẽ|
    spectrum: SpectrumChart = part(SpectrumChart)
    slow_operator: OperatorChart = part(OperatorChart, regressors="dim")
    fast_operator: OperatorChart = part(OperatorChart, regressors="dim")
    older_operator: OperatorChart = part(OperatorChart, regressors="older_width")  # lags after the first
    correlation: CorrelationChart = part(CorrelationChart)
    volatility: MeanChart = part(MeanChart, signals=1)
    channel_volatility: MeanChart = part(MeanChart, signals="dim")
    level: MeanChart = part(MeanChart, signals="dim")
    tolerance: Tolerance = part(Tolerance)

    scores: Array = scratch("lines")
    d2: float = scratch()
    d2_freedom: int = scratch(dtype="i8")
    e: Array = scratch("dim")
    x: Array = scratch("width")


def chart_sizes(dim: int, width: int) -> dict[str, int]:
    return {
        "lines": len(lines.LINES),
        "scores": PRODUCT_LINES + 1 + 2 * dim,
        "older_width": width - dim,
        "pairs": dim * (dim - 1) // 2,
        "channels_and_all": dim + 1,
    }


def configure_charts(charts: Charts, watches_volatility: bool) -> None:
    """Set the rates. The table of thresholds must be simulated again if they change."""
    # Where volatility is no news, the dynamics charts follow it closely so as not to report it.
    charts.noise_memory = 1000 if watches_volatility else 25
    # They also tolerate misfit sooner: from their level on a Gaussian key, which falls with its width.
    charts.usual_level = 1.0 if watches_volatility else min(1.0, (1 / len(charts.e)) ** 0.2)
    # Each chart remembers about 1/α rows: some 30, and 12 for large changes of the operator.
    alphas = [0.04, 0.03, 0.08, 0.03, 0.035]
    charts.spectrum.alpha, charts.slow_operator.alpha, charts.fast_operator.alpha = alphas[:3]
    charts.older_operator.alpha, charts.correlation.alpha = alphas[3:]
    for chart, alpha, head_start, memory, youth in (
        (charts.volatility, 0.05, 4, 300, 70),
        (charts.channel_volatility, 0.05, 10, 300, 70),
        (charts.level, 0.04, 150, 350, 190),
    ):
        chart.alpha, chart.head_start, chart.memory, chart.youth = alpha, head_start, memory, youth
        chart.first_score = len(alphas)
        alphas += [alpha] * len(chart.signals)
    charts.tolerance.memory[:] = [1 / alpha for alpha in alphas]


@seldom
def reset_charts(charts: Charts) -> None:
    charts.steps = 0
    charts.usual_noise = 1.0
    clear(charts.drift)
    for j in range(len(charts.recent_size)):
        charts.recent_size[j] = 1.0
    reset_spectrum_chart(charts.spectrum)
    reset_operator_chart(charts.slow_operator)
    reset_operator_chart(charts.fast_operator)
    reset_operator_chart(charts.older_operator)
    reset_correlation_chart(charts.correlation)
    reset_mean_chart(charts.volatility)
    reset_mean_chart(charts.channel_volatility)
    reset_mean_chart(charts.level)
    restart_tolerance(charts.tolerance)


@kernel
def update_charts(charts: Charts, model: Model, modes: Modes, trust: float) -> None:
    """Leave a score for each line in `scores`. `trust` is how fast the charts may get used to this row."""
    dim = len(charts.e)
    _shorten(charts.e, model.residual, _LONGEST_RESIDUAL * max(model.freedom, 1) + _SPARE_LENGTH)
    for first in range(0, len(charts.x), dim):
        _shorten(
            charts.x[first : first + dim],
            model.regressors[first : first + dim],
            _LONGEST_REGRESSOR * dim + _SPARE_LENGTH,
        )
    # Without its drift, x̃ doesn't turn a change of level into one of dynamics.
    for j in range(len(charts.x)):
        charts.x[j] -= charts.drift[j]
        charts.drift[j] += _DRIFT_RATE * charts.x[j]
    charts.steps += 1
    _update_product_charts(charts, model, modes)
    _update_volatility_charts(charts, model, trust)
    _update_level_chart(charts, model, trust)
    _allow_for_heavy_tails(charts, model.freedom)
    if charts.steps % BLOCK == 0:
        close_block(charts.tolerance)


@inlined
def _shorten(target: Array, vector: Array, squared_length: float) -> None:
    """Copy a vector, shrunk if need be, so that no single outlier can raise an alarm."""
    length = dot(vector, vector)
    factor = math.sqrt(squared_length / length) if length > squared_length else 1.0
    for i in range(len(target)):
        target[i] = factor * vector[i]


@kernel
def _update_product_charts(charts: Charts, model: Model, modes: Modes) -> None:
    e, x, scores, freedom = charts.e, charts.x, charts.scores, model.freedom
    size = dot(e, e) / max(freedom, 1)
    charts.usual_noise += (size - charts.usual_noise) / min(charts.steps + 10, charts.noise_memory)
    # The more channels, the better a row's own size tells its variance.
    noise = size + min(_OWN_SIZE_CHANNELS / max(freedom, 1), _MOST_USUAL) * (charts.usual_noise - size)

    d2, d2_freedom = update_spectrum_chart(charts.spectrum, modes, e, x, noise)
    charts.d2, charts.d2_freedom = d2, max(d2_freedom, 1)
    scores[lines.SPECTRUM] = normal_score(d2 / charts.d2_freedom, charts.d2_freedom)
    scores[lines.SLOW_OPERATOR] = update_operator_chart(charts.slow_operator, e, x, noise, freedom)
    scores[lines.FAST_OPERATOR] = update_operator_chart(charts.fast_operator, e, x, noise, freedom)
    scores[lines.OLDER_OPERATOR] = update_operator_chart(
        charts.older_operator, e, x[len(e) :], noise, freedom
    )
    scores[lines.CORRELATION], pair = update_correlation_chart(charts.correlation, e, freedom)
    scores[lines.PAIR_CORRELATION] = pair * charts.tolerance.allowance[lines.CORRELATION]
    for line in range(PRODUCT_LINES):
        usual = 1.0 if line == lines.CORRELATION else charts.usual_level
        charts.tolerance.gathering[line] += 2 * max(scores[line], 0.0) ** 2 / usual
        scores[line] *= charts.tolerance.allowance[line]
    # A wide model that is young, or was learned from guesses, has small errors that these lines add up.
    youth = len(model.row) / model.rows
    penalty = youth * (_YOUTH_PENALTY * youth + _GUESS_PENALTY * model.guessed / model.rows)
    for line in range(lines.SLOW_OPERATOR, lines.PAIR_CORRELATION + 1):
        scores[line] -= penalty


@kernel
def _update_volatility_charts(charts: Charts, model: Model, trust: float) -> None:
    overall, each, scores, dim = charts.volatility, charts.channel_volatility, charts.scores, len(charts.e)
    freedom, live = max(model.freedom, 1), model.live[len(model.row) - dim :]

    overall.signals[0] = overall.centre[0]
    if model.freedom or model.surprise:
        overall.signals[0] = _loudness(charts, dim, model.surprise, freedom)
    least_spread = _LOUDNESS_SPREAD / math.sqrt(freedom + 1)
    _, rise, fall = update_mean_chart(overall, charts.tolerance, least_spread, charts.steps, trust)
    scores[lines.VOLATILITY_RISE], scores[lines.VOLATILITY_FALL] = rise, fall

    for j in range(dim):
        residual = model.residual[j]
        each.signals[j] = (
            _loudness(charts, j, residual * residual, 1) if live[j] or residual else each.centre[j]
        )
    _, rise, fall = update_mean_chart(each, charts.tolerance, _CHANNEL_LOUDNESS_SPREAD, charts.steps, trust)
    scores[lines.CHANNEL_VOLATILITY_RISE], scores[lines.CHANNEL_VOLATILITY_FALL] = rise, fall


@inlined
def _loudness(charts: Charts, signal: int, mean_square: float, freedom: int) -> float:
    """The log of a mean square, cushioned against a chance zero but not against a lasting hush."""
    recent = charts.recent_size[signal]
    charts.recent_size[signal] += (
        _SIZE_RATE * (min(math.sqrt(mean_square), 2 * recent + 0.1, 10.0) - recent) + 1e-7
    )
    cushion = _CUSHION / freedom * min((3 + 14 / freedom) * recent * recent, 1.0)
    return math.log(mean_square + cushion)


@inlined
def _update_level_chart(charts: Charts, model: Model, trust: float) -> None:
    copy(charts.level.signals, charts.e)
    freedom = max(model.freedom, 1)
    overall, rise, fall = update_mean_chart(
        charts.level, charts.tolerance, _RESIDUAL_SPREAD, charts.steps, trust
    )
    charts.scores[lines.LEVEL] = normal_score(overall / freedom, freedom)
    charts.scores[lines.CHANNEL_LEVEL] = max(rise, fall)


@inlined
def _allow_for_heavy_tails(charts: Charts, freedom: int) -> None:
    """Where many channels are loud together, fewer rows carry the model than the thresholds assume."""
    times_gaussian = charts.volatility.spread[0] * math.sqrt((freedom + 1) / 2)
    margin = _TAIL_MARGIN * min(max(times_gaussian - _HEAVY, 0.0), _HEAVIEST)
    for line in range(len(charts.scores)):
        charts.scores[line] -= margin
