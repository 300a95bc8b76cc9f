"""What grouping costs real workers, on Apache Kafka."""

import hashlib
import json
import re
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.detection.common import Options, Table
from benchmarks.worker.meter import spread
from chasm_stream.feeds.times import SECOND, time_text
from chasm_stream.incidents.notice import Notice
from chasm_stream.worker.notices import write_notice
from tests.console.support import EPOCH, record
from tests.support.console import ConsoleProcess, request
from tests.support.deployment import Deployment
from tests.support.incidents import plant
from tests.support.kafka import Cluster

_PARTITIONS, _STORM = 4, 100_000


@contextmanager
def _deployment():
    with (
        tempfile.TemporaryDirectory(prefix="chasm-benchmark-") as name,
        Cluster(folder := Path(name), jvm=("-Xmx2g", "-XX:+UseG1GC")) as kafka,
        Deployment(kafka, folder) as deployment,
    ):
        deployment.settings |= {"commit_interval": 1, "kafka": {}, "pages": "5/week"}
        deployment.create_input(_PARTITIONS)
        yield deployment


def _peak_megabytes(process):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) * 1024 / 1e6


def storm(_: Options) -> Table:
    """The keys are born in a worker. Their pages, alarms and notices both, are written as if by others."""
    yield (
        "Keys that page",
        "Incidents",
        "Records",
        "Largest",
        "Memory added",
        "Until closed",
        "Console's first page",
    )
    with _deployment() as deployment:
        keys = [f"site-{number % 50}/meter-{number}" for number in range(_STORM)]
        deployment.send([(key, {"ts": EPOCH, "values": [1.0, 2.0]}) for key in keys])
        deployment.run_to_end()
        worker = deployment.start().wait_until_ready()
        worker.wait_for_event("grouping_began")
        random, before = np.random.default_rng(0), _peak_megabytes(worker.process)
        times = np.sort(random.integers((EPOCH + 600) * SECOND, (EPOCH + 660) * SECOND, _STORM)).tolist()
        ids = [hashlib.sha256(key.encode()).hexdigest()[:32] for key in keys]
        pages = [
            Notice(
                at, key, 500, "page", rarity, name, at - 60 * SECOND, 60 * SECOND, "flow rose", "flow rose"
            )
            for at, key, name, rarity in zip(times, keys, ids, 12e3 // random.random(_STORM), strict=True)
        ]
        pages = [page._replace(rarity=float(page.rarity)) for page in pages]
        ends = [Notice(page.time + 3600 * SECOND, page.key, 560, "end") for page in pages]
        topic, began = f"{deployment.group}.notices", time.monotonic()
        deployment.send([(page.key, write_notice(page)) for page in pages], topic)
        worker.wait_for(lambda: worker.metric("chasm_incident_keys") == _STORM, "all are grouped")
        seconds = time.monotonic() - began

        alarms = [
            (p.key, record(p.key, id=p.alarm_id, time=time_text(p.time), rarity=p.rarity, ends=None))
            for p in pages
        ]
        deployment.send(alarms, deployment.alarm_topic)
        with ConsoleProcess(deployment) as console:
            console.wait_until_ready()
            console.wait_for(lambda: "Still reading" not in console.get("/")[1], "the keys are read")
            loads = [_seconds_to_load(console) for _ in range(10)]

        began = time.monotonic()
        deployment.send([(end.key, write_notice(end)) for end in ends], topic)
        worker.wait_for(lambda: worker.metric("chasm_incidents_open") == 0, "it closes")
        seconds += time.monotonic() - began
        written = [message.value() for message in deployment.read(deployment.incident_topic)]
        yield (
            *(f"{_STORM:,}", len({json.loads(text)["id"] for text in written}), len(written)),
            *(
                f"{max(map(len, written)) / 1000:.1f} KB",
                f"{_peak_megabytes(worker.process) - before:.0f} MB",
            ),
            *(f"{seconds:.0f} s", spread(loads, ".2f", " s")),
        )


def _seconds_to_load(console):
    time.sleep(1)  # so that nothing is kept from the last request
    began = time.monotonic()
    assert "100,000 keys" in request(console.port, "/").text
    return time.monotonic() - began


def delay(_: Options) -> Table:
    """One partition has all the keys, and three are idle."""
    yield "Pages", "From the event to its incident: median", "Longest"
    with _deployment() as deployment:
        steps = range(700, 1500, 80)
        events = plant(len(steps), 1500, {key: range(step, step + 20) for key, step in enumerate(steps)})
        worker, delays, sent = deployment.start().wait_until_ready(), [], 0
        for count, step in enumerate(steps, 1):
            deployment.send(events[sent : (sent := len(steps) * step)], partition=1)
            deployment.wait_until_caught_up()
            began = time.time()
            deployment.send(events[sent : (sent := len(steps) * (step + 15))], partition=1)
            worker.wait_for(lambda count=count: len(deployment.incidents()) >= count, "its incident")
            firsts = {}
            for message in deployment.read(deployment.incident_topic):
                firsts.setdefault(message.key(), message.timestamp()[1] / 1000)
            delays.append(max(firsts.values()) - began)
        yield len(delays), f"{median(delays):.1f} s", f"{max(delays):.1f} s"


TABLES = {"storm": storm, "delay": delay}
