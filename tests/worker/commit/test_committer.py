"""The orders of events around a commit under way, which a real broker can't be made to give on demand."""

import queue
import threading
import time

import pytest

from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.kafka.names import Names
from chasm_stream.settings.worker import WorkerSettings
from chasm_stream.streams.table import Streams
from chasm_stream.telemetry.health import Health
from chasm_stream.telemetry.metrics import Metrics
from chasm_stream.telemetry.settings import TelemetrySettings
from chasm_stream.worker.commit.checkpoints import Checkpoints
from chasm_stream.worker.commit.committer import Committer
from chasm_stream.worker.commit.delivery import CommitFailed, GroupMovedOn
from chasm_stream.worker.keys.ledger import Keys
from chasm_stream.worker.outbox import PendingAlarm
from chasm_stream.worker.partition import Partition


class Scripted:
    """Each commit ends with the next of `endings`: None, or an error."""

    timeout = 20

    def __init__(self):
        self.begun, self.endings = [], queue.Queue()
        self.metrics = Metrics(TelemetrySettings(), Health(60))
        self.keys = keys = Keys(Streams(FeedSettings(), DetectorSettings()), WorkerSettings())
        names = Names("group", "input", "alarms", "letters", "state", "control")
        self.committer = Committer(self, keys, names, self.metrics, interval=3600)

    def begin(self, commit):
        alarms, snapshots = ([record.key for record in part] for part in commit[:2])
        self.begun.append((alarms, sorted(snapshots), {p.partition: p.offset for p in commit.offsets}))
        return self._conclude

    def _conclude(self):
        if error := self.endings.get(timeout=60):
            raise error

    def end(self, error=None):
        self.endings.put(error)
        self.committer.settle()

    @property
    def counted(self):
        return self.metrics.registry.get_sample_value("chasm_alarms_total", {"kind": "level"})


def alarm(partition, key, is_page=True):
    partition.outbox.post_alarm(PendingAlarm(key, bytes(1500), is_page, "level", "id", "summary", 0))
    if is_page:
        partition.outbox.post_key(key)
    partition.position += 10


@pytest.fixture
def kafka_side():
    return Scripted()


@pytest.fixture
def partition(kafka_side):
    """It has raised a second alarm while the commit of its first is under way."""
    partition = Partition(0, restored=True)
    alarm(partition, b"a")
    kafka_side.committer.begin_if_due([partition])
    alarm(partition, b"b")
    return partition


def test_a_commit_answers_only_for_what_it_held(kafka_side, partition):
    assert (kafka_side.counted, partition.last_commit) == (0, None)
    kafka_side.end()
    assert (kafka_side.counted, partition.last_commit.committed_offset) == (1, 10)
    kafka_side.committer.begin_if_due([partition])
    kafka_side.end()
    assert kafka_side.begun == [([b"a"], [b"key/a"], {0: 10}), ([b"b"], [b"key/b"], {0: 20})]


def test_after_a_rebalance_the_next_commit_holds_everything_in_order(kafka_side, partition):
    kafka_side.end(GroupMovedOn())
    assert (kafka_side.counted, partition.last_commit) == (0, None)
    kafka_side.committer.begin_if_due([partition])
    kafka_side.end()
    assert kafka_side.begun[1] == ([b"a", b"b"], [b"key/a", b"key/b"], {0: 20})
    assert kafka_side.counted == 2


def test_a_failure_reaches_the_loop(kafka_side, partition):
    with pytest.raises(CommitFailed):
        kafka_side.end(CommitFailed())
    assert (kafka_side.counted, partition.last_commit, kafka_side.committer.busy) == (0, None, False)


def test_a_page_takes_along_only_its_own_partition(kafka_side, partition):
    kafka_side.end()
    kafka_side.committer.begin_if_due([partition, Partition(1, restored=True, position=7)])
    kafka_side.end()
    assert kafka_side.begun[1][2] == {0: 20}


def test_an_info_alarm_waits_for_the_next_commit_and_saves_no_key(kafka_side, partition):
    kafka_side.end()
    alarm(other := Partition(1, restored=True), b"c", is_page=False)
    kafka_side.committer.begin_if_due([other])
    assert len(kafka_side.begun) == 1
    alarm(other, b"d")
    kafka_side.committer.begin_if_due([other])
    kafka_side.end()
    assert kafka_side.begun[1] == ([b"c", b"d"], [b"key/d"], {1: 20})


def test_a_page_goes_ahead_of_a_pile_with_its_own_keys_alarms_and_leaves_the_offset(kafka_side, partition):
    kafka_side.end()
    other, names = Partition(1, restored=True), [b"%d" % number for number in range(100)]
    kafka_side.keys.admit(other, 0, 2, dict.fromkeys(names, 0))
    for name in names:
        alarm(other, name, is_page=False)
    alarm(other, b"7")
    kafka_side.committer.begin_if_due([other])
    kafka_side.end()
    assert kafka_side.begun[1] == ([b"7", b"7"], [b"key/7"], {1: 0})
    kafka_side.committer.begin([other])
    kafka_side.end()
    names.remove(b"7")
    assert kafka_side.begun[2] == (names, sorted(b"key/" + name for name in names), {1: 1010})


@pytest.mark.parametrize("trouble", ["full outbox", "slow commit"])
def test_the_loop_gets_only_so_far_ahead(kafka_side, partition, trouble):
    if trouble == "full outbox":
        partition.outbox.post_key(b"large", kafka_side.committer.portions.budget)
    else:
        time.sleep(1.1)
    threading.Timer(0.05, kafka_side.endings.put, [None]).start()
    kafka_side.committer.check([partition])
    assert kafka_side.counted == 1


def test_behind_a_backlog_pages_share_a_commit_each_quarter_of_a_second(kafka_side, partition, monkeypatch):
    kafka_side.end()
    both, began = [partition, other := Partition(1, restored=True)], kafka_side.committer._last_began
    monkeypatch.setattr(time, "monotonic", lambda: began + 0.2)
    kafka_side.committer.begin_if_due(both, is_behind=True)
    assert not kafka_side.committer.busy
    alarm(other, b"c")
    monkeypatch.setattr(time, "monotonic", lambda: began + 0.3)
    kafka_side.committer.begin_if_due(both, is_behind=True)
    kafka_side.end()
    assert kafka_side.begun[1] == ([b"b", b"c"], [b"key/b", b"key/c"], {0: 20, 1: 10})


def test_making_way_for_a_page_ends_even_if_its_commit_does_not(kafka_side, partition):
    kafka_side.committer.make_way_for_pages()
    assert kafka_side.committer.busy
    kafka_side.end()
    assert kafka_side.counted == 1


@pytest.mark.parametrize(("refusals", "is_saved", "attempts"), [(2, True, 3), (20, False, 5)])
def test_a_hand_over_outlasts_a_rebalance_but_not_an_expulsion(kafka_side, refusals, is_saved, attempts):
    partition = Partition(0, restored=True)
    alarm(partition, b"a")
    for ending in [*(GroupMovedOn() for _ in range(refusals)), None]:
        kafka_side.endings.put(ending)
    checkpoints = Checkpoints(kafka_side.keys, kafka_side.committer, kafka_side.metrics, 60, list)
    assert checkpoints.hand_over([partition], timeout=60) == is_saved
    assert kafka_side.begun == [([b"a"], [b"key/a"], {0: 10})] * attempts
