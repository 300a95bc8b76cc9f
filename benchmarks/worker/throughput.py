"""CPU time an event: against peers, by message form, and with two workers."""

import subprocess
import sys
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.worker.load import AVRO_SCHEMA, CHANNELS, fill
from benchmarks.worker.meter import measure, spread
from tests.feeds.registry import Registry

PEERS = Path(__file__).with_name("peers.py")
EVENTS, KEYS = 3_000_000, 1000


def peer(python, name, filled, events):
    command = [python, PEERS, name, filled.kafka.bootstrap_servers, filled.input, str(events)]
    return float(subprocess.run(command, check=True, stdout=subprocess.PIPE, cwd=filled.folder).stdout)


def against_peers(new_input, repeats, quix_python):
    inputs = {shape: new_input() for shape in ("array", "named", "avro")}
    for shape, filled in inputs.items():
        fill(filled, EVENTS, KEYS, shape)
    with Registry() as registry:
        registry.add(1, AVRO_SCHEMA)
        avro = {"schema_registry_url": registry.url, "fields": list(CHANNELS)}
        contenders = {
            "Bare loop": lambda: peer(sys.executable, "bare", inputs["array"], EVENTS * 9 // 10),
            "Quix Streams counter": lambda: peer(quix_python, "quix", inputs["array"], EVENTS // 10),
            "Worker, `values` array": lambda: measure(inputs["array"], EVENTS)[0],
            "Worker, named fields": lambda: measure(inputs["named"], EVENTS)[0],
            "Worker, Avro": lambda: measure(inputs["avro"], EVENTS, **avro)[0],
        }
        rounds = np.array([[run() for run in contenders.values()] for _ in range(repeats)])
    print("| | CPU µs an event | Against Quix Streams | Share of the bare loop |\n|---|---|---|---|")
    for name, costs in zip(contenders, rounds.T, strict=True):
        quix, bare = rounds[:, 1] / costs, rounds[:, 0] / costs
        print(f"| {name} | {median(costs):.2f} | {spread(quix, '.1f', '×')} | {spread(bare, '.0%')} |")


def two_workers(new_input, repeats):
    filled, events = new_input(), 2 * EVENTS
    fill(filled, events, KEYS)
    rounds = [(*measure(filled, events), *measure(filled, events, workers=2)) for _ in range(repeats)]
    cpu, wall, pair_cpu, pair_wall = (median(column) for column in zip(*rounds, strict=True))
    print(f"One worker: {1e6 / wall:,.0f} events a second, {cpu:.2f} CPU µs an event")
    print(f"Two workers: {wall / pair_wall:.2f}× the events, {pair_cpu / cpu:.2f}× the CPU time an event")
