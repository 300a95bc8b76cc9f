"""What the grouping reads back from the output topics, when its own state or its notices have been lost."""

import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import wait
from contextlib import closing, suppress
from typing import Generic, TypeVar

import orjson
from confluent_kafka import Message

from chasm_stream.errors import ChasmError
from chasm_stream.feeds.headers import headers_of
from chasm_stream.feeds.times import time_text
from chasm_stream.incidents.grouping import Record
from chasm_stream.incidents.notice import Notice
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.waiting import CALL_TIMEOUT, GaveUp, in_background
from chasm_stream.telemetry import logs
from chasm_stream.worker.notices import COPY_HEADER, read_message, read_stamp

Found = TypeVar("Found")

# New pages wait for a recovery, so after these seconds it ends at Kafka's next failure to answer.
_PATIENCE = 120.0


class Recovery(Generic[Found]):
    """A search in the background. It finds nothing if the worker may not read the topic."""

    def __init__(self, kafka: Connection, what: str, search: Callable[[Connection], list[Found]]) -> None:
        self._kafka, self._what, self._search = kafka.in_a_hurry(_PATIENCE), what, search
        self.outcome = in_background("recovery", self._run)

    def close(self) -> None:
        self._kafka.patience.stop(within=0)
        wait([self.outcome], CALL_TIMEOUT)

    def _run(self) -> list[Found]:
        try:
            return self._kafka.patience.insist("read a topic", lambda: self._search(self._kafka))
        except (ChasmError, GaveUp) as cause:
            if not self._kafka.patience.stopping:
                logs.warning("recovery_failed", f"Can't look for {self._what}.", cause=str(cause))
            return []


def closing_records(kafka: Connection, known: Collection[str]) -> list[Record]:
    """One for each open incident that the grouping doesn't know, and that no alarm could therefore close."""
    still_open: dict[bytes | None, Record] = {}
    for message in _read_whole(kafka, kafka.names.incidents):
        still_open.pop(message.key(), None)
        with suppress(ValueError, TypeError, KeyError, AttributeError):
            record = orjson.loads(message.value() or b"")
            if (
                record["status"] == "open"
                and record["id"].encode() == message.key()
                and record["id"] not in known
            ):
                still_open[message.key()] = record
    closed: Record = {
        "status": "closed",
        "closed": time_text(time.time_ns()),
        "ongoing": 0,
        "ongoing_keys": [],
    }
    return [record | closed for record in still_open.values()]


def lost_notices(kafka: Connection, was_read: Callable[[int, int], bool]) -> list[tuple[int, int, Notice]]:
    """The alarms' notices that were never read and are not in the notice topic, each after its stamp."""
    lost: dict[bytes, tuple[int, int, Notice]] = {}
    for message in _read_whole(kafka, kafka.names.alarms):
        text, _, copy = (dict(headers_of(message)).get(COPY_HEADER) or b"").partition(b" ")
        stamp = read_stamp(text)
        if stamp and not was_read(*stamp) and isinstance(notice := read_message(copy), Notice):
            lost[text] = *stamp, notice
    # An alarm is committed with its notice, so this must come second.
    for message in _read_whole(kafka, kafka.names.notices):
        lost.pop(message.key() or b"", None)
    return sorted(lost.values())


def _read_whole(kafka: Connection, topic: str) -> Iterator[Message]:
    with closing(kafka.read(topic, kafka.log_bounds(topic))) as found:
        for _, message in found:
            if kafka.patience.stopping:
                raise GaveUp("read a topic")
            yield message
