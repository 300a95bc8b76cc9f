"""An input topic with real workers on it, and what they have committed."""

import json
import subprocess
import sys
import uuid
from contextlib import suppress

import numpy as np
from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Producer,
    TopicPartition,
)

from chasm_stream.kafka import records
from chasm_stream.settings.loading import load_settings
from chasm_stream.streams.table import Streams
from tests.support.waiting import wait_until
from tests.support.worker_process import WorkerProcess

# Short timeouts, so that a dead worker is noticed soon.
QUICK_CLIENT = {"session.timeout.ms": 4000, "heartbeat.interval.ms": 200, "transaction.timeout.ms": 6000}


def source_of(headers):
    """A dead letter's topic, partition and offset."""
    topic, *numbers = (headers[f"chasm.source.{part}"] for part in ("topic", "partition", "offset"))
    return topic.decode(), *map(int, numbers)


def _without_places(alarms):
    links = ("follows", "escalates", "ends")
    return [
        alarm | {"id": None, "source": None} | {name: bool(alarm[name]) for name in links}
        for alarm in sorted(alarms, key=lambda alarm: (alarm["key"], alarm["index"]))
    ]


class Deployment:
    """`settings` are those of every worker that `start` starts; its arguments override them."""

    def __init__(self, kafka, folder, input_topic=None):
        self.kafka, self.folder, self.workers, self.siblings = kafka, folder, [], []
        self.group = f"test-{uuid.uuid4().hex[:8]}"
        self.input = input_topic or f"{self.group}.events"
        self.alarm_topic, self.state_topic = f"{self.group}.alarms", f"{self.group}.state"
        self.dead_letter_topic, self.control_topic = f"{self.group}.dead-letters", f"{self.group}.control"
        self.incident_topic, self.regrouped_topic = f"{self.input}.incidents", f"{self.group}.regrouped"
        self.settings = {
            "bootstrap_servers": kafka.bootstrap_servers,
            "input_topic": self.input,
            "alarm_topic": self.alarm_topic,
            "group_id": self.group,
            "metrics_host": "127.0.0.1",
            "commit_interval": 0.1,
            "kafka": QUICK_CLIENT,
        }
        self.producer = Producer(
            kafka.client
            | {"partitioner": "murmur2_random", "enable.idempotence": True, "message.max.bytes": 50_000_000}
        )
        observing = {
            "group.id": self.group,
            "enable.auto.commit": False,
            "isolation.level": "read_uncommitted",
        }
        self._observer = Consumer(kafka.client | observing)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for worker in self.workers:
            worker.kill()
        self._observer.close()
        for other in self.siblings:
            other.__exit__()

    def create_input(self, partitions=2, config=None):
        self.kafka.create_topic(self.input, partitions, config)

    def add_input(self, partitions):
        """A further input topic, whose name is returned."""
        self.kafka.create_topic(topic := f"{self.input}-{len(self.inputs)}", partitions)
        self.settings["input_topic"] += f",{topic}"
        return topic

    @property
    def inputs(self):
        return self.settings["input_topic"].split(",")

    @property
    def has_regrouped(self):
        return self.regrouped_topic in self.kafka.admin.list_topics(timeout=30).topics

    def send(self, messages, topic=None, **options):
        """`messages` are (key, value) pairs; a value that is not bytes or None is sent as JSON."""
        failures = []
        wait_until(lambda: self._knows(topic or self.input), "a broker that may be restarting", timeout=240)
        for count, (key, value) in enumerate(messages, 1):
            value = value if value is None or isinstance(value, bytes) else json.dumps(value)
            self.producer.produce(
                topic or self.input, value, key, on_delivery=lambda e, _: e and failures.append(e), **options
            )
            if count % 50_000 == 0:
                self.producer.flush()
        assert self.producer.flush(120) == 0
        assert not failures

    def _knows(self, topic):
        with suppress(KafkaException):
            return self.producer.list_topics(topic, timeout=10)

    def config_file(self, **settings):
        path = self.folder / f"{self.group}-{uuid.uuid4().hex[:6]}.json"
        path.write_text(json.dumps(self.settings | settings))
        return path

    def start(self, module="chasm_stream", environment=None, cwd=None, **settings):
        log = self.folder / f"{self.group}-worker-{len(self.workers)}.log"
        self.workers.append(WorkerProcess(self.config_file(**settings), log, module, environment, cwd))
        return self.workers[-1]

    def command(self, *arguments, stdin=None, cwd=None, **settings):
        command = [sys.executable, "-m", "chasm_stream", *arguments, "--config", self.config_file(**settings)]
        return subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=240, cwd=cwd)

    def sibling(self, partitions):
        """Another deployment, with an input topic of its own."""
        self.siblings.append(other := Deployment(self.kafka, self.folder))
        other.create_input(partitions)
        return other

    def run_to_end(self, **settings):
        """One worker handles all the input there is, saves its state and stops."""
        worker = self.start(**settings).wait_until_ready()
        self.wait_until_caught_up()
        worker.wait_for(lambda: worker.samples("chasm_committed_offset"), "a first commit")
        worker.wait_for(lambda: worker.metric("chasm_replay_remaining_messages") == 0, "the replay ends")
        worker.stop()
        return worker

    def uninterrupted(self, **settings):
        """Another deployment, which has handled the same input in one go."""
        with Deployment(self.kafka, self.folder, self.input) as other:
            own = ("alarm_topic", "group_id", "kafka")
            other.settings |= {name: value for name, value in self.settings.items() if name not in own}
            other.incident_topic = other.settings["incident_topic"] = f"{other.group}.incidents"
            other.run_to_end(kafka={}, **settings)
        return other

    def group_offsets(self, topic=None):
        # The admin client's call for this can crash the process while a coordinator is starting.
        try:
            topic = topic or self.input
            places = [TopicPartition(topic, number) for number in self.kafka.partitions(topic)]
            found = self._observer.committed(places, timeout=5)
        except KafkaException:
            return {}
        return {place.partition: place.offset for place in found if place.offset >= 0}

    def wait_until_caught_up(self):
        for topic in self.inputs:
            self._wait_for_end_of(topic)
        if self.has_regrouped:
            self._wait_for_end_of(self.regrouped_topic)

    def _wait_for_end_of(self, topic):
        def answered():
            # The test's own client may still be reconnecting after a fault.
            with suppress(KafkaException):
                return [self.kafka.end_offsets(topic)]

        (answer,) = wait_until(answered, f"the ends of {topic}")
        ends = {number: end for number, end in answer.items() if end}

        def caught_up():
            assert any(w.running for w in self.workers), self.workers[-1].log.read_text()[-4000:]
            offsets = self.group_offsets(topic)
            return all(offsets.get(number, 0) >= end for number, end in ends.items())

        wait_until(caught_up, "the group's lag to reach 0", timeout=240)

    def read(self, topic, isolation="read_committed"):
        """Every message, as a consumer with this isolation level sees it."""
        ends = self.kafka.end_offsets(topic)
        config = {"group.id": "reader", "isolation.level": isolation, "enable.partition.eof": True}
        config |= {"enable.auto.commit": False, "fetch.wait.max.ms": 20}
        messages = []
        with Consumer(self.kafka.client | config) as consumer:
            consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in ends])

            def read_more():
                for message in consumer.consume(10_000, 0.05):
                    if message.error() is None:
                        messages.append(message)
                    elif message.error().code() == KafkaError._PARTITION_EOF:
                        ends[message.partition()] *= message.offset() < ends[message.partition()]
                return not any(ends.values())

            wait_until(read_more, f"the end of {topic}", interval=0)
        return messages

    def alarms(self):
        alarms = [json.loads(message.value()) for message in self.read(self.alarm_topic)]
        return sorted(alarms, key=lambda alarm: (alarm["key"], alarm["index"]))

    def detected(self, events, **settings):
        """The alarms of `detect` on these events, as `findings` gives them."""
        file = self.folder / f"{uuid.uuid4().hex[:6]}.jsonl"
        file.write_text("".join(json.dumps({"key": key} | value) + "\n" for key, value in events))
        result = self.command("detect", file, **settings)
        assert result.returncode == 0, result.stderr
        return _without_places(map(json.loads, result.stdout.splitlines()))

    def incident_records(self):
        return [json.loads(message.value()) for message in self.read(self.incident_topic)]

    def incidents(self):
        """Each one's last record."""
        return list({record["id"]: record for record in self.incident_records()}.values())

    def findings(self):
        """The alarms, without what depends on where their events lay."""
        return _without_places(self.alarms())

    def dead_letters(self):
        """(key, value, headers), in the order of their sources."""
        letters = [(m.key(), m.value(), dict(m.headers())) for m in self.read(self.dead_letter_topic)]
        return sorted(letters, key=lambda letter: source_of(letter[2]))

    def state_records(self):
        latest = {(m.partition(), m.key()): m.value() for m in self.read(self.state_topic)}
        return {place: value for place, value in latest.items() if value is not None}

    def state(self):
        """What each key has learned, by partition and key."""
        return {
            (partition, key): records.read_snapshot(key, value)[1]
            for (partition, record_key), value in self.state_records().items()
            if (key := record_key.removeprefix(records.SNAPSHOT_PREFIX)) != record_key
        }

    def observations(self, **settings):
        loaded = load_settings(settings)
        streams = Streams(loaded.feed, loaded.detector)
        slots = {key.decode(): streams.load(state, key) for (_, key), state in self.state().items()}
        counts = streams.status(np.array(list(slots.values()), np.int64)).observations
        return dict(zip(slots, counts.tolist(), strict=True))

    def outcome(self):
        return self.alarms(), self.dead_letters(), self.state()
