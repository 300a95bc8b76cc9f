"""Keys that start together: how long they hold the loop, and the pages of other keys meanwhile."""

import time

import numpy as np

from benchmarks.worker.latency import of_worker
from benchmarks.worker.live import Load, pages_under_load
from benchmarks.worker.load import Noise
from benchmarks.worker.meter import on_same_input, reading

_KEYS, _OTHERS_RATE = 100_000, 10_000
_HEAD_START = 10
# For each rate, the phases by a key's steps.
_RUNS = {
    20_000: {"Admitted": (0, 3)},
    50_000: {"Admitted": (0, 10), "Learning": (10, 75), "First models": (75, 110)},
}


def start_together(new_input, weather):
    others = Load(weather, _OTHERS_RATE)
    of_worker(new_input(), others)  # a broker that has just started is slow
    print(f"{_KEYS:,} keys, beside `weather` at {_OTHERS_RATE:,} events a second\n")
    print("| Events a second | | Longest hold, ms | Most CPU in one, ms | Pages | Slowest page, ms |")
    print("|---" * 6 + "|")
    for rate, steps in _RUNS.items():
        phases = {name: _HEAD_START + np.array(span) * _KEYS / rate for name, span in steps.items()}
        crowd = Load(Noise(_KEYS, weather.channels, prefix="crowd"), rate, _HEAD_START)
        for name, figures in zip(phases, run(new_input(), [others, crowd], phases.values()), strict=True):
            print(f"| {rate:,} | {name} | {' | '.join(f'{each:,.0f}' for each in figures)} |", flush=True)


def run(empty, loads, phases):
    seconds = int(max(stop for _, stop in phases))
    with on_same_input(empty, max_state_bytes="2GiB") as deployment:
        worker = deployment.start("benchmarks.worker.timed_worker").wait_until_ready()
        began = time.time()
        pages = pages_under_load(deployment, loads, seconds, worker)
        holds, end = worker.events("loop_held"), reading(worker)
    assert end["chasm_keys"] == sum(load.feed.keys for load in loads)
    for start, stop in phases:
        # A worker that is behind goes on after the last event was sent.
        own = [hold for hold in holds if start <= min(hold["at"] - began, seconds - 1) < stop]
        longest, busiest = (max((hold[unit] for hold in own), default=0) for unit in ("ms", "cpu_ms"))
        delays = [page.delay_ms for page in pages if start <= page.second < stop]
        yield longest, busiest, len(delays), max(delays, default=np.nan)
