"""CPU time of gathering siblings and judging them, against the size of their group.

python -m benchmarks.siblings
"""

import time

import numpy as np

from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.feeds.events import Events
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.streams.backtest import Backtest
from chasm_stream.together.gathering import Together
from chasm_stream.together.rows import events_of

SIZES, INTERVALS, BATCH, ROUNDS = (100, 1000, 10_000), 200, 5000, 3
FEED, DETECTOR = FeedSettings(resample=60, siblings=("k*",)), DetectorSettings()


def fleet(size: int) -> Events:
    """Members of different sizes follow one cycle, and each sends at its own second of every minute."""
    rng, minutes = np.random.default_rng(0), np.arange(INTERVALS)
    values = np.outer(2 + np.sin(minutes / 10), rng.uniform(1, 10, size))
    values *= rng.normal(1, 0.02, values.shape)
    times = (1_700_000_040 + 60 * minutes[:, None] + np.sort(rng.integers(0, 60, size))).ravel() * 10**9
    keys = [b"k%d" % number for number in range(size)] * INTERVALS
    return events_of(keys, times, np.arange(len(keys)), ("power",), values.reshape(-1, 1))


def seconds_for(events: Events) -> tuple[float, float, int]:
    """Of gathering and of all, and then the bytes of the group's state."""
    together, backtest, gathering, whole = Together(FEED, DETECTOR), Backtest(FEED, DETECTOR, ""), 0.0, 0.0
    for first in range(0, len(events), BATCH):
        batch = events.take(np.arange(first, min(first + BATCH, len(events))))
        start = time.process_time()
        rows = together.add(batch).events
        gathering += time.process_time() - start
        backtest.apply(rows)
        whole += time.process_time() - start
    return gathering, whole, len(together.dump())


if __name__ == "__main__":
    fleets = [fleet(size) for size in SIZES]
    seconds_for(fleets[0])
    spent = np.median([[seconds_for(events) for events in fleets] for _ in range(ROUNDS)], axis=0)
    print("| Siblings | Gathering, µs a reading | With detection | Bytes a member |\n|---|---|---|---|")
    for size, (gathering, whole, state) in zip(SIZES, spent, strict=True):
        each = 1e6 / (size * INTERVALS)
        print(f"| {size:,} | {gathering * each:.2f} | {whole * each:.2f} | {state / size:.0f} |")
    gathering, whole, _ = spent[-1] / spent[-2]
    print(f"\nTen times the siblings cost {gathering:.1f} times as much, or {whole:.1f} with detection.")
