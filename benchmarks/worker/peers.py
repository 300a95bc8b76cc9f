"""What the worker is compared with. Runs in any environment: python peers.py PEER SERVERS TOPIC ARGUMENT"""

import os
import sys
import tempfile
import time
import uuid
from pathlib import Path

import orjson
from confluent_kafka import Consumer, Producer

_TUNED = {"fetch.queue.backoff.ms": 10, "fetch.wait.max.ms": 100, "socket.nagle.disable": True}


def subscribed(servers, topic):
    config = {"bootstrap.servers": servers, "group.id": uuid.uuid4().hex, "auto.offset.reset": "earliest"}
    consumer = Consumer(config | _TUNED | {"enable.auto.commit": False})
    consumer.subscribe([topic])
    return consumer


def report(began, events):
    print((time.process_time() - began) / events * 1e6, flush=True)
    os._exit(0)


def bare(servers, topic, events):
    """CPU microseconds an event of consume(1000) and orjson.loads."""
    consumer, seen = subscribed(servers, topic), 0
    consumer.consume(1000, 60)
    began = time.process_time()
    while seen < int(events):
        for message in (batch := consumer.consume(1000, 1)):
            orjson.loads(message.value())
        seen += len(batch)
    report(began, seen)


def copy(servers, topic, events):
    """CPU microseconds an event of copying each message to another topic."""
    consumer, seen = subscribed(servers, topic), 0
    producer = Producer({"bootstrap.servers": servers, "enable.idempotence": True})
    consumer.consume(1000, 60)
    began = time.process_time()
    while seen < int(events):
        for message in (batch := consumer.consume(1000, 1)):
            producer.produce(f"{topic}.copy", message.value(), message.key())
        while len(producer) > 50_000:
            producer.poll(0.005)
        seen += len(batch)
    producer.flush()
    report(began, seen)


def quix(servers, topic, events):
    """CPU microseconds an event of Quix Streams counting each key's events, exactly once."""
    from quixstreams import Application

    application = Application(
        broker_address=servers,
        consumer_group=uuid.uuid4().hex,
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        state_dir=tempfile.mkdtemp(dir="."),
        consumer_extra_config=_TUNED,
        loglevel="ERROR",
    )
    seen, began, events = 0, 0.0, int(events)

    def count(_, state):
        nonlocal seen, began
        state.set("count", state.get("count", 0) + 1)
        seen += 1
        if seen == 10_000:
            began = time.process_time()
        elif seen == 10_000 + events:
            report(began, events)

    application.dataframe(application.topic(topic)).update(count, stateful=True)
    application.run()


def echo(servers, topic, output, marks_file):
    """Parses every event, and copies those of the file's keys and times in a transaction, at once."""
    marks = {(key.encode(), moment) for key, moment in orjson.loads(Path(marks_file).read_bytes())}
    consumer = subscribed(servers, topic)
    config = {"bootstrap.servers": servers, "transactional.id": uuid.uuid4().hex, "retry.backoff.ms": 10}
    producer = Producer(config | {"socket.nagle.disable": True})
    producer.init_transactions()
    producer.list_topics(output)
    while True:
        batch = consumer.consume(1000, 0) or consumer.consume(1, 0.1)
        if marked := [m for m in batch if (m.key(), orjson.loads(m.value())["ts"]) in marks]:
            producer.begin_transaction()
            for message in marked:
                producer.produce(output, message.value(), message.key())
            offsets = consumer.position(consumer.assignment())
            producer.send_offsets_to_transaction(offsets, consumer.consumer_group_metadata())
            producer.commit_transaction()


if __name__ == "__main__":
    {"bare": bare, "copy": copy, "quix": quix, "echo": echo}[sys.argv[1]](*sys.argv[2:])
