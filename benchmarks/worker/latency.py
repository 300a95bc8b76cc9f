"""Time from producing an event to a read_committed reader seeing its alarm, against a transactional echo."""

import multiprocessing
import subprocess
import sys
import time
from datetime import datetime

import numpy as np
import orjson
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from benchmarks.worker.load import fill, value_pool
from benchmarks.worker.meter import measure, on_same_input, spread
from benchmarks.worker.throughput import EVENTS, KEYS, PEERS

# Young keys do extra work, all at the same steps when they have started together.
_WARM_UP_EVENTS = 1000 * KEYS
_MEASURED_SECONDS, _PROBE_SECONDS, _PROBES = 35, 8, 4
_BEHIND_MS = 1000
_ALARMS_A_SECOND, _REGIME = 15, 300
_SLICE = 500


def produce_steadily(servers, topic, rate, seconds):
    """Some keys jump between two levels. The first event of each jump has an odd time, for the echo.

    It shares the worker's cores, so it wakes seldom and does little for each event.
    """
    config = {"socket.nagle.disable": True, "delivery.report.only.error": True}
    producer = Producer(config | {"bootstrap.servers": servers, "queue.buffering.max.messages": 0})
    pools, random = (value_pool(), value_pool(shift=6.0)), np.random.default_rng(2)
    names = [b"key-%d" % number for number in range(KEYS)]
    changing = max(round(_ALARMS_A_SECOND * _REGIME * KEYS / rate), 1)
    began = time.monotonic()
    for first in range(0, _WARM_UP_EVENTS + int(rate * seconds), _SLICE):
        time.sleep(max(began + first / rate - time.monotonic(), 0))
        step, offset = divmod(first, KEYS)
        now, draw = int(time.time() * 1e6) & ~1, random.integers(len(pools[0]) - _SLICE)
        ending = b"%d}" % now
        values = [value + ending for value in pools[0][draw : draw + _SLICE]]
        for place, number in enumerate(range(offset, min(offset + _SLICE, changing))):
            regime, age = divmod(step + number * _REGIME // changing, _REGIME)
            values[place] = pools[regime % 2][draw + place] + b"%d}" % (now + (age == 0))
        for value, name in zip(values, names[offset : offset + _SLICE], strict=True):
            producer.produce(topic, value, name)
    producer.flush()


def delays_under_load(deployment, rate, seconds=_MEASURED_SECONDS):
    """Milliseconds, for each output that arrives after the warm-up."""
    kafka, topic = deployment.kafka, deployment.alarm_topic
    arguments = (kafka.bootstrap_servers, deployment.input, rate, seconds)
    source = multiprocessing.get_context("spawn").Process(target=produce_steadily, args=arguments)
    delays, measured_from = [], time.time() + _WARM_UP_EVENTS / rate
    with Consumer(kafka.client | {"group.id": "reader", "socket.nagle.disable": True}) as reader:
        reader.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in kafka.partitions(topic)])
        source.start()
        while source.is_alive():
            if (message := reader.poll(0.2)) is not None:
                output = orjson.loads(message.value())
                sent = (
                    output["ts"] / 1e6
                    if "ts" in output
                    else datetime.fromisoformat(output["time"]).timestamp()
                )
                if sent > measured_from:
                    delays.append((time.time() - sent) * 1000)
    assert source.exitcode == 0
    return delays


def of_worker(empty, rate, seconds=_MEASURED_SECONDS, **settings):
    with on_same_input(empty, **settings) as deployment:
        deployment.start().wait_until_ready()
        return delays_under_load(deployment, rate, seconds)


def of_echo(empty, rate):
    empty.kafka.create_topic(empty.alarm_topic, len(empty.kafka.partitions(empty.input)))
    command = [sys.executable, PEERS, "echo", empty.kafka.bootstrap_servers, empty.input, empty.alarm_topic]
    with subprocess.Popen(command) as process:
        try:
            return delays_under_load(empty, rate)
        finally:
            process.kill()


def full_load(new_input):
    """The least rate at which the worker was seen to fall behind, with producer and broker on its cores."""
    fill(filled := new_input(), EVENTS, KEYS)
    enough, too_much = 0, 1e6 / measure(filled, EVENTS)[1]
    print(f"The worker reads a backlog at {too_much:,.0f} events a second")
    for _ in range(_PROBES):
        rate = (enough + too_much) / 2
        delays = of_worker(new_input(), rate, _PROBE_SECONDS)
        enough, too_much = (rate, too_much) if delays and np.median(delays) < _BEHIND_MS else (enough, rate)
    return too_much


def against_echo(new_input, repeats):
    rate = full_load(new_input) / 2
    contenders = {
        "Transactional echo": lambda: of_echo(new_input(), rate),
        "Worker": lambda: of_worker(new_input(), rate),
        "Worker, always in a checkpoint round": lambda: of_worker(
            new_input(), rate, checkpoint_interval=0.001
        ),
    }
    rounds = [
        [(len(d := run()), *np.percentile(d, [50, 99])) for run in contenders.values()]
        for _ in range(repeats)
    ]
    figures = np.array(rounds).swapaxes(0, 1)
    print(f"At {rate:,.0f} events a second, half of what makes it fall behind a live producer\n")
    print("| | Outputs a run | Median ms | 99th percentile ms | Against the echo |\n|---|---|---|---|---|")
    for name, own in zip(contenders, figures, strict=True):
        (count, middle, _), tails = np.median(own, axis=0), own[:, 2]
        ratio = spread(tails / figures[0, :, 2], ".1f", "×")
        print(f"| {name} | {count:.0f} | {middle:.0f} | {spread(tails, '.0f')} | {ratio} |")
