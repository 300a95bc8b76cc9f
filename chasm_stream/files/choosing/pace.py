"""Signs in the pace of a sample's rows that `resample` is wanted."""

from collections import Counter
from itertools import pairwise

import numpy as np

from chasm_stream.feeds.events import Events
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.times import NO_TIME, SECOND
from chasm_stream.files.choosing.sample import FIRST_ROWS
from chasm_stream.files.options import Say

_DURATIONS = {"d": 86_400.0, "h": 3600.0, "m": 60.0, "s": 1.0, "ms": 0.001}
_ROUND_SECONDS = (1, 5, 10, 30, 60, 300, 900, 3600, 6 * 3600, 86_400)
_FEWEST_FOR_BURSTS, _FEWEST_FOR_A_RATE = 20, 50
_BURST_SECONDS = 0.1
_IRREGULAR = 2.5  # the ratio of the steps' quartiles; it is 4.8 for arrivals at random


def pace_hints(sample: Events, settings: FeedSettings, say: Say) -> None:
    first = sample.take(np.flatnonzero(sample.times[:FIRST_ROWS] != NO_TIME))
    is_resampled = any(its.resample for its in settings.under_each_rule())
    if len(first) and not is_resampled and (hint := _joining_hint(first) or _filling_hint(first)):
        say(hint)


def _joining_hint(events: Events) -> str | None:
    """A report that comes as several messages, each with one fresh reading, isn't several observations."""
    rows = sorted(np.flatnonzero(events.widths > 1), key=events.keys.__getitem__)
    pairs = [(i, j) for i, j in pairwise(rows) if events.keys[i] == events.keys[j]]
    if len(pairs) < _FEWEST_FOR_BURSTS:
        return None
    before, now = map(events.take, np.array(pairs).T)
    steps = np.maximum(np.abs(now.times / SECOND - before.times / SECOND), 1e-4)
    present = np.isfinite(now.values).sum(axis=1) / now.widths
    fresh = (np.isfinite(now.values) & (now.values != before.values)).sum(axis=1) / now.widths
    ordered = np.sort(steps)
    cut = int(np.argmax((ordered[1:] / ordered[:-1])[len(steps) // 4 : -8])) + len(steps) // 4
    if ordered[cut + 1] > 10 * ordered[cut] and fresh[steps <= ordered[cut]].mean() < 0.6:
        interval = np.median(ordered[cut + 1 :])
        cause = "rows come in bursts, in which most readings are absent or repeated"
    elif present.max() < 1 and present.mean() <= 0.5:
        interval = np.minimum(steps, ordered[-8]).mean() / max(present.mean(), 0.01)
        cause = "no row has all the channels"
    else:
        return None
    return (
        f"{cause}, which can hide changes or cause false alarms; --resample {_duration(interval)} joins them"
    )


def _filling_hint(events: Events) -> str | None:
    """Where rows come whenever something happens, their absence is news that no row carries."""
    ((key, count),) = Counter(events.keys).most_common(1)
    if count < _FEWEST_FOR_A_RATE:
        return None
    own = [i for i in np.argsort(events.times, kind="stable") if events.keys[i] == key]
    short, usual, long = np.quantile(np.diff(events.times[own] / SECOND), [0.25, 0.5, 0.75])
    # Kafka timestamps that are close together show only how the producer sends.
    if usual <= (0 if events.has_own_time.all() else _BURST_SECONDS) or long < _IRREGULAR * short:
        return None
    moves = np.fmax.reduce(np.abs(np.diff(events.values[own], axis=0)), axis=1)
    least, typical = np.quantile(np.nan_to_num(moves), [0.05, 0.5])
    if least > typical / 2 > 0:
        cause = "rows seem to be sent only when a reading changes, so one that stays wrong would go unseen"
        return f"{cause}; --resample {_round_duration(short)} --fill hold watches it in between"
    cause = "rows come at irregular times, and only their readings are watched"
    options = f"--resample {_round_duration(10 * usual)} --aggregate count --fill zero"
    return f"{cause}; to page when their rate changes, use {options}"


def _round_duration(seconds: float) -> str:
    return _duration(min(_ROUND_SECONDS, key=lambda each: abs(np.log(each / max(seconds, 1)))))


def _duration(seconds: float) -> str:
    unit = next((unit for unit, size in _DURATIONS.items() if seconds > 0.98 * size), "ms")
    return f"{float(f'{seconds / _DURATIONS[unit]:.2g}'):g}{unit}"
