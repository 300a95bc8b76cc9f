"""The console on long topics, alone and beside a busy worker: python -m benchmarks.console"""

import hashlib
import json
import re
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

import click
import numpy as np

from benchmarks.worker.load import Noise, fill
from benchmarks.worker.meter import cost, reading, reading_at
from chasm_stream.feeds.times import SECOND, time_text
from tests.console.support import EPOCH, pump_events, pump_readings
from tests.support.console import ConsoleProcess, readings_in, request
from tests.support.deployment import Deployment
from tests.support.kafka import Cluster

PARTITIONS = 4


def write_alarms(deployment, model, count, keys, steps):
    """Copies of a worker's alarm, at true offsets of the input. Half are pages, and those are returned."""
    random, pages = np.random.default_rng(0), []
    first_steps = {}
    for number, messages in enumerate(first_messages(deployment, keys)):
        first_steps |= {key: (number, place, len(messages)) for place, key in enumerate(messages)}
    alarms = []
    for number, step in enumerate(np.sort(random.integers(300, steps, count)).tolist()):
        key = f"key-{random.integers(keys)}"
        partition, place, stride = first_steps[key]
        start = step - int(random.integers(5, 60))
        alarm = model | {
            "id": hashlib.sha256(b"%d" % number).hexdigest()[:32],
            "key": key,
            "index": step,
            "time": time_text((EPOCH + step) * SECOND),
            "severity": ("critical", "info")[number % 2],
            "start": {"index": start, "time": time_text((EPOCH + start) * SECOND)},
            "source": {"topic": deployment.input, "partition": partition, "offset": step * stride + place},
        }
        alarms.append((key, json.dumps(alarm, separators=(",", ":")).encode()))
        pages += [alarm["id"]] * (number % 2 == 0)
    deployment.send(alarms, deployment.alarm_topic)
    return pages


def first_messages(deployment, keys):
    """The keys of each partition, in the order in which they take turns."""
    with Deployment(deployment.kafka, deployment.folder) as sample:
        sample.create_input(PARTITIONS)
        fill(sample, Noise(keys), keys)
        messages = sample.read(sample.input)
    return [[m.key().decode() for m in messages if m.partition() == number] for number in range(PARTITIONS)]


def model_alarm(kafka, folder):
    with Deployment(kafka, folder) as small:
        small.create_input(1)
        small.send(pump_events({"pump": pump_readings(0, 700, fault_at=600)}))
        small.run_to_end()
        return small.alarms()[-1]


def timed(console, path):
    began = time.monotonic()
    response = request(console.port, path)
    assert response.status == 200, response.text
    return time.monotonic() - began, response.text


def report(name, answers):
    seconds = [seconds for seconds, _ in answers]
    print(f"| {name} | {len(seconds)} | {median(seconds):.2f} s | {max(seconds):.2f} s |", flush=True)


def worker_cost(deployment, events, meanwhile=None):
    """CPU and wall microseconds an event, for a new worker that reads the whole input."""
    with Deployment(deployment.kafka, deployment.folder, deployment.input) as other:
        other.settings |= {"commit_interval": 1, "kafka": {}}
        if meanwhile:
            other.settings = deployment.settings
        worker = other.start()
        worker.wait_for(lambda: reading(worker).get("chasm_events_total"), "it is at work")
        with ThreadPoolExecutor(1) as pool:
            first = reading_at(0.1 * events, worker)
            last = pool.submit(reading_at, 0.9 * events, worker)
            while meanwhile and not last.done():
                meanwhile()
            spent = cost(first, last.result())
        troubles = (
            worker.metric("chasm_commit_failures_total") + len(worker.events("partitions_assigned")) - 1
        )
        worker.stop()
        return (*spent, troubles)


@click.command()
@click.option("--events", default=10_000_000, show_default=True)
@click.option("--alarms", default=100_000, show_default=True)
@click.option("--keys", default=5000, show_default=True)
def main(events, alarms, keys):
    with (
        tempfile.TemporaryDirectory(prefix="chasm-benchmark-") as name,
        Cluster(folder := Path(name), jvm=("-Xmx2g", "-XX:+UseG1GC")) as kafka,
        Deployment(kafka, folder) as deployment,
    ):
        deployment.settings |= {"commit_interval": 1, "kafka": {}}
        deployment.create_input(PARTITIONS)
        kafka.create_topic(deployment.alarm_topic, PARTITIONS)
        fill(deployment, Noise(keys), events)
        pages = write_alarms(deployment, model_alarm(kafka, folder), alarms, keys, events // keys)
        random = np.random.default_rng(1)
        alone = worker_cost(deployment, events)

        began = time.monotonic()
        with ConsoleProcess(deployment) as console:
            console.wait_until_ready()
            print(f"Ready in {time.monotonic() - began:.1f} s\n\n| Request | Times | Median | Longest |")
            print("|---|---|---|---|")

            def explain():
                return timed(console, f"/alarms/{random.choice(pages)}")

            lists = {
                "Pages": "/",
                "All alarms": "/?all",
                "Search": "/?q=key-12",
                "Incidents": "/incidents",
            }
            for label, path in lists.items():
                report(label, [timed(console, path) for _ in range(10)])
            explained = [explain() for _ in range(20)]
            report("An alarm", explained)
            beside = []
            shared = worker_cost(deployment, events, lambda: beside.append((timed(console, "/"), explain())))
            report("Pages, beside the worker", [listed for listed, _ in beside])
            report("An alarm, beside the worker", [drawn for _, drawn in beside])
            report("A key", [timed(console, f"/key?name=key-{number}") for number in range(10)])

            drawn = [len(readings_in(html)[1]) for _, html in explained]
            peak = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{console.process.pid}/status").read_text())
            print(f"\nReadings drawn for an alarm: median {median(drawn):.0f}, fewest {min(drawn)}")
            print(f"Alarms left out of the index: {'did not fit' in timed(console, '/')[1]}")
            print(f"Peak memory: {int(peak[1]) * 1024 / 1e6:.0f} MB")
        cpu, wall = shared[0] / alone[0], shared[1] / alone[1]
        print(f"The worker beside it: {cpu:.2f}× the CPU time and {wall:.2f}× the wall time an event")
        print(f"Its rebalances and failed commits: {shared[2]:.0f}")


if __name__ == "__main__":
    main()
