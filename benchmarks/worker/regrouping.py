"""What regrouping costs: CPU time and memory over a backlog, and the delay that it adds to a live feed."""

import sys
import time

import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from benchmarks.worker.live import TICKS_A_SECOND, Load, producing
from benchmarks.worker.meter import cpu_times, on_same_input, reading
from benchmarks.worker.throughput import peer
from chasm_stream.worker.regrouping.parcels import unpack

_BACKLOG, _PARTITIONS, _CHUNK = 20_000_000, 4, 20_000
_RATE, _SECONDS, _WARM_UP_SECONDS = 1000, 45, 20
_SIBLINGS = {"siblings": "key-*", "resample": "10m"}


def fill_with_one_behind(deployment, feed):
    """At any offset, the last partition's events are a day older than the others'."""
    producer, lag = deployment.producer, 86_400 // feed.period * feed.keys
    for first in range(0, _BACKLOG + lag, _CHUNK):
        for start, is_behind in (first, False), (first - lag, True):
            start, stop = np.clip([start, start + _CHUNK], 0, _BACKLOG).tolist()
            for number, (value, key) in enumerate(feed.messages(start, stop), start):
                if (number % _PARTITIONS == _PARTITIONS - 1) == is_behind:
                    producer.produce(deployment.input, value, key, number % _PARTITIONS)
        while len(producer) > 2 * _CHUNK:
            producer.poll(0.005)
    assert producer.flush(120) == 0


def over_a_backlog(new_input, weather):
    fill_with_one_behind(filled := new_input(), weather)
    filled.kafka.create_topic(f"{filled.input}.copy", _PARTITIONS)
    bare = peer(sys.executable, "copy", filled, _BACKLOG // 10)
    print(f"A bare loop copies {1e6 / bare:,.0f} events a CPU second\n")
    print("| | Events a CPU second | Of the bare loop's | Resident MB in each fifth |\n" + "|---" * 4 + "|")
    for name, settings in ("Merging", {"regroup": "always"}), ("With siblings", _SIBLINGS):
        seconds, memory = regroup_all(filled, settings)
        peaks = ", ".join(f"{part.max() / 1e6:,.0f}" for part in np.array_split(memory, 5))
        print(f"| {name} | {_BACKLOG / seconds:,.0f} | {bare * _BACKLOG / seconds / 1e6:.2f} | {peaks} |")


def regroup_all(filled, settings):
    """The CPU seconds of a worker that only regroups, and its resident bytes as it goes."""
    with on_same_input(filled, allowed_lateness="20m", **settings) as deployment:
        worker = deployment.start("benchmarks.worker.regrouping_worker")
        worker.wait_for_event("regrouping_began")
        began, memory = cpu_times(worker.process).sum(), []
        # The last few events wait for idle partitions, which costs no CPU time.
        while sum(deployment.group_offsets().values()) < 0.999 * _BACKLOG:
            memory.append(reading(worker)["process_resident_memory_bytes"])
            time.sleep(3)
        return cpu_times(worker.process).sum() - began, np.array(memory)


def added_delay(new_input, weather):
    """From the first event after an interval until a reader of the regrouped topic sees its rows."""
    load, delays = Load(weather, _RATE), []
    with on_same_input(new_input(), **_SIBLINGS) as deployment:
        deployment.start().wait_until_ready()
        with (
            Consumer(deployment.kafka.client | {"group.id": "reader", "fetch.wait.max.ms": 20}) as reader,
            producing(deployment, [load], _SECONDS) as sent_at,
        ):
            topic = deployment.regrouped_topic
            reader.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in range(_PARTITIONS)])
            while not sent_at[-1]:
                if (message := reader.poll(0.2)) and message.value():
                    now, rows = time.time(), unpack(message.value()).placed.events
                    # An interval has ended for all keys once the last of them has sent its next event.
                    ends = (
                        weather.number_of(key.decode(), moment // 10**9) // weather.keys + 2
                        for key, moment in zip(rows.keys, rows.times.tolist(), strict=True)
                    )
                    ticks = {(end * weather.keys - 1) // load.events_a_tick for end in ends}
                    delays += [now - sent_at[at] for at in ticks if at > _WARM_UP_SECONDS * TICKS_A_SECOND]
    median, tail = np.percentile(delays, [50, 99])
    print(f"{len(delays)} parcels: {median:.2f} s at the median, and {tail:.2f} s at the 99th percentile")
