"""Algorithm 1, one observation at a time."""

import math

from chasm_stream.detector.numerics.readings import usable
from chasm_stream.detector.numerics.regression import forget_all, learn
from chasm_stream.detector.numerics.spectrum import follow_spectrum
from chasm_stream.detector.numerics.vectors import clear, copy
from chasm_stream.detector.paper.mewma import reset_mewma, update_mewma
from chasm_stream.detector.paper.state import RECENT, PaperKey
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.handles import opener
from chasm_stream.detector.runtime.jit import entry_point, inlined, kernel, seldom
from chasm_stream.detector.runtime.progress import current_d2, report

_ROUNDING = 1e-24
_open = opener(PaperKey)


@entry_point
def run(
    addresses: Array,
    shared: Array,
    table: Array,
    values: Array,
    times: Array,
    gaps: Array,
    d2: Array,
    trace: Array,
    start: int,
) -> int:
    """Apply observations from `start` on, and stop at the first that alarms. Returns where it stopped."""
    for i in range(start, len(addresses)):
        key = _open(addresses[i], shared, table)
        alarmed = _step(key, values[i], times[i], gaps[i] > 0)
        d2[i] = current_d2(key.progress)
        if len(trace) and key.progress.armed:
            trace[i, 0, 0], trace[i, 0, 1] = key.progress.d2, key.threshold
        if alarmed:
            return i
    return len(addresses)


@entry_point
def read_status(addresses: Array, shared: Array, table: Array, status: Array) -> None:
    for i in range(len(addresses)):
        report(_open(addresses[i], shared, table).progress, status[i])


@kernel
def _step(key: PaperKey, x: Array, time: int, gap: bool) -> bool:
    progress, spectrum = key.progress, key.spectrum
    key.onset.times[progress.observations % RECENT] = time
    progress.observations += 1
    if key.age == 0:
        _restart(key)
    if not _estimate_dynamics(key, x, gap) or key.age < key.warm_start:
        return False

    follow_spectrum(spectrum, key.regression, 0, len(key.lags))
    if key.age == key.warm_start:
        return False
    for i in range(len(key.velocity)):
        key.velocity[i] = spectrum.eigenvalues[i] - spectrum.previous[i]
    d2, freedom = update_mewma(key.mewma, key.velocity)
    if not math.isfinite(d2):
        key.age = progress.armed = 0
        return False

    if d2 <= freedom or key.age <= key.grace:
        _mark_onset(key)
    progress.armed = key.age > key.grace
    progress.d2, progress.d2_threshold, progress.nearness = d2, key.threshold, d2 / key.threshold
    return key.age > key.grace and d2 > key.threshold


@kernel
def _estimate_dynamics(key: PaperKey, x: Array, gap: bool) -> bool:
    """Learn the transition to x, if there is one. None spans a gap or an incomplete observation."""
    lags, row, dim = key.lags, key.row, len(x)
    for i in range(dim):
        if math.isnan(usable(x[i])):
            key.known_lags = 0
            return False
    if gap:
        key.known_lags = 0
    key.age += 1
    is_transition = key.known_lags * dim == len(lags)
    copy(row[: len(lags)], lags)
    copy(row[len(lags) :], x)
    if is_transition:
        for j in range(len(lags)):
            key.energy[j] = key.rho * key.energy[j] + lags[j] * lags[j]
            key.regression.noise_floor[j] = _ROUNDING * key.energy[j] + 1e-200
        learn(key.regression, row, 1.0, key.rho)
    else:
        key.known_lags += 1
    copy(lags[:dim], x)
    copy(lags[dim:], row)
    return is_transition


@inlined
def _mark_onset(key: PaperKey) -> None:
    key.onset.index = key.progress.observations
    copy(key.onset.eigenvalues, key.spectrum.eigenvalues)
    for j in range(len(key.lags)):
        copy(key.onset.operator[j], key.spectrum.operator[j])


@seldom
def _restart(key: PaperKey) -> None:
    key.known_lags = 0
    forget_all(key.regression)
    clear(key.energy)
    clear(key.spectrum.eigenvalues)
    reset_mewma(key.mewma)
