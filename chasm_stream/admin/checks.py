"""What `chasm-stream check` looks at. It changes no topic and commits no offset."""

import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Literal, NamedTuple

import orjson
from confluent_kafka import KafkaError, Message

from chasm_stream.admin.contents import as_stored
from chasm_stream.errors import ChasmError
from chasm_stream.feeds.decoder import Decoder
from chasm_stream.feeds.events import Events
from chasm_stream.kafka.clients import new_consumer, new_producer
from chasm_stream.kafka.inspection import Inspection
from chasm_stream.kafka.names import with_regroup
from chasm_stream.kafka.offsets import committed_offsets
from chasm_stream.kafka.ownership import is_claimed, require_own_topics
from chasm_stream.kafka.waiting import CALL_TIMEOUT
from chasm_stream.settings.loading import Settings
from chasm_stream.streams.errors import Refused
from chasm_stream.streams.table import Streams
from chasm_stream.worker.lookout import Lookout, MustRegroup
from chasm_stream.worker.timestamps import Timestamps
from chasm_stream.worker.trial import Trial

# Transaction markers and compaction use up offsets, so look further back than the messages wanted.
_LOOK_BACK = 4
_MESSAGES_TO_CHOOSE_BY = 1000


class Verdict(NamedTuple):
    level: Literal["ok", "note", "problem"]
    text: str


def check_deployment(inspection: Inspection) -> Iterator[Verdict]:
    """Raises ChasmError for a problem that makes the later checks pointless."""
    names = inspection.names
    yield Verdict(
        "ok", f"Settings are valid. Group {names.group}, profile {inspection.settings.detector.profile}."
    )
    inspection.partition_count(names.input)
    yield Verdict("ok", f"Connected to {inspection.settings.connection.bootstrap_servers}.")
    if cause := _cause_to_regroup(inspection):
        if inspection.settings.worker.regroup == "never":
            raise ChasmError(f"{cause}, but regroup is never. Set it to auto.")
        yield Verdict("note", f"{cause}, so workers regroup the input.")
        inspection = Inspection(with_regroup(inspection.settings, "always"), inspection.patience)
    yield from _check_topics(inspection)
    yield from _check_commits(inspection)


def _cause_to_regroup(inspection: Inspection) -> str | None:
    """One that the settings don't show."""
    if inspection.names.is_regrouped:
        return None
    if as_stored(inspection).names.is_regrouped:
        return f"The state in {inspection.names.state} follows {inspection.names.regrouped}"
    try:
        if inspection.partition_count(inspection.names.input):
            inspection.patience.insist("look at the input", Lookout(inspection).look_at_the_input)
    except MustRegroup as cause:
        return str(cause)
    return None


def _check_topics(inspection: Inspection) -> Iterator[Verdict]:
    names, setup, insist = (
        inspection.names,
        inspection.settings.worker.topic_setup,
        inspection.patience.insist,
    )
    survey = insist("describe the topics", inspection.topics.survey)
    for topic in names.inputs:
        yield Verdict("ok", f"The input topic {topic} has {inspection.partition_count(topic)} partitions.")
    if setup == "skip":
        yield Verdict("note", "The other topics are not checked, since topic_setup is skip.")
        return
    insist("look for other deployments", lambda: require_own_topics(inspection))
    needs = {need.topic: need for need in survey.needs}
    for topic in (*names.outputs, names.control):
        if topic not in needs:
            yield Verdict("ok", f"The topic {topic} is ready.")
        elif setup == "create":
            yield Verdict("note", f"The worker will set up {topic}. If it may not: {needs[topic].command}")
        else:
            yield Verdict("note" if topic == names.control else "problem", f"Run: {needs[topic].command}")
    if needs.keys() <= {names.control}:
        insist("describe the topics", inspection.topics.require_access)
    if inspection.partition_count(names.state) and insist(
        "read the state topic", lambda: is_claimed(inspection)
    ):
        yield Verdict("ok", "The state topic belongs to this deployment.")
        if objection := insist("try the settings", Trial(inspection).objection):
            yield Verdict("problem", f"A worker would not start work: the settings are new, and {objection}.")


def _check_commits(inspection: Inspection) -> Iterator[Verdict]:
    names, connection, patience = inspection.names, inspection.settings.connection, inspection.patience
    rules = {"error_cb": patience.on_client_error}
    with new_consumer(connection, names.group, rules) as consumer:
        patience.insist("look up the group", lambda: committed_offsets(consumer, names.input, [0]))
    yield Verdict("ok", "The consumer group can be read.")
    if inspection.settings.worker.delivery == "exactly-once":
        producer = new_producer(connection, {}, rules | {"transactional.id": f"{names.group}-{uuid.uuid4()}"})
        patience.insist(
            "start transactions", lambda: producer.init_transactions(CALL_TIMEOUT), KafkaError.retriable
        )
        yield Verdict("ok", "Transactions are available.")


def newest_messages(inspection: Inspection, topic: str, samples: int) -> list[Message]:
    """Return the samples, oldest first, with enough messages before them to choose settings by."""
    bounds, count = inspection.bounds(topic), max(samples, _MESSAGES_TO_CHOOSE_BY)
    look_back = _LOOK_BACK * max(count // len(bounds), samples)
    tails = {number: offsets[-look_back:] for number, offsets in bounds.items()}
    return sorted((m for _, m in inspection.read(topic, tails)), key=lambda m: m.timestamp()[1])[-count:]


def check_channel_names(settings: Settings, by_topic: Iterable[list[Message]]) -> Iterator[Verdict]:
    """Raises RegistryUnavailable."""
    decoder = Decoder(settings.feed)
    events = Events.joined([decoder.decode_messages(its, Timestamps(its)).events for its in by_topic])
    streams = Streams(settings.feed, settings.detector)
    for rule_number, layout_id in set(
        zip(streams.rule_numbers(events.keys), events.layout_ids.tolist(), strict=True)
    ):
        with suppress(Refused):
            streams.open_many(rule_number, events.layouts[layout_id], 1)
    if complaint := streams.unknown_channel():
        yield Verdict("note", f"In the newest messages, {complaint}")


def check_messages(settings: Settings, topic: str, messages: list[Message]) -> Iterator[Verdict]:
    """Raises RegistryUnavailable."""
    if not messages:
        yield Verdict("note", f"{topic} has no messages to try the mapping on.")
        return
    if topic != settings.connection.input_topic:
        yield Verdict("ok", f"The newest messages of {topic}:")
    decoded = Decoder(settings.feed).decode_messages(messages, Timestamps(messages))
    outcomes: list[tuple[int, Literal["ok", "note"], str]] = [
        (position, "ok", orjson.dumps(decoded.events.describe(index)).decode())
        for index, position in enumerate(decoded.events.positions.tolist())
    ]
    outcomes += [(skip.position, "note", f"skipped ({skip.reason})") for skip in decoded.skips]
    outcomes += [(r.position, "note", f"rejected ({r.reason}): {r.detail}") for r in decoded.rejects]
    for position, level, outcome in sorted(outcomes):
        message = messages[position]
        yield Verdict(level, f"Partition {message.partition()}, offset {message.offset()}: {outcome}")
    if decoded.rejects and not len(decoded.events):
        advice = "Set --key, --time and --fields to match them, or let `check --print-config` choose."
        yield Verdict("problem", f"None of these messages can be used. {advice}")
