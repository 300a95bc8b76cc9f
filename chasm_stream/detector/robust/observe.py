"""Take one observation through a key's model and charts."""

import math

from chasm_stream.detector.robust.charts.jumps import JUMP_ROWS
from chasm_stream.detector.robust.charts.panel import update_charts
from chasm_stream.detector.robust.model.autoregression import (
    assemble_row,
    forget_lags,
    is_settled,
    learn_row,
    shift_lags,
    whiten,
)
from chasm_stream.detector.robust.model.imputation import fill_with_centre, impute
from chasm_stream.detector.robust.model.modes import refresh_modes
from chasm_stream.detector.robust.preparation.channels import transform
from chasm_stream.detector.robust.state import CALM_STEPS, RobustKey
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import inlined, kernel

LIVE, RELEARN, INSPECT = range(3)
"""Why an observation is taken: it is new, it is replayed for a new model, or it is replayed to diagnose."""

SUSPICIOUS = 0.8
"""This near to an alarm, learning slows down so as not to absorb the change."""

_WARY_TRUST = 0.2

_SOONEST_REFRESH, _LATEST_REFRESH = 32, 256  # rows; modes move as the model gains a quarter more of them
_OUTLIER, _OUTLIER_ALONE = 5, 25  # a surprise beyond 5 + 25 / channels: over five deviations in just one
_KEPT, _NEWEST = 0.9, 0.1  # the share of outliers is that of about ten rows


@kernel
def observe(key: RobustKey, values: Array, gap: bool, index: int, purpose: int) -> bool:
    """Whiten an observation, chart it and learn it. Returns whether there was anything to whiten."""
    model = key.model
    if not _is_transition(key, values, gap, index, purpose):
        shift_lags(model)
        return False
    missing = assemble_row(model, key.channels.rounding)
    shift_lags(model)
    if not is_settled(model):
        fill_with_centre(model)
        model.guessed += missing > 0
        learn_row(model, 1.0)
        return False
    if missing:
        impute(key.imputation, model, key.channels, index)
    whiten(model)
    if purpose == INSPECT:
        return True

    if model.rows >= key.next_refresh:
        refresh_modes(key.modes, model)
        key.next_refresh = model.rows + min(max(model.rows // 4, _SOONEST_REFRESH), _LATEST_REFRESH)
    trust = _WARY_TRUST if key.progress.armed and key.progress.nearness > SUSPICIOUS else 1.0
    update_charts(key.charts, model, key.modes, trust)
    learn_row(model, trust * model.weight)
    if _note_outlier(key):
        _set_aside(key)
        key.jump_due = key.age + JUMP_ROWS - 1 if purpose == LIVE else 0
    return True


@inlined
def _is_transition(key: RobustKey, values: Array, gap: bool, index: int, purpose: int) -> bool:
    """Transform the values into the model's observation, and say whether it follows on from the lags."""
    observation, present = key.model.observation, 0
    transform(key.channels, values, gap, index, observation)
    for j in range(len(observation)):
        if purpose == RELEARN and abs(observation[j]) > key.channels.reach[j]:
            observation[j] = math.nan
        present += not math.isnan(observation[j])
    if gap:
        forget_lags(key.model)
    follows_on = present > 0 and not gap and not key.broken
    key.broken = False
    return follows_on


@inlined
def _note_outlier(key: RobustKey) -> bool:
    """Returns whether the observation is a lone outlier."""
    is_outlier = key.model.surprise > _OUTLIER + _OUTLIER_ALONE / max(key.model.freedom, 1)
    is_lone = is_outlier and key.calm == CALM_STEPS
    key.outliers = _KEPT * key.outliers + _NEWEST * is_outlier if is_outlier or key.outliers > 1e-9 else 0.0
    key.calm = 0 if is_outlier else min(key.calm + 1, CALM_STEPS)
    return is_lone


@inlined
def _set_aside(key: RobustKey) -> None:
    """Keep the observation out of the lags, where a spike would spoil the next predictions too."""
    key.broken = True
    for j in range(len(key.model.observation)):
        key.model.lags[j] = key.channels.previous[j] = math.nan
