"""Readings of running workers, from their own metrics."""

import os
import re
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import numpy as np

from tests.support.deployment import Deployment

_SAMPLE = re.compile(r"^(\w+) (\S+)$", re.MULTILINE)
_EVENTS = "chasm_events_total"


@contextmanager
def on_same_input(filled, **settings):
    """A new deployment with default settings."""
    with Deployment(filled.kafka, filled.folder, filled.input) as deployment:
        del deployment.settings["commit_interval"], deployment.settings["kafka"]
        deployment.settings |= {"incident_topic": f"{deployment.group}.incidents"} | settings
        yield deployment


def reading(*workers):
    totals = {"wall": time.monotonic()}
    for worker in workers:
        assert worker.running, worker.log.read_text()[-3000:]
        for name, value in _SAMPLE.findall(worker.get("/metrics")[1]):
            totals[name] = totals.get(name, 0) + float(value)
    return totals


def reading_at(events, *workers):
    """A scrape costs the worker some 20 ms, so they are spaced out while the goal is far."""
    first = now = reading(*workers)
    while (done := now.get(_EVENTS, 0)) < events:
        pace = (done - first.get(_EVENTS, 0)) / (now["wall"] - first["wall"] or 1)
        time.sleep(min(max((events - done) / 2 / pace, 0.5), 5) if pace else 0.5)
        now = reading(*workers)
    return now


def cpu_times(process):
    """User and system seconds of all its threads so far. Unlike a scrape, asking costs it nothing."""
    ticks = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return np.array(ticks, np.int64) / os.sysconf("SC_CLK_TCK")


def cost(before, after):
    """CPU and wall microseconds an event."""
    events = after[_EVENTS] - before[_EVENTS]
    return tuple(
        (after[name] - before[name]) / events * 1e6 for name in ("process_cpu_seconds_total", "wall")
    )


def measure(filled, events, workers=1, code=None, **settings):
    """The cost of the middle of the input, where keys are armed and no worker has run dry."""
    with on_same_input(filled, **settings) as deployment:
        running = [deployment.start(cwd=code) for _ in range(workers)]
        for worker in running:
            worker.wait_for(lambda w=worker: reading(w).get(_EVENTS), "it is at work")
        return cost(reading_at(0.2 * events, *running), reading_at(0.85 * events, *running))


def spread(rounds, form, unit=""):
    """The median of a figure over the rounds, and its range."""
    return f"{median(rounds):{form}}{unit} ({min(rounds):{form}} to {max(rounds):{form}})"


def in_turns(repeats, versions, figures_of):
    """By figure, version and round. The machine's speed swings, so only figures of one round compare."""
    return np.array([[figures_of(code) for code in versions] for _ in range(repeats)]).T


def print_against_release(unit, names, figures):
    print(f"| {unit} | Release | Now | Ratio |\n|---|---|---|---|")
    for name, (before, now) in zip(names, figures, strict=True):
        print(f"| {name} | {median(before):.1f} | {median(now):.1f} | {spread(now / before, '.2f')} |")
