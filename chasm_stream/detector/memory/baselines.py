"""The range that each feature keeps to, and how far outside it the feature lies.

Each limit is a streaming quantile of the feature's block maxima, one from each epoch. A fault that has come
once or twice hardly moves it, and one that comes in more than its share of the epochs becomes usual.
"""

import math

from chasm_stream.detector.memory.features.table import COUNT, FIRST_OF_BLOCK, SHORT
from chasm_stream.detector.memory.halves import halve, whole
from chasm_stream.detector.runtime.fields import Array, Block, count, setting, state
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom

EPOCHS = 250
"""A baseline remembers about this many epochs."""

_TAIL = 0.015  # the share of epochs that go beyond a limit
RECURRING = 2 * _TAIL
_GAIN = 4.0  # a limit moves by at most this many widths, over the number of epochs
_FAR = 0.25  # widths from a limit, at which a maximum is no near miss
_IDLE = 127  # epochs far within a limit, after which it has been left behind
_YOUTH = 32.0  # epochs after which a baseline is half trusted
_PRICE_HASTE = 6.0  # times sooner for a price's steps, since it has no states or seasons yet to be seen
NO_MAXIMUM = -362  # -1e38 as a half: that of an epoch without values
_LARGEST = 1e37


class Baselines(Block):
    """Side 0 is for the feature and side 1 for its negative, so that both have upper limits."""

    window: Array = setting(COUNT, dtype="i8")
    slack: Array = setting(COUNT)  # added to the range's width, so that a narrow one isn't brittle
    has_units: Array = setting(COUNT, dtype="i1")  # then the slack is in the channel's typical steps
    is_sided: Array = setting(COUNT, dtype="i1")  # a fall weighs differently from a rise
    is_standardised: Array = setting(COUNT, dtype="i1")
    is_of_level: Array = setting(COUNT, dtype="i1")
    scope: Array = setting(COUNT, dtype="i1")

    wanders: Array = count("dim", most=1, dtype="i1")  # like a price, so that its level is no evidence
    value: Array = state(COUNT, "dim", dtype="f4")  # the mean over the window
    values_seen: Array = count(COUNT, "dim", most=127, dtype="i1")  # up to the window
    epochs: Array = count(COUNT, "dim", most=EPOCHS, dtype="u1")
    limit: Array = state(2, COUNT, "dim", dtype="f4")
    maximum: Array = state(2, COUNT, "dim", dtype="i2")  # of this epoch, beyond the limit, as a half
    # Recent epochs that went far beyond the limit; without any, minus those in a row that stayed far within.
    far: Array = state(2, COUNT, "dim", dtype="i1")


@kernel
def observe(baselines: Baselines, features: Array, first: int, end: int, units: Array) -> bool:
    """Take in those of some features that aren't missing. Returns whether any is out of range.

    The features become their means, or NaN if they don't count yet.
    """
    dim = len(units)
    for f in range(first, end):
        window, seen = baselines.window[f], baselines.values_seen[f]
        means, own = baselines.value[f], features[f]
        for j in range(dim):
            value = own[j]
            if not abs(value) < _LARGEST:
                own[j] = math.nan
            elif seen[j] < window:
                _warm_up(baselines, f, j, value)
                own[j] = math.nan
            elif window == 1:
                means[j] = value
            else:
                # Bounded, or a short, wild incident would linger in a long window.
                reach = width(baselines, f, j, units) if baselines.epochs[f, j] else _LARGEST
                means[j] = own[j] = means[j] + min(max(value - means[j], -reach), reach) / window
    return _raise_maxima(baselines, features, first * dim, end * dim)


@inlined
def _raise_maxima(baselines: Baselines, features: Array, first: int, end: int) -> bool:
    """This is one flat loop without branches, so it is vectorised. A branch would be mispredicted."""
    values, outside = features.flat, 0
    for side in range(2):
        sign, limit, maximum = 1.0 - 2 * side, baselines.limit[side].flat, baselines.maximum[side].flat
        for i in range(first, end):
            beyond, highest = sign * values[i] - limit[i], maximum[i]
            outside += beyond > 0
            maximum[i] = halve(beyond) if beyond > whole(highest) else highest
    return outside > 0


@seldom
def _warm_up(baselines: Baselines, f: int, j: int, value: float) -> None:
    baselines.values_seen[f, j] = seen = baselines.values_seen[f, j] + 1
    baselines.value[f, j] = mean = baselines.value[f, j] + (value - baselines.value[f, j]) / seen
    for side in range(2):
        baselines.limit[side, f, j] = 0.0 if baselines.is_standardised[f] else -mean if side else mean
        baselines.maximum[side, f, j] = NO_MAXIMUM


@inlined
def width(baselines: Baselines, f: int, j: int, units: Array) -> float:
    span = max(float(baselines.limit[0, f, j]) + baselines.limit[1, f, j], 0.0)
    return float(span + baselines.slack[f] * (SHORT * units[j] if baselines.has_units[f] else 1.0) + 1e-30)


@inlined
def is_outside(baselines: Baselines, f: int, j: int) -> bool:
    value, limit = baselines.value[f, j], baselines.limit
    return bool(max(value - limit[0, f, j], -value - limit[1, f, j]) > 0)


@inlined
def excess(baselines: Baselines, f: int, j: int) -> tuple[int, float]:
    """The nearer side, and how far the feature is beyond its limit there."""
    value = float(baselines.value[f, j])
    above, below = value - baselines.limit[0, f, j], -value - baselines.limit[1, f, j]
    return (0, above) if above >= below else (1, below)


@inlined
def trust(baselines: Baselines, f: int, j: int) -> float:
    epochs = float(baselines.epochs[f, j])
    if baselines.wanders[j] and f < FIRST_OF_BLOCK:
        epochs = min(_PRICE_HASTE * epochs, EPOCHS)
    return epochs / (epochs + _YOUTH / (SHORT if baselines.is_standardised[f] else 1))


@inlined
def recentre(baselines: Baselines, f: int, j: int) -> None:
    middle = (baselines.limit[0, f, j] - baselines.limit[1, f, j]) / 2
    baselines.value[f, j] = 0.0 if baselines.is_standardised[f] else middle


@inlined
def hold(baselines: Baselines, f: int, j: int) -> None:
    """Count a feature's present value in this epoch, however long ago it came."""
    for side in range(2):
        beyond = (1.0 - 2 * side) * baselines.value[f, j] - baselines.limit[side, f, j]
        baselines.maximum[side, f, j] = halve(max(whole(baselines.maximum[side, f, j]), beyond))


@seldom
def close_epoch(baselines: Baselines, j: int, units: Array, number: int, is_new_usual: bool) -> None:
    """If the channel's epoch `is_new_usual`, the ranges take in all of it."""
    is_ageing = number > EPOCHS and number % EPOCHS == 0
    for f in range(COUNT):
        if baselines.values_seen[f, j] and baselines.maximum[0, f, j] != NO_MAXIMUM:
            baselines.epochs[f, j] = min(baselines.epochs[f, j] + 1, EPOCHS)
            span = width(baselines, f, j, units)
            for side in range(2):
                beyond = whole(baselines.maximum[side, f, j])
                baselines.maximum[side, f, j] = NO_MAXIMUM
                baselines.far[side, f, j] >>= baselines.far[side, f, j] > 0 and is_ageing
                move = _move(baselines, side, f, j, beyond, span)
                if baselines.is_standardised[f]:
                    move = min(move, 0.0)
                move = max(move, beyond) if is_new_usual else move
                if abs(baselines.limit[side, f, j] + move) < _LARGEST:
                    baselines.limit[side, f, j] += move


@inlined
def _move(baselines: Baselines, side: int, f: int, j: int, beyond: float, span: float) -> float:
    """Robbins and Monro's step towards the quantile. It is lengthened when the counts show it to be far."""
    epochs, far = baselines.epochs[f, j], int(baselines.far[side, f, j])
    if epochs == 1:
        return beyond
    step = _GAIN * span / epochs
    if beyond > max(step, _FAR * span):
        far = min(max(far, 0) + 1, _IDLE)
        if far > 1 + RECURRING * epochs:
            step = _GAIN * span
            far >>= beyond < step
    elif far <= 0:
        far = max(far - 1, -_IDLE) if beyond < -_FAR * span else 0
    baselines.far[side, f, j] = far
    # An inward move is bounded, or one wild epoch could pull this limit past the opposite one.
    return min(beyond, step) if beyond > 0 else _TAIL * max(beyond, -span if far == -_IDLE else -step)


@seldom
def forget_baselines(baselines: Baselines, j: int) -> None:
    for f in range(COUNT):
        baselines.values_seen[f, j] = baselines.epochs[f, j] = 0
