"""Time from producing an event to a read_committed reader seeing its page, against a transactional echo."""

import subprocess
import sys

import numpy as np
import orjson

from benchmarks.worker.live import Load, pages_under_load
from benchmarks.worker.meter import on_same_input, spread
from benchmarks.worker.throughput import PEERS

_RATE = 50_000
# In the first seconds keys are young, and page several times as often.
_WARM_UP_SECONDS, _SECONDS = 8, 32


def of_worker(empty, load, code=None, **settings):
    with on_same_input(empty, **settings) as deployment:
        return pages_under_load(deployment, [load], _SECONDS, deployment.start(cwd=code).wait_until_ready())


def of_echo(empty, load, pages):
    """It copies the very events on which the worker paged."""
    kafka, marks = empty.kafka, empty.folder / "marks.json"
    marks.write_bytes(orjson.dumps([page[:2] for page in pages]))
    kafka.create_topic(empty.alarm_topic, len(kafka.partitions(empty.input)))
    command = [sys.executable, PEERS, "echo", kafka.bootstrap_servers, empty.input, empty.alarm_topic, marks]
    with subprocess.Popen(command) as process:
        try:
            return pages_under_load(empty, [load], _SECONDS)
        finally:
            process.kill()


def delays_of_a_round(new_input, load, code):
    """Releases page on different events, so each has an echo of its own."""
    plain = of_worker(new_input(), load, code)
    echo = of_echo(new_input(), load, plain)
    runs = echo, plain, of_worker(new_input(), load, code, checkpoint_interval=0.001)
    assert len(set(map(len, runs))) == 1, f"they differ: {[len(pages) for pages in runs]} pages"
    return [[page.delay_ms for page in pages if page.second >= _WARM_UP_SECONDS] for pages in runs]


def against_echo(new_input, repeats, versions, weather):
    load = Load(weather, _RATE)
    # A broker that has just started is slow at transactions, which would count against the first contender.
    of_worker(new_input(), load, checkpoint_interval=0.001)
    rounds = [[delays_of_a_round(new_input, load, code) for code in versions] for _ in range(repeats)]
    print(f"At {_RATE:,} events a second of `weather`\n")
    print("| | Pages a round | Median ms | 99th percentile ms | Against the echo |\n" + "|---" * 5 + "|")
    for version, its_rounds in zip(("Release", "Now"), zip(*rounds, strict=True), strict=True):
        delays = np.array(its_rounds).swapaxes(0, 1)
        tails = np.percentile(delays, 99, axis=2)
        names = f"{version}: echo", f"{version}: worker", f"{version}: worker, always in a checkpoint round"
        for name, own, tail in zip(names, delays, tails, strict=True):
            ratio = spread(tail / tails[0], ".1f", "×")
            print(f"| {name} | {own.shape[1]} | {np.median(own):.0f} | {spread(tail, '.0f')} | {ratio} |")
