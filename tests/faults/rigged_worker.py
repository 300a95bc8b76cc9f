"""The real worker, with trip wires at the steps of a commit and, on request, a deliberate defect.

The harness arms a wire by writing "step action" to the file that RIGGED_ORDERS names.
"""

import os
import signal
import time
from pathlib import Path

from confluent_kafka import Consumer

from chasm_stream.cli.main import main
from chasm_stream.kafka import records
from chasm_stream.kafka.log_reader import LogReader
from chasm_stream.settings import worker as worker_settings
from chasm_stream.worker.commit import portions
from chasm_stream.worker.commit.delivery import Delivery, ExactlyOnce
from chasm_stream.worker.processor import Processor
from chasm_stream.worker.restore import restorer
from chasm_stream.worker.restore.state_loading import Loading
from tests.support.deployment import QUICK_CLIENT

ORDERS = Path(os.environ["RIGGED_ORDERS"])
# Of the steps of a commit, by a topic that it writes to.
PREFIXES = {"alarms": "", "incidents": "grouping_", "regrouped": "regrouping_"}
ACTIONS = {
    "kill": lambda: os.kill(os.getpid(), signal.SIGKILL),
    "freeze": lambda: os.kill(os.getpid(), signal.SIGSTOP),
    "stall": lambda: time.sleep(QUICK_CLIENT["transaction.timeout.ms"] / 1000 + 1.5),
}


def ordered(step):
    try:
        words = ORDERS.read_text().split()
    except FileNotFoundError:  # The harness may take them back at any moment.
        return None
    return words[1] if words[:1] == [step] else None


def trip(step):
    if action := ordered(step):
        ORDERS.unlink()
        ACTIONS[action]()


def wrap(owner, name):
    def install(wrapper):
        original = getattr(owner, name)
        setattr(owner, name, lambda self, *arguments: wrapper(original, self, *arguments))

    return install


@wrap(Delivery, "begin")
def commit_with_wires(original, self, commit):
    outputs = list(commit.outputs)
    # A commit with an alarm in it has the most to lose.
    prefixes = {PREFIXES.get(record.topic.rpartition(".")[2]) for record in outputs} - {None}
    self.trip = lambda step: [trip(prefix + step) for prefix in prefixes]

    def then_trip(records, step):
        yield from records
        if any(ordered(prefix + step) for prefix in prefixes):
            self._producer.flush()
            self.trip(step)

    self.trip("before")
    stages = {"outputs": outputs, "snapshots": commit.snapshots, "progress": commit.progress}
    conclusion = original(
        self, commit._replace(**{step: then_trip(each, step) for step, each in stages.items()})
    )

    def conclude():
        conclusion()
        self.trip("after")

    return conclude


@wrap(ExactlyOnce, "_send_offsets")
def send_offsets_with_wire(original, self, *offsets):
    original(self, *offsets)
    self.trip("offsets")


@wrap(LogReader, "is_done")
def restore_with_wire(original, self, number):
    return original(self, number) and not ordered("restore")


@wrap(restorer, "log_bounds")
def look_up_with_wire(original, *arguments):
    trip("bounds")
    return original(*arguments)


@wrap(Loading, "take")
def load_with_wire(original, self, *record):
    original(self, *record)
    trip("loading")


# Without `checkpoint_interval`, rounds then come as the input pays for them.
worker_settings._USUAL_ROUND_PAUSE = 0.3

if size := int(os.environ.get("RIGGED_COMMIT_BYTES", 0)):
    portions._FEWEST_BYTES, portions._BYTES_FOR_A_SECOND_OF_TIMEOUT = size, 0
    portions._BAGGAGE_BYTES = 0


if os.environ.get("RIGGED_DEFECT") == "fencing":

    @wrap(Delivery, "_membership")
    def claim_no_membership(_, self):
        with Consumer({"group.id": self._names.group, "log_level": 0}) as outsider:
            return outsider.consumer_group_metadata()


if os.environ.get("RIGGED_DEFECT") == "restore":

    @wrap(records, "read_snapshot")
    def forget_what_snapshots_hold(original, key, record):
        facts, state = original(key, record)
        return facts._replace(holds_until=0), state

    @wrap(Processor, "process")
    def save_what_was_replayed(original, self, batch, began):
        """Or a hand-over that is cut short would leave the sound snapshots, and hide the defect."""
        replaying = {partition for partition, _ in batch.runs if partition.replaying}
        original(self, batch, began)
        for partition in replaying:
            for key in [] if partition.replaying else partition.slots:
                self._keys.post(partition, key)


main()
