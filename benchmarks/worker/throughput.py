"""CPU time an event: against peers, by message form, and with two workers."""

import subprocess
import sys
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.worker.load import AVRO_SCHEMA, CHANNELS, AvroNoise, NamedNoise, Noise, fill
from benchmarks.worker.meter import measure, spread
from tests.feeds.registry import Registry

PEERS = Path(__file__).with_name("peers.py")
EVENTS, KEYS = 3_000_000, 1000


def peer(python, name, filled, events):
    command = [python, PEERS, name, filled.kafka.bootstrap_servers, filled.input, str(events)]
    return float(subprocess.run(command, check=True, stdout=subprocess.PIPE, cwd=filled.folder).stdout)


def against_peers(new_input, repeats, versions, quix_python, weather):
    feeds = {"`weather`": weather, "Noise of its shape": Noise.like(weather)}
    inputs = [new_input() for _ in feeds]
    for filled, feed in zip(inputs, feeds.values(), strict=True):
        fill(filled, feed, EVENTS)

    def costs(filled):
        bare = peer(sys.executable, "bare", filled, EVENTS // 2)
        before, now = (measure(filled, EVENTS, code=code)[0] for code in versions)
        return bare, peer(quix_python, "quix", filled, EVENTS // 15), before, now

    figures = np.array([[costs(filled) for filled in inputs] for _ in range(repeats)]).transpose(1, 2, 0)
    contenders = "Bare loop | Quix Streams | Release | Now"
    print(
        f"| CPU µs an event | {contenders} | Of the release's | Against Quix Streams |\n" + "|---" * 7 + "|"
    )
    for name, (bare, quix, before, now) in zip(feeds, figures, strict=True):
        medians = " | ".join(f"{median(each):.1f}" for each in (bare, quix, before, now))
        print(f"| {name} | {medians} | {spread(now / before, '.2f')} | {spread(quix / now, '.1f', '×')} |")


def by_form(new_input, repeats):
    with Registry() as registry:
        registry.add(1, AVRO_SCHEMA)
        forms = {
            "`values` array": (new_input(), Noise, {}),
            "Named fields": (new_input(), NamedNoise, {}),
            "Avro": (new_input(), AvroNoise, {"schema_registry_url": registry.url, "fields": list(CHANNELS)}),
        }
        for filled, feed, _ in forms.values():
            fill(filled, feed(KEYS), EVENTS)
        rounds = np.array(
            [[measure(filled, EVENTS, **own)[0] for filled, _, own in forms.values()] for _ in range(repeats)]
        )
    print("| | CPU µs an event | Against an array |\n|---|---|---|")
    for name, costs in zip(forms, rounds.T, strict=True):
        print(f"| {name} | {median(costs):.1f} | {spread(costs / rounds[:, 0], '.2f', '×')} |")


def two_workers(new_input, repeats):
    filled, events = new_input(), 2 * EVENTS
    fill(filled, Noise(KEYS), events)
    rounds = [(*measure(filled, events), *measure(filled, events, workers=2)) for _ in range(repeats)]
    cpu, wall, pair_cpu, pair_wall = (median(column) for column in zip(*rounds, strict=True))
    print(f"One worker: {1e6 / wall:,.0f} events a second, {cpu:.2f} CPU µs an event")
    print(f"Two workers: {wall / pair_wall:.2f}× the events, {pair_cpu / cpu:.2f}× the CPU time an event")
