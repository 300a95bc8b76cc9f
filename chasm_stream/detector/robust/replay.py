"""Go over a key's history again: to learn a new model from it, or to diagnose an alarm."""

from chasm_stream.detector.numerics.vectors import clear
from chasm_stream.detector.robust.alarms.diagnosis import close_up, keep_row
from chasm_stream.detector.robust.charts.panel import reset_charts
from chasm_stream.detector.robust.charts.tolerance import take_in_waiting
from chasm_stream.detector.robust.model.autoregression import reset_model
from chasm_stream.detector.robust.observe import INSPECT, RELEARN, observe
from chasm_stream.detector.robust.preparation.channels import measure
from chasm_stream.detector.robust.preparation.differencing import MOST_REVIEWS, review_differencing
from chasm_stream.detector.robust.preparation.history import HISTORY, TRACEABLE, recall
from chasm_stream.detector.robust.preparation.transients import transient_rows
from chasm_stream.detector.robust.state import CALM_STEPS, MOST_SETTLINGS, RobustKey
from chasm_stream.detector.runtime.jit import inlined, seldom

_PHASES, _STEPS_A_PHASE = 17, 23
_REVIEWS_KEPT = 3  # whether a channel wanders tends to outlast a change


@seldom
def review(key: RobustKey) -> None:
    """Choose which channels to difference, and learn from the history if no model fits that choice."""
    channels, rows = key.channels, min(key.age, HISTORY)
    recall(key.history, key.progress.observations, rows)
    unsettled = transient_rows(channels, key.history, rows) if key.settlings else 0
    if unsettled:
        key.settlings -= 1
        key.age -= unsettled
        return
    key.settlings = 0

    changed = review_differencing(key.differencing, channels, key.history, rows)
    key.next_review = key.age + _steps_between_reviews(key)
    if changed or not key.has_model:
        measure(channels, key.history, rows)
        reset_model(key.model)
        reset_charts(key.charts)
        clear(key.modes.spectrum.eigenvalues)
        key.has_model, key.progress.armed, key.calm, key.outliers = True, False, CALM_STEPS, 0.0
        key.next_refresh = key.jump_due = key.postponements = 0
        for i in range(rows):
            _replay(key, i, rows, RELEARN)
        take_in_waiting(key.charts.tolerance)


@inlined
def _steps_between_reviews(key: RobustKey) -> int:
    """Keys that started together would stall a worker together, so the late digits of the noise part them."""
    if key.differencing.reviews < MOST_REVIEWS:
        return HISTORY
    phase = int(1000 * min(abs(key.charts.usual_noise), 1e6)) % _PHASES
    return HISTORY * MOST_REVIEWS + (phase - _PHASES // 2) * _STEPS_A_PHASE


@seldom
def diagnose(key: RobustKey) -> None:
    key.diagnosis.length = rows = min(key.age, TRACEABLE)
    recall(key.history, key.progress.observations, rows)
    for i in range(rows):
        key.diagnosis.rows[rows - 1 - i, 0] = 0.0
        if _replay(key, i, rows, INSPECT):
            keep_row(key.diagnosis, rows - 1 - i, key.model)
    close_up(key.diagnosis, key.model)


@inlined
def _replay(key: RobustKey, i: int, rows: int, purpose: int) -> bool:
    if i * len(key.model.residual) <= len(key.model.lags):  # the first rows only fill the lags
        key.broken = True
    gap = i == 0 or key.history.window_gaps[i] == 1
    return observe(key, key.history.window[i], gap, key.progress.observations - rows + i + 1, purpose)


@seldom
def restart(key: RobustKey, changed_rows: int) -> None:
    """Learn a new model. The rows since the change count towards the next grace period."""
    key.age = min(changed_rows, key.grace // 2)
    key.has_model = key.progress.armed = 0
    key.settlings = MOST_SETTLINGS
    key.differencing.reviews = min(key.differencing.reviews, _REVIEWS_KEPT)
