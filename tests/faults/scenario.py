"""Workers under steady, seeded load, for faults to be injected into."""

import random
import signal
import threading
import time
from contextlib import contextmanager
from datetime import UTC, datetime

from tests.feeds.registry import avro
from tests.support.fleet import CURRENCIES, FIRST_TIME, Fleet, Meters, Plant, Turbines
from tests.support.freezing import wait_until_frozen
from tests.support.waiting import wait_until

PARTITIONS, _SPREAD_PARTITIONS = 8, 3
KEYS = 200
_METERS, _TURBINES, _SPREAD_KEYS = 24, 8, 10
_STEPS_A_SECOND = 10
_USUAL_LAG = 20_000  # messages
# Only a key's first change pages. So the steady keys give info alarms, and young fleets take turns to page.
_HEAD_START = 450
_YOUNG_KEYS, _FIRST_CHANGE, _LAST_PAGE = 60, 230, 340
_BAD_VALUES = (b"not json", b'{"values": [1, 2, 3]}', b'{"values": ["a", "b"]}')
_READING = {
    "type": "record",
    "name": "Reading",
    "fields": [{"name": "values", "type": {"type": "array", "items": "double"}}],
}


class Scenario:
    def __init__(
        self, deployment, seed, defect="", registry=None, commit_bytes=0, fills=False, regroups=False
    ):
        self.deployment, self.kafka, self.defect = deployment, deployment.kafka, defect
        self.registry, self._commit_bytes, self._schemas = registry, commit_bytes, 0
        self.random = random.Random(seed)
        self._fleet, self._noise = Fleet(KEYS, seed), random.Random(seed)
        self._young = Fleet(_YOUNG_KEYS, seed, prefix="young-0")
        self._stop_feeding = threading.Event()
        self._feeder = threading.Thread(target=self._feed, daemon=True)
        self._feeding = threading.Lock()
        self._expected_dead, self.interrupted_pages = set(), set()
        deployment.settings.setdefault("checkpoint_interval", (0.3, 2, None, 30, None)[seed % 5])
        # Otherwise an event applied twice would be skipped by its time, and a faulty replay go unseen.
        deployment.settings["late"] = "apply"
        # The harness scrapes ten times a second.
        deployment.settings |= {"max_key_series": 2, "max_alarm_series": 2}
        self._meters = Meters(_METERS * fills, seed)
        self.expected = []  # the periods as they took effect
        rules = deployment.settings["rules"] = []
        if fills:
            filled = {"resample": 1, "aggregate": "sum", "fill": "zero", "allowed_lateness": 3}
            rules.append({"match": "meter-*", **filled})
        self._turbines = Turbines(_TURBINES * (deployment.settings.get("profile") != "paper"), seed)
        if self._turbines.names:
            rules.append({"match": "turbine-*", **Turbines.SETTINGS})
        self.regroups, self._plant, self._spread = (
            regroups,
            Plant(seed),
            Fleet(_SPREAD_KEYS, seed, prefix="spread"),
        )
        if regroups:
            deployment.settings |= {"allowed_lateness": 3, "baskets": {"majors": CURRENCIES}}
            rules.append({"match": "inv-*", "resample": 1, "siblings": "inv-*"})
            rules.append({"match": ["fx-*", "majors"], "resample": 1})
        if registry:
            deployment.settings["schema_registry_url"] = registry.url

    def __enter__(self):
        self.deployment.create_input(PARTITIONS)
        if self.regroups:
            self.deployment.add_input(_SPREAD_PARTITIONS)
            self._send_together(_HEAD_START)
        self.deployment.send(self._steady_events(_HEAD_START) + self._young_events())
        self._feeder.start()
        return self

    def __exit__(self, *_):
        self._stop_feeding.set()

    @property
    def workers(self):
        return [worker for worker in self.deployment.workers if worker not in self._expected_dead]

    def start(self, orders="", **settings):
        path = self.deployment.folder / f"{self.deployment.group}-orders-{len(self.deployment.workers)}"
        path.write_text(orders)
        environment = {"RIGGED_ORDERS": str(path), "RIGGED_DEFECT": self.defect}
        # Regrouping sends all of the input through commits, so the smallest could not keep up.
        environment["RIGGED_COMMIT_BYTES"] = str(self._commit_bytes * (20 if self.regroups else 1))
        worker = self.deployment.start("tests.faults.rigged_worker", environment, **settings)
        worker.orders = path
        return worker

    @property
    def event_time(self):
        """Of the steady keys' next events."""
        return datetime.fromtimestamp(FIRST_TIME + self._fleet.step, UTC)

    def pick(self):
        return self.random.choice(self.workers)

    def pause(self, longest):
        time.sleep(self.random.uniform(0, longest))

    def trip(self, worker, step, action, cause=lambda: None):
        worker.orders.write_text(f"{step} {action}")
        cause()
        wait_until(lambda: not worker.orders.exists(), f"{action} at {step}")
        if action == "freeze":
            # The orders go just before the signal, and a SIGCONT in between would be lost.
            wait_until_frozen(worker.process)

    def kill(self, worker):
        self._expected_dead.add(worker)
        worker.kill()

    def stop(self, worker, by=signal.SIGTERM):
        self._expected_dead.add(worker)
        worker.stop(by)

    @contextmanager
    def feed_paused(self):
        with self._feeding:
            yield

    def send_with_new_schema(self):
        """Avro for a key in each partition, which no worker can read without asking the registry."""
        self._schemas += 1
        self.registry.add(self._schemas, _READING, subject=f"readings-{self._schemas}")
        for number in range(PARTITIONS):
            value = avro(self._schemas, _READING, {"values": [self.random.random(), 1.0]})
            self.deployment.send([(f"avro-{number}", value)], partition=number)

    def settle(self, workers=None):
        """Wait until these workers share all the partitions, and commit on each."""
        workers = workers or self.workers

        def offsets():
            found = [worker.samples("chasm_committed_offset") for worker in workers]
            for worker in workers:
                assert worker.running, f"a worker exited by itself:\n{worker.log.read_text()[-4000:]}"
            merged = {sample.labels["partition"]: sample.value for samples in found for sample in samples}
            return merged if all(found) and len(merged) == sum(map(len, found)) == PARTITIONS else {}

        before = wait_until(offsets, "the workers to share the partitions", timeout=240)
        wait_until(
            lambda: (now := offsets()) and all(now[number] > before[number] for number in before),
            "a commit on every partition",
            timeout=240,
        )
        # A worker that takes over the regrouping reads its backlog again, so quick faults would let it grow.
        wait_until(
            lambda: sum(worker.metric("chasm_regroup_lag_messages") for worker in workers) < _USUAL_LAG,
            "the regrouping to catch up",
            timeout=240,
        )

    def finish(self):
        self._stop_feeding.set()
        self._feeder.join()
        self.deployment.wait_until_caught_up()
        for worker in self.workers:
            self.stop(worker)
        # A worker may be stopped in mid-restore, so one more brings every snapshot up to date.
        self.deployment.run_to_end()

    def _steady_events(self, steps):
        sources = self._fleet, self._meters, self._turbines
        return [each for _ in range(steps) for source in sources for each in source.events(1)]

    def _send_together(self, steps):
        """To the second topic. A basket's alarm names its last reading, so its members share a partition."""
        topic, events = self.deployment.inputs[1], self._plant.events(steps)
        self.deployment.send([event for event in events if event[0] in CURRENCIES], topic, partition=0)
        self.deployment.send([event for event in events if event[0] not in CURRENCIES], topic)
        for _ in range(steps):
            partition = self._spread.step % _SPREAD_PARTITIONS
            self.deployment.send(self._spread.events(1), topic, partition=partition)

    def _young_events(self):
        if self._young.step >= _LAST_PAGE:
            self._young = Fleet(_YOUNG_KEYS, self._fleet.step, prefix=f"young-{self._fleet.step}")
        return self._young.events(2 if self._young.step else _FIRST_CHANGE)

    def _feed(self):
        while not self._stop_feeding.wait(2 / _STEPS_A_SECOND):
            bad = (self._noise.choice(self._fleet.names), self._noise.choice(_BAD_VALUES))
            newcomer = (f"newcomer-{self._noise.randrange(self._fleet.step)}", [self._noise.random(), 1.0])
            with self._feeding:
                if self.regroups:
                    self._send_together(2)
                self.deployment.send([*self._steady_events(2), *self._young_events(), bad, newcomer])
