"""Fleets of keys, cut from real feeds or recorded as they are, and their notices."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.paging.trials import load
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.feeds.events import Events, Floats, Ints
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.incidents.notice import Notice, notice_of
from chasm_stream.streams.backtest import Backtest

HOUR = 3600 * 10**9
WEEK = 168 * HOUR
START = int(np.datetime64("2025-01-06", "ns").astype(np.int64))
WEEKS, SHOCKED, GROSS = 10, 60, 5
_FAULT_HOURS, _SHOCK_SIZE, _GROSS_SIZE = 12, 8, 30  # the sizes are standard deviations


class Key(NamedTuple):
    name: str
    times: Ints
    values: Floats


class Planted(NamedTuple):
    keys: list[Key]
    faults: dict[str, int]  # when each gross fault begins; the first is three hours into the shock
    shocked: set[str]
    shock_time: int


def cut(data: Path, seed: int, count: int, minutes: int) -> Planted:
    """Each key is one to three channels of a feed, from a random row on, with a row every `minutes`."""
    rng, rows = np.random.default_rng(seed), WEEKS * 168 * 60 // minutes
    feeds = [load(path)[0] for path in sorted(data.glob("feeds/ordinary/*.csv.gz"))]
    feeds = [feed[:, np.nanstd(feed, axis=0) > 0] for feed in feeds if len(feed) >= rows]
    times, keys = START + np.arange(rows) * (minutes * HOUR // 60), []
    while len(keys) < count:
        feed = feeds[rng.integers(len(feeds))]
        channels = rng.choice(feed.shape[1], min(rng.integers(1, 4), feed.shape[1]), replace=False)
        values = feed[rng.integers(len(feed) - rows + 1) :][:rows, channels].copy()
        if np.nanstd(values[:, 0]) > 0:
            keys.append(Key(f"key-{len(keys):04}", times, values))

    def shift(key: Key, time: int, size: float) -> None:
        during = (time <= times) & (times < time + _FAULT_HOURS * HOUR)
        key.values[during, 0] += size * np.nanstd(key.values[:, 0])

    shock_time, *others = (START + int(h) * HOUR for h in rng.integers(3 * 168, WEEKS * 168 - 48, GROSS))
    chosen = [keys[number] for number in rng.permutation(count)]
    faults = dict(zip((key.name for key in chosen), [shock_time + 3 * HOUR, *others], strict=False))
    for key in chosen[:GROSS]:
        shift(key, faults[key.name], _GROSS_SIZE)
    for key in (shocked := chosen[GROSS : GROSS + SHOCKED]):
        shift(key, shock_time, _SHOCK_SIZE)
    return Planted(keys, faults, {key.name for key in shocked}, shock_time)


def recorded(folder: Path) -> Iterator[Key]:
    """A file for each key, or if there is only one, a column for each."""
    paths = sorted(folder.glob("*.csv.gz"))
    for path in paths:
        values, times = load(path)
        assert times is not None
        stamps = times.astype("datetime64[ns]").astype(np.int64)
        if len(paths) > 1:
            yield Key(path.name.partition(".")[0], stamps, values)
        else:
            yield from (Key(f"column-{j + 1}", stamps, values[:, [j]]) for j in range(values.shape[1]))


def notices_of(keys: Iterable[Key]) -> list[Notice]:
    backtest, notices = Backtest(FeedSettings(), DetectorSettings(), "fleet"), []
    for name, times, values in keys:
        rows = len(times)
        layouts, zeros = [values.shape[1]], np.zeros(rows, np.int64)
        events = Events(
            np.arange(1, rows + 1), [name.encode()] * rows, times, zeros == 0, layouts, zeros, values
        )
        applied, records = backtest.apply(events)
        notices += map(notice_of, applied.findings, records)
    return notices
