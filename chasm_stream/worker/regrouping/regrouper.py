"""The input topics to the regrouped topic, in the one worker that holds that topic's first partition.

What it writes, its state and its offsets in the input go in that partition's commits. So they are written
exactly once, fenced and restored just as the partition's alarms and keys are.
"""

import copy
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import Future, wait
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np
from confluent_kafka import KafkaException, Message, TopicPartition

from chasm_stream.detector.errors import CorruptSnapshot
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.feeds.decoder import Decoded, Decoder
from chasm_stream.feeds.errors import RegistryUnavailable
from chasm_stream.feeds.events import Event, Events, Ints
from chasm_stream.feeds.groups import is_gathered
from chasm_stream.feeds.reasons import Reject
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.times import SECOND
from chasm_stream.kafka import records
from chasm_stream.kafka.clients import error_of
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.offsets import offset_of
from chasm_stream.settings.loading import Settings
from chasm_stream.streams.timing.resampling import Rules
from chasm_stream.telemetry import logs
from chasm_stream.telemetry.metrics import Metrics
from chasm_stream.together.gathering import Together
from chasm_stream.worker.commit.portions import Portions
from chasm_stream.worker.dead_letters import DeadLetter, Origin
from chasm_stream.worker.outbox import Record, Step, letter_size
from chasm_stream.worker.partition import Partition, blended_share
from chasm_stream.worker.regrouping import parcels
from chasm_stream.worker.regrouping.backlog import Backlog
from chasm_stream.worker.regrouping.originals import Originals, stand_in
from chasm_stream.worker.regrouping.places import Cut, Placed, first_place, split_place
from chasm_stream.worker.regrouping.position import Position, parts_in, read_groups, write_groups
from chasm_stream.worker.regrouping.sources import Ends, Sources
from chasm_stream.worker.regrouping.waiting import Waiting
from chasm_stream.worker.timestamps import Timestamps

# These are seconds.
_USUAL_WAIT, _LONGEST_WAIT = 30.0, 60.0
_ROUND_PAUSE, _IDLE_ROUND_PAUSE, _RETRY_PAUSE = 0.1, 1.0, 1.0
_READ_PAUSE, _SHORT_PAUSE = 0.02, 0.002
_TURN_OF_WORK = 0.02  # before the loop gets on with its own
_SAVE_EVERY = 2.0  # even if there is nothing to write
_GROUP_BYTES_A_SECOND = 100_000
_MOST_SAVED_STOPS = 5000

Work = Iterator[float | None]
"""It yields whenever the loop may have its turn: the seconds for which it has nothing to do, if any."""


class Regrouper:
    """It lasts as long as this worker's hold on the partition, and is dropped with it if a commit fails."""

    def __init__(
        self, kafka: Connection, partition: Partition, count: int, portions: Portions, metrics: Metrics
    ) -> None:
        """`count` is the number of the regrouped topic's partitions."""
        self._names, self._patience, settings = kafka.names, kafka.patience, kafka.settings
        self._partition, self._count, self._portions, self._metrics = partition, count, portions, metrics
        stored, partition.regrouping_records = partition.regrouping_records, {}
        with records.refusing_newer(self._names.state):
            self._position, self._together, self._saved_groups = _restored(settings, stored)
        feeds = settings.feed.under_each_rule()
        self._has_zone = any(feed.time_zone for feed in feeds)
        lateness = max(Rules.of(feed).lateness for feed in feeds)
        waits = (_USUAL_WAIT if feed.allowed_lateness is None else feed.allowed_lateness for feed in feeds)
        self._waiting = Waiting(min(max(waits), _LONGEST_WAIT), lateness, not self._position.topics)
        self._decoder, self._digest = Decoder(settings.feed), parcels.digest_of(settings.feed)
        self._sources = Sources(kafka, self._position, metrics)
        self._originals = Originals(kafka)
        self._passed = copy.deepcopy(self._position.passed)
        self._backlog = Backlog(self._passed, self._reread)
        self._ends = Ends(0.0, {})
        self._usable_share = partition.usable_share
        self._throttle = logs.Throttle()
        # These cover the time since the last post.
        self._letters: list[DeadLetter] = []
        self._letter_bytes = 0
        self._save_at = self._save_groups_at = 0.0
        self._posted = b""
        self._waits_for_registry, self._moved_at = False, time.monotonic()
        self._work, self.next_step_at = self._rounds(), 0.0
        logs.info("regrouping_began", "This worker regroups the input.", topics=self._names.inputs)

    def step(self) -> None:
        if (began := time.monotonic()) >= self.next_step_at:
            while not (pause := next(self._work)) and time.monotonic() < began + _TURN_OF_WORK:
                pass
            self.next_step_at = time.monotonic() + (pause or 0.0)

    def why_not_ready(self, stall_timeout: float) -> str | None:
        if self._waits_for_registry:
            return "waiting for the schema registry"
        if time.monotonic() > self._moved_at + stall_timeout:
            return "the regrouping can't read an input partition to its end"
        return None

    def close(self) -> None:
        self._work.close()
        self._sources.close()
        self._originals.close()
        self._metrics.regroup_lag.set(0)

    def _rounds(self) -> Generator[float | None]:
        while not self._succeeds(self._sources.begin):
            yield _RETRY_PAUSE
        self._passed |= copy.deepcopy(self._position.passed)
        to_repeat, self._save_groups_at = list(self._position.cuts), float("inf")
        while True:
            yield from self._read_a_round()
            read_until = dict(self._sources.read_until)
            if self._save_groups_at == float("inf"):
                yield from self._repeat(to_repeat)
            for cut in self._waiting.cuts(self._ends.asked_at, time.monotonic(), read_until):
                yield from self._pass_on(cut)
            self._backlog.move_starts(read_until)
            if self._letters or time.monotonic() >= self._save_at:
                yield from self._post([])

    def _read_a_round(self) -> Work:
        """Read on until all is in that was there at some moment since the last round."""
        asked: Future[Ends] | None = None
        last, not_before = self._ends, 0.0
        while self._ends is last or not self._sources.has_reached(self._ends):
            pause = _ROUND_PAUSE if self._backlog.count or not last.bounds else _IDLE_ROUND_PAUSE
            is_due = time.monotonic() >= max(last.asked_at + pause, not_before)
            if is_due and self._ends is last and not asked:
                wait([asked := self._sources.ask_for_ends()], _SHORT_PAUSE)
            if asked and asked.done():
                if not self._succeeds(partial(self._take_ends, asked)):
                    not_before = time.monotonic() + _RETRY_PAUSE
                asked = None
            runs = list(self._sources.read())
            for source, messages in runs:
                yield from self._take_in(source, messages)
            if self._letter_bytes > self._portions.budget // 2:
                yield from self._post([])
            if self._ends is last or not self._sources.has_reached(self._ends):
                is_busy = sum(len(messages) for _, messages in runs) >= parcels.MOST_EVENTS
                yield None if is_busy else _SHORT_PAUSE if asked or self._ends is not last else _READ_PAUSE

    def _take_ends(self, asked: Future[Ends]) -> None:
        self._sources.follow(ends := asked.result(), self._passed)
        self._ends, self._moved_at = ends, time.monotonic()
        self._show_lag()

    def _take_in(self, source: int, messages: list[Message]) -> Work:
        placed, decoded = yield from self._decode(source, messages, _RETRY_PAUSE)
        written_until = self._position.letters_until.get(source, 0)
        for position, reason, detail in decoded.rejects:
            if offset_of(messages[position]) >= written_until:
                self._add_letter(DeadLetter(messages[position], reason, detail))
        skips = Counter(s.reason for s in decoded.skips if offset_of(messages[s.position]) >= written_until)
        for skip_reason, count in skips.items():
            self._metrics.skipped.labels(skip_reason).inc(count)
        self._position.letters_until[source] = max(written_until, offset_of(messages[-1]) + 1)
        usable = len(messages) - len({each[0] for each in (*decoded.rejects, *decoded.skips)})
        self._usable_share = blended_share(self._usable_share, usable, len(decoded.rejects))
        if len(placed.events):
            self._waiting.note(source, placed.events.times)
            self._backlog.add(source, placed)

    def _decode(
        self, source: int, messages: list[Message], pause: float | None
    ) -> Generator[float | None, None, tuple[Placed, Decoded]]:
        stamps = np.fromiter(Timestamps(messages), np.int64, len(messages))
        while True:
            try:
                decoded = self._decoder.decode_messages(messages, Timestamps(messages))
                break
            except RegistryUnavailable as cause:
                self._patience.registry_setback(str(cause))
                self._waits_for_registry = True
                yield pause
        self._waits_for_registry, self._moved_at = False, time.monotonic()
        events, offsets = decoded.events, np.fromiter(map(Message.offset, messages), np.int64, len(messages))
        sent_ms, places = stamps[events.positions], first_place(source) + offsets[events.positions]
        events = replace(events, positions=places)
        return Placed(_unambiguous(events, sent_ms) if self._has_zone else events, sent_ms), decoded

    def _reread(self, source: int, offsets: range) -> Iterator[Placed | None]:
        found_from = offsets.stop
        for messages in self._originals.read(*self._position.locate(source), offsets):
            found_from = min(found_from, offset_of(messages[0]))
            placed, _ = yield from self._decode(source, messages, None)  # type: ignore[misc]
            yield placed
        self._sources.note_lost(source, range(offsets.start, found_from))

    def _repeat(self, cuts: list[Cut]) -> Work:
        """Bring the groups to where they were. What comes of that has been written."""
        for cut in cuts:
            known = {source: stop for source, stop in cut.stops.items() if source in self._passed}
            for piece in self._backlog.take(cut._replace(stops=known), self._portions.budget):
                if piece and self._together:
                    self._together.add(replace(piece[0].events, sent_ms=_stamps(piece[0])))
                yield None
        self._save_groups_at = 0.0

    def _pass_on(self, cut: Cut) -> Work:
        for piece in self._backlog.take(cut, self._portions.budget // 2):
            if piece:
                placed, reached = piece
                self._position.add(reached)
                if self._together:
                    placed = self._gather(self._together, placed)
                if len(placed.events):
                    packed = parcels.pack(
                        placed, self._position, self._usable_share, self._count, self._digest
                    )
                    yield from self._post([Record(self._names.regrouped, None, its, n) for n, its in packed])
            yield None

    def _gather(self, together: Together, placed: Placed) -> Placed:
        result = together.add(replace(placed.events, sent_ms=(stamps := _stamps(placed))))
        for reason, count in Counter(skip.reason for skip in result.skips).items():
            self._metrics.skipped.labels(reason).inc(count)
        self._metrics.regroup_late.inc(result.late)
        self._reject(placed, result.rejects)
        # A row counts as sent when the reading was that closed its interval.
        sent_ms = map(stamps.get, result.events.positions.tolist(), repeat(placed.sent_ms.item(-1)))
        return Placed(result.events, np.fromiter(sent_ms, np.int64))

    def _reject(self, placed: Placed, rejects: list[Reject]) -> None:
        origins = {}
        for reject in rejects:
            source, offset = split_place(reject.position)
            origins[Origin(*self._position.locate(source), offset)] = reject
        found = self._originals.at(origins)
        for origin, (place, reason, detail) in origins.items():
            if (message := found.get(origin)) is None:
                message = stand_in(origin, placed, int(np.argmax(placed.events.positions == place)))
            self._add_letter(DeadLetter(message, reason, detail))

    def _add_letter(self, letter: DeadLetter) -> None:
        self._letters.append(letter)
        self._letter_bytes += letter_size(letter)
        where = Origin.of(letter.message)._asdict()
        self._throttle.warning("message_rejected", letter.detail, reason=letter.reason, **where)

    def _post(self, written: list[Record]) -> Work:
        """One step is in the outbox while the one before it is being committed."""
        while self._partition.outbox.steps:
            yield _SHORT_PAUSE
        position = self._position
        now = self._moved_at = time.monotonic()
        state: list[tuple[bytes, bytes | None]] = []
        is_long = sum(len(cut.stops) for cut in position.cuts) > _MOST_SAVED_STOPS
        if now >= self._save_groups_at or (is_long and self._save_groups_at < float("inf")):
            if self._together and position.cuts:
                dump = self._together.dump()
                state += write_groups(dump, self._saved_groups)
                self._saved_groups = parts_in(dump)
                self._save_groups_at = now + len(dump) / _GROUP_BYTES_A_SECOND
            position.passed, position.cuts = copy.deepcopy(self._passed), []
        state.append(record := position.record())
        self._save_at = now + _SAVE_EVERY
        self._show_lag()
        if written or self._letters or record[1] != self._posted:
            offsets = [
                TopicPartition(*position.locate(source), self._passed[source].start, self._names.signature)
                for source in self._sources.read_until
            ]
            self._partition.outbox.post_steps(Step(written, state, self._letters, offsets))
            self._letters, self._letter_bytes, self._posted = [], 0, record[1]

    def _show_lag(self) -> None:
        unread = (its.stop - self._sources.read_until[source] for source, its in self._ends.bounds.items())
        self._metrics.regroup_lag.set(sum(max(count, 0) for count in unread) + self._backlog.count)

    def _succeeds(self, call: Callable[[], None]) -> bool:
        try:
            call()
        except KafkaException as exception:
            self._patience.setback("look up the input's offsets", error_of(exception))
            return False
        return True


def compile_gathering() -> None:
    """Compile the kernels of siblings and baskets, or load them from the cache."""
    events = [Event(at, b"%d" % (at % 4), at // 4 * 60 * SECOND, True, 1, [1.0]) for at in range(16)]
    Together(FeedSettings(siblings=("*",), resample=1), DetectorSettings()).add(Events.of(events))


def _restored(settings: Settings, stored: Mapping[bytes, bytes]) -> tuple[Position, Together | None, int]:
    """Return the saved position and groups, and the number of parts that the groups were saved in."""
    position, together, dump = Position(), None, b""
    try:
        position = Position.read(stored)
    except CorruptSnapshot as cause:
        logs.warning("regrouping_damaged", f"Going on from the group's offsets, as {cause}.")
    if is_gathered(settings.feed):
        try:
            together = Together(settings.feed, settings.detector, dump := read_groups(stored))
        except CorruptSnapshot as cause:
            logs.warning("regrouping_damaged", f"Siblings and baskets learn anew, as {cause}.")
            together = Together(settings.feed, settings.detector)
    return position, together, max(parts_in(dump), len(stored) - 1)


def _stamps(placed: Placed) -> Any:
    """Return the Kafka timestamps by position, as `Events.sent_ms` has them."""
    return dict(zip(placed.events.positions.tolist(), placed.sent_ms.tolist(), strict=True))


def _unambiguous(events: Events, sent_ms: Ints) -> Events:
    """A local time in the hour that autumn repeats can't be sorted by. Its Kafka timestamp may tell."""
    if events.repeats is None:
        return events
    delay = sent_ms * 1e6 - events.times
    is_told = np.abs(delay - events.repeats / 2) < events.repeats
    times = events.times + events.repeats * (is_told & (delay > events.repeats / 2))
    return replace(events, times=times, repeats=events.repeats * ~is_told)
