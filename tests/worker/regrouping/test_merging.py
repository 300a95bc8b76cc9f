"""The parts of the regrouping that do no I/O."""

import copy

import numpy as np
import pytest

from chasm_stream.feeds.events import Event, Events
from chasm_stream.worker.regrouping import parcels
from chasm_stream.worker.regrouping.backlog import Backlog
from chasm_stream.worker.regrouping.places import LAST_MARK, Cut, Passed, Placed, first_place
from chasm_stream.worker.regrouping.position import Position
from chasm_stream.worker.regrouping.waiting import Waiting

SECOND = 10**9


class Logs:
    """Partitions whose times are in order, far behind, key after key, or in no order at all."""

    def __init__(self, random, length=600):
        steps = np.arange(length)
        self.times = [steps, steps // 3 - 400, steps % 150, random.integers(0, 500, length)]

    def placed(self, source, offsets):
        events = [
            Event(first_place(source) + at, b"%d" % (at % 7), self.times[source].item(at), True, 1, [at])
            for at in offsets
        ]
        return Placed(Events.of(events), np.array(offsets))

    def reread(self, source, offsets):
        return (self.placed(source, offsets[at : at + 70]) for at in range(0, len(offsets), 70))

    def backlog(self, passed, stop, most_bytes):
        backlog = Backlog(passed, self.reread, most_bytes)
        for source, its in passed.items():
            for placed in self.reread(source, range(its.start, stop)):
                backlog.add(source, placed)
        return backlog


def marks_of(pieces):
    return [placed.mark(i) for placed, _ in filter(None, pieces) for i in range(len(placed.events))]


@pytest.mark.parametrize("seed", range(12))
def test_every_event_goes_on_once_and_in_order_whatever_the_memory_and_the_restores(seed):
    logs = Logs(random := np.random.default_rng(seed))
    position, given = Position(passed={source: Passed(0) for source in range(4)}), []
    for stop, until in (200, (int(random.integers(300)), 0)), (450, (310, 0)), (600, LAST_MARK):
        passed, most_bytes = copy.deepcopy(position.passed), int(random.choice([9000, 40_000, 10**7]))
        backlog = logs.backlog(passed, stop, most_bytes)
        repeated = [mark for cut in position.cuts for mark in marks_of(backlog.take(cut, 5000))]
        assert repeated == given[len(given) - len(repeated) :]
        pieces = list(filter(None, backlog.take(Cut(stops := dict.fromkeys(passed, stop), until), 3000)))
        marks = marks_of(pieces)
        assert marks == sorted(marks)
        given += marks
        for _, reached in pieces:
            position.add(reached)
        backlog.move_starts(stops)
        if random.random() < 0.5:
            position.passed, position.cuts = passed, []
        position = Position.read(dict([position.record()]))
    assert backlog.count == 0
    assert sorted(given) == sorted(logs.placed(s, range(600)).mark(i) for s in range(4) for i in range(600))


def test_parcels_keep_each_keys_events_whole_and_in_order():
    random = np.random.default_rng(1)
    layouts = [1, 3, ("a", "é"), 4000]
    events = [
        Event(at, b"\xffkey-%d" % (key := int(random.integers(9))), at, at % 2 == 0, layouts[key % 4], [])
        for at in range(1200)
    ]
    widths = [its.layout if isinstance(its.layout, int) else len(its.layout) for its in events]
    events = [its._replace(values=[its.time / 3] * width) for its, width in zip(events, widths, strict=True)]
    whole, found = Events.of(events), {}
    for number, record in parcels.pack(Placed(whole, np.arange(1200)), Position(["t"]), 1.0, 3):
        assert len(record) < 1_000_000
        own = parcels.unpack(record).placed.events
        for i, key in enumerate(own.keys):
            assert number == parcels.partition_of(key, 3)
            found.setdefault(key, []).append(own.describe(i))
    for key, described in found.items():
        assert described == [whole.describe(i) for i, its in enumerate(whole.keys) if its == key]
    assert len(found) == 9


def run_live(clocks, seconds):
    """How far event time has been let through, after each quarter of a second of one event a partition."""
    waiting, reached = Waiting(5, 5 * SECOND, is_first_start=False), []
    for number, now in enumerate(np.arange(0, seconds, 0.25), 1):
        for source, clock in enumerate(clocks):
            if clock:
                waiting.note(source, np.array([int(clock(now) * SECOND)]))
        cuts = waiting.cuts(now, now, dict.fromkeys(range(len(clocks)), number))
        reached.append(cuts[0].until[0] / SECOND if cuts else None)
    return reached


def test_live_partitions_wait_only_for_each_other():
    assert run_live([lambda now: now, lambda now: now - 2], 4)[-1] == 1.5


def test_an_idle_partition_is_waited_for_once():
    reached = run_live([lambda now: now, None], 20)
    assert reached[:20] == [None] * 20
    assert reached[-1] == 19.5


@pytest.mark.parametrize("error", [-86_400, 86_400])
def test_a_wrong_clock_holds_the_others_up_for_the_lateness_at_most(error):
    assert 14.75 <= run_live([lambda now: now, lambda now: now, lambda now: now + error], 20)[-1] <= 19.5


def test_while_history_is_sent_key_after_key_nothing_goes_ahead_of_a_later_key():
    waiting, history = Waiting(5, 5 * SECOND, is_first_start=False), np.arange(100) * SECOND
    for now in range(5):
        for source in 0, 1:
            waiting.note(source, np.tile(history, 2))
        assert waiting.cuts(now, now, {0: 200 * (now + 1), 1: 200 * (now + 1)}) == []
    assert waiting.cuts(5, 5, stops := {0: 1000, 1: 1000})[0][:1] == (stops,)
