"""Keys that start together: how long they hold the loop, and the pages of other keys meanwhile."""

import time

import numpy as np

from benchmarks.worker.latency import of_worker
from benchmarks.worker.live import Load, pages_under_load
from benchmarks.worker.load import Noise
from benchmarks.worker.meter import on_same_input, reading

_KEYS, _RATE, _OTHERS_RATE = 100_000, 50_000, 10_000
_HEAD_START = 10
# By a key's steps.
_PHASES = {"Admitted": (0, 16), "Learning": (16, 75), "First models": (75, 110)}


def start_together(new_input, weather):
    others = Load(weather, _OTHERS_RATE)
    of_worker(new_input(), others)  # a broker that has just started is slow
    print(f"{_KEYS:,} keys at {_RATE:,} events a second, beside `weather` at {_OTHERS_RATE:,}\n")
    print("| | Longest hold, ms | Most CPU in one, ms | Pages | Slowest page, ms |\n" + "|---" * 5 + "|")
    phases = [_HEAD_START + np.array(steps) * _KEYS / _RATE for steps in _PHASES.values()]
    crowd = Load(Noise(_KEYS, weather.channels, prefix="crowd"), _RATE, _HEAD_START)
    for name, figures in zip(_PHASES, run(new_input(), [others, crowd], phases), strict=True):
        print(f"| {name} | {' | '.join(f'{each:,.0f}' for each in figures)} |")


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
