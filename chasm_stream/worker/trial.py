"""New settings must prove themselves on the feed before their worker joins the group.

Until then the worker holds no partition, so it can neither replace state nor move an offset, and any workers
with the old settings carry on.
"""

import time
import zlib
from collections import Counter, deque
from collections.abc import Mapping
from contextlib import ExitStack, closing
from typing import NamedTuple

import orjson
from confluent_kafka import Message

from chasm_stream.feeds.decoder import Decoder
from chasm_stream.feeds.errors import RegistryUnavailable
from chasm_stream.feeds.rules import Matcher
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.latest_progress import latest_progress
from chasm_stream.kafka.log_reader import LogReader
from chasm_stream.kafka.records import Progress
from chasm_stream.kafka.waiting import CALL_TIMEOUT
from chasm_stream.settings.loading import Settings
from chasm_stream.streams.errors import Refused
from chasm_stream.streams.table import Streams
from chasm_stream.telemetry import logs
from chasm_stream.telemetry.health import Health
from chasm_stream.worker.dead_letters import Origin
from chasm_stream.worker.timestamps import Timestamps

_HARMLESS_TO_MESSAGES = {"late", "max_gap", "allowed_lateness", "schema_registry_auth", "schema_registry_ca"}
_SHAPING_STATE = {"profile", "order", "rank", "transform", "projection"}
_LOOK_BACK, _LEAST_LOOK_BACK = 4000, 50
_SAMPLE = 200
_FEWEST_TO_JUDGE = 10
# New settings must reach this much of the old settings' share of usable messages. The rest allows for chance.
_PASS_MARK = 0.8
_REGISTRY_PAUSE = 1.0


def settings_digest(settings: Settings) -> int:
    """Stands for the settings that can reject a message or replace a key's state. Never 0."""
    feed = settings.feed.model_dump(mode="json", exclude_defaults=True, exclude=_HARMLESS_TO_MESSAGES)
    detector = settings.detector.model_dump(mode="json", exclude_defaults=True, include=_SHAPING_STATE)
    return zlib.crc32(orjson.dumps(feed | detector, option=orjson.OPT_SORT_KEYS)) or 1


class _Outcome(NamedTuple):
    timestamp: int
    is_unread: bool
    complaint: str | None


class Evidence:
    """How the settings fare on the newest messages, against how the last settings fared."""

    def __init__(
        self, settings: Settings, stored: Mapping[int, Progress], read_until: Mapping[tuple[str, int], int]
    ) -> None:
        self._decoder, self._streams = Decoder(settings.feed), Streams(settings.feed, settings.detector)
        self._stored, self._read_until = stored, read_until
        self._outcomes: deque[_Outcome] = deque()
        self._messages = 0
        self._rules, self._matcher = settings.feed.rules, Matcher(settings.feed.rules)
        self._working_rules: set[int] = set()
        self._rejects_by_rule: Counter[int] = Counter()
        self._complaints_by_rule: dict[int, str] = {}
        read = sum(progress.committed_offset for progress in stored.values())
        self._usual = sum(p.usable_share * p.committed_offset for p in stored.values()) / max(read, 1)

    def add(self, messages: list[Message]) -> None:
        decoded = self._decoder.decode_messages(messages, Timestamps(messages))
        events = decoded.events
        complaints: dict[int, str | None] = {r.position: f"{r.reason}: {r.detail}" for r in decoded.rejects}
        for index, position in enumerate(events.positions.tolist()):
            try:
                self._streams.close(self._streams.open(events, index))
                complaints.setdefault(position, None)
                self._working_rules.add(self._matcher.number_of(events.keys[index]))
            except Refused as refused:
                complaints[position] = f"{refused.reason}: {refused.detail}"
        for position in sorted(complaints):
            message = messages[position]
            origin = Origin.of(message)
            is_unread = origin.offset >= self._read_until.get((origin.topic, origin.partition), 0)
            self._outcomes.append(_Outcome(message.timestamp()[1], is_unread, complaints[position]))
            if (complaint := complaints[position]) and self._rules:
                key = self._decoder.key_of(message.key(), message.value())
                if key and (rule := self._matcher.number_of(key)) < len(self._rules):
                    self._rejects_by_rule[rule] += 1
                    self._complaints_by_rule[rule] = complaint
        self._messages += len(messages)

    def keep_newest(self) -> None:
        """Partitions' histories come in any order. What is added after this is newer than all of them."""
        self._outcomes = deque(sorted(self._outcomes, key=lambda outcome: outcome.timestamp), _SAMPLE)

    def objection(self) -> str | None:
        outcomes = list(self._outcomes)
        if not self._messages:
            # Format 1 doesn't say what its settings were, and an upgrade need not wait for a quiet feed.
            are_known = any(progress.settings_digest for progress in self._stored.values())
            return "the input has no message to try them on yet" if are_known else None
        if not outcomes:
            return f"they skip all of the newest {self._messages} messages"
        # One rule's keys may be too few to show in the share of all.
        for rule, count in self._rejects_by_rule.items():
            if count >= _FEWEST_TO_JUDGE and rule not in self._working_rules:
                label, complaint = self._rules[rule].label, self._complaints_by_rule[rule]
                return f"the rule {label!r} rejects all {count} of its messages ({complaint})"
        # When the producers change together with the settings, only what is still unread counts.
        unread = [outcome for outcome in outcomes if outcome.is_unread]
        if self._passes(outcomes) or (len(unread) >= _FEWEST_TO_JUDGE and self._passes(unread)):
            return None
        complaints = [outcome.complaint for outcome in outcomes if outcome.complaint]
        return f"they reject {len(complaints)} of the newest {len(outcomes)} messages ({complaints[-1]})"

    def _passes(self, outcomes: list[_Outcome]) -> bool:
        usable = sum(outcome.complaint is None for outcome in outcomes)
        return usable >= max(_PASS_MARK * self._usual * len(outcomes), 1)


class Trial:
    def __init__(self, kafka: Connection) -> None:
        self._kafka, self._names, self._patience = kafka, kafka.names, kafka.patience
        self._throttle = logs.Throttle()

    def await_proof(self, health: Health) -> None:
        """Return once the settings may be used, or the worker is stopping."""
        if (evidence := self._needed_evidence()) is None:
            return
        health.not_ready = "trying new settings on the feed"
        with ExitStack() as cleanup:
            readers = self._read_newest(cleanup, evidence)
            while (objection := evidence.objection()) and not self._patience.stopping:
                health.not_ready = f"new settings are on trial: {objection}"
                text = f"Not joining the group, as the settings are new and {objection}."
                self._throttle.warning("settings_unproven", text)
                for reader in readers:
                    self._read(reader, evidence, 0.2)
        if objection is None:
            logs.info("settings_proven", "The new settings fit the feed.")

    def objection(self) -> str | None:
        """Why a worker with these settings would not join the group now, if it would not."""
        if (evidence := self._needed_evidence()) is None:
            return None
        with ExitStack() as cleanup:
            self._read_newest(cleanup, evidence)
        return evidence.objection()

    def _needed_evidence(self) -> Evidence | None:
        settings, stored = self._kafka.settings, latest_progress(self._kafka)
        is_first_start = not any(progress.committed_offset for progress in stored.values())
        if is_first_start or settings_digest(settings) in {p.settings_digest for p in stored.values()}:
            return None
        return Evidence(settings, stored, self._read_until(stored))

    def _read_until(self, stored: Mapping[int, Progress]) -> dict[tuple[str, int], int]:
        if not self._names.is_regrouped:
            return {(self._names.input, number): its.committed_offset for number, its in stored.items()}
        places = (place for topic in self._names.inputs for place in self._kafka.group_offsets(topic))
        return {(place.topic, place.partition): place.offset for place in places}

    def _read_newest(self, cleanup: ExitStack, evidence: Evidence) -> list[LogReader]:
        """Returns a reader at the end of each input topic."""
        readers = []
        for topic in self._names.inputs:
            readers.append(reader := cleanup.enter_context(closing(self._kafka.reader(topic))))
            bounds = self._kafka.log_bounds(topic, settled=True)
            look_back = max(_LOOK_BACK // max(len(bounds), 1), _LEAST_LOOK_BACK)
            reader.start({number: offsets[-look_back:] for number, offsets in bounds.items()})
            # A partition that can't be read must not keep the others from speaking.
            moved_at = time.monotonic()
            while (before := reader.remaining) and time.monotonic() - moved_at < 5 * CALL_TIMEOUT:
                self._read(reader, evidence, 0.05)
                if reader.remaining < before:
                    moved_at = time.monotonic()
        evidence.keep_newest()
        return readers

    def _read(self, reader: LogReader, evidence: Evidence, timeout: float) -> None:
        messages = [message for _, message in reader.read(timeout)]
        self._patience.beat()
        while messages:
            try:
                evidence.add(messages)
                return
            except RegistryUnavailable as cause:
                self._patience.registry_setback(str(cause))
                time.sleep(_REGISTRY_PAUSE)
