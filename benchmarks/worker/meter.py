"""Readings of running workers, from their own metrics."""

import re
import time
from contextlib import contextmanager

from tests.support.deployment import Deployment

_SAMPLE = re.compile(r"^(\w+) (\S+)$", re.MULTILINE)


@contextmanager
def on_same_input(filled, **settings):
    """A new deployment with default settings."""
    with Deployment(filled.kafka, filled.folder, filled.input) as deployment:
        del deployment.settings["commit_interval"], deployment.settings["kafka"]
        deployment.settings |= settings
        yield deployment


def reading(*workers):
    totals = {"wall": time.monotonic()}
    for worker in workers:
        assert worker.running, worker.log.read_text()[-3000:]
        for name, value in _SAMPLE.findall(worker.get("/metrics")[1]):
            totals[name] = totals.get(name, 0) + float(value)
    return totals


def reading_at(events, *workers):
    while (now := reading(*workers)).get("chasm_events_total", 0) < events:
        time.sleep(0.5)
    return now


def cost(before, after):
    """CPU and wall microseconds an event."""
    events = after["chasm_events_total"] - before["chasm_events_total"]
    return tuple(
        (after[name] - before[name]) / events * 1e6 for name in ("process_cpu_seconds_total", "wall")
    )


def measure(filled, events, workers=1, **settings):
    """The cost of the middle of the input, where keys are armed and no worker has run dry."""
    with on_same_input(filled, **settings) as deployment:
        running = [deployment.start() for _ in range(workers)]
        for worker in running:
            worker.wait_for(lambda w=worker: reading(w).get("chasm_events_total"), "it is at work")
        return cost(reading_at(0.2 * events, *running), reading_at(0.85 * events, *running))
