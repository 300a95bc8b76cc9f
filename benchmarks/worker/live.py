"""A steady producer, and the delay from its events to a read_committed reader seeing their pages."""

import math
import multiprocessing
import time
from contextlib import contextmanager
from datetime import datetime
from typing import NamedTuple

import numpy as np
import orjson
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from benchmarks.worker.load import Feed
from benchmarks.worker.meter import reading

# The producer shares the worker's cores, so it wakes seldom.
TICKS_A_SECOND = 100
_QUIET_SECONDS = 1.5


class Load(NamedTuple):
    feed: Feed
    rate: int
    after: int = 0  # seconds

    @property
    def events_a_tick(self):
        return self.rate // TICKS_A_SECOND


class Page(NamedTuple):
    key: str
    time: int
    second: float  # of the run, at which its event was due
    delay_ms: float


def _produce(servers, topic, loads, sent_at):
    config = {"socket.nagle.disable": True, "delivery.report.only.error": True}
    producer = Producer(config | {"bootstrap.servers": servers, "queue.buffering.max.messages": 0})
    producer.list_topics(topic)
    began = time.monotonic()
    for tick in range(len(sent_at)):
        messages = []
        for load in loads:
            if (own := tick - load.after * TICKS_A_SECOND) >= 0:
                messages += load.feed.messages(own * load.events_a_tick, (own + 1) * load.events_a_tick)
        time.sleep(max(began + tick / TICKS_A_SECOND - time.monotonic(), 0))
        sent_at[tick] = time.time()
        for value, key in messages:
            producer.produce(topic, value, key)
    assert producer.flush(120) == 0


@contextmanager
def producing(deployment, loads, seconds):
    """Gives the times at which each tick's events are sent, which are 0 until then."""
    context = multiprocessing.get_context("spawn")
    sent_at = context.RawArray("d", seconds * TICKS_A_SECOND)
    arguments = (deployment.kafka.bootstrap_servers, deployment.input, loads, sent_at)
    source = context.Process(target=_produce, args=arguments)
    source.start()
    try:
        yield np.frombuffer(sent_at)
        assert not source.exitcode
    finally:
        source.kill()


def pages_under_load(deployment, loads, seconds, worker=None):
    """The pages of the first load's keys. An echo's copies count as pages."""
    kafka, topic, watched = deployment.kafka, deployment.alarm_topic, loads[0]
    pages, deadline = [], time.time() + seconds + 60
    events, done_at = sum(load.rate * (seconds - load.after) for load in loads), math.inf
    with Consumer(kafka.client | {"group.id": "reader", "socket.nagle.disable": True}) as reader:
        reader.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in kafka.partitions(topic)])
        with producing(deployment, loads, seconds) as sent_at:
            while time.time() < done_at + _QUIET_SECONDS:
                assert sent_at[-1] or time.time() < deadline, "the producer can't keep its pace"
                if (message := reader.poll(0.2)) is None:
                    if sent_at[-1] and (not worker or reading(worker)["chasm_events_total"] >= events):
                        done_at = min(done_at, time.time())
                    continue
                now, key, output = time.time(), message.key().decode(), orjson.loads(message.value())
                if key.startswith(watched.feed.prefix) and output.get("severity") != "info":
                    moment = output.get("ts") or int(datetime.fromisoformat(output["time"]).timestamp())
                    tick = watched.feed.number_of(key, moment) // watched.events_a_tick
                    pages.append(Page(key, moment, tick / TICKS_A_SECOND, (now - sent_at[tick]) * 1000))
            late = sent_at[-1] - sent_at[0] - seconds
    assert late < 1, f"the producer ended {late:.1f} s late, so the load was less than stated"
    return pages
