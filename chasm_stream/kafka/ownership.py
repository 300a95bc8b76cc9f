"""Keep each deployment's topics its own. Two that shared an alarm or incident topic would page twice.

A state topic holds claims, and the first in partition 0 wins. A worker can't leave a claim in the other two
topics, so it names them in the metadata of its group's offsets, where other deployments can see them.
"""

import uuid
from collections.abc import Iterator
from contextlib import closing

import orjson
from confluent_kafka import KafkaException

from chasm_stream.errors import ChasmError
from chasm_stream.kafka import records
from chasm_stream.kafka.clients import error_of
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.log_writer import Entry
from chasm_stream.kafka.names import REGROUPED_SUFFIX, SIGNATURE, Names
from chasm_stream.kafka.offsets import group_offsets, log_bounds
from chasm_stream.kafka.records import OWNER_PREFIX
from chasm_stream.kafka.waiting import CALL_TIMEOUT, refusal


def claim(kafka: Connection, notes_history: bool) -> None:
    """With `notes_history`, a first claim saves where the input ends. Earlier messages are history."""
    while not is_claimed(kafka):
        starts = list(_starts(kafka, notes_history))
        # Had another worker begun meanwhile, the ends would count its work as history.
        if not is_claimed(kafka):
            kafka.write(kafka.names.state, starts)
            # A key of its own for each claim keeps compaction from changing which came first.
            key = OWNER_PREFIX + uuid.uuid4().hex.encode()
            kafka.write(kafka.names.state, [(0, key, _claim_of(kafka.names))])


def is_claimed(kafka: Connection) -> bool:
    """Return True if the state topic is this deployment's, and False if it is nobody's."""
    topic = kafka.names.state
    with closing(kafka.read(topic, log_bounds(kafka.admin, topic, [0]))) as found:
        for _, message in found:
            key, owner = message.key() or b"", message.value()
            if not records.is_ours(key):
                text = f"The state topic {topic} holds another program's records. Name a new --state-topic."
                raise ChasmError(text)
            if key.startswith(OWNER_PREFIX) and owner:
                if owner == _claim_of(kafka.names):
                    return True
                raise ChasmError(
                    f"The state topic {topic} belongs to another deployment, "
                    f"{owner[:600].decode(errors='replace')!r}. "
                    "Give this one its own --group-id and --state-topic."
                )
    return False


def _starts(kafka: Connection, notes_history: bool) -> Iterator[Entry]:
    for number, offsets in kafka.log_bounds(kafka.names.input).items() if notes_history else ():
        yield number, records.start_key(kafka.names.input), records.write_start(offsets.stop)
    # These notices were written under an earlier state. To group them again would repeat their pages.
    if any(ends := [offsets.stop for _, offsets in sorted(kafka.log_bounds(kafka.names.notices).items())]):
        yield 0, *records.write_grouping("start", orjson.dumps(ends))


def _claim_of(names: Names) -> bytes:
    return orjson.dumps({"group_id": names.group, "input_topic": names.input})


def require_own_topics(kafka: Connection, is_at_work: bool = False) -> None:
    """Raises ChasmError while another group's workers write to them, and KafkaException in an outage.

    Two deployments that started at the same moment are both at work. The later name then gives way.
    """
    names = kafka.names
    own = {"alarm_topic": names.alarms, "incident_topic": names.incidents}
    for group in _other_groups_at_work(kafka):
        if is_at_work and group > names.group:
            continue
        theirs = _topics_of(kafka, group)
        if theirs == [] and _topics_of(kafka, names.group) is None:
            # Releases before 0.2 don't say. A new deployment must assume that they use the defaults.
            theirs = [f"{names.input}.alarms", f"{names.input}.incidents"]
        if shared := {setting: topic for setting, topic in own.items() if topic in (theirs or ())}:
            raise ChasmError(
                f"The deployment with the group {group!r} reads the same input and writes to "
                f"{' and '.join(shared.values())}, so every page would come twice. "
                f"Give this one its own {' and '.join(shared)}, or stop the other."
            )


def _other_groups_at_work(kafka: Connection) -> Iterator[str]:
    """Yield the groups that may be reading the input. A group shows no partitions while it rebalances."""
    listed = kafka.admin.list_consumer_groups(request_timeout=5 * CALL_TIMEOUT).result().valid
    others = [each.group_id for each in listed if each.group_id != kafka.names.group]
    answers = kafka.admin.describe_consumer_groups(others, request_timeout=5 * CALL_TIMEOUT) if others else {}
    for group, answer in answers.items():
        try:
            members = answer.result().members
        except KafkaException as exception:
            if error_of(exception).retriable() and not refusal(error_of(exception)):
                raise
            continue
        topics = {place.topic for member in members for place in member.assignment.topic_partitions}
        may_read = (topic in kafka.names.inputs or topic.endswith(REGROUPED_SUFFIX) for topic in topics)
        if members and (not topics or any(may_read)):
            yield group


def _topics_of(kafka: Connection, group: str) -> list[str] | None:
    """Return the topics that a group's workers named in an input offset, or None if they committed none."""
    for topic in kafka.names.inputs:
        (place,) = group_offsets(kafka.settings.connection, group, topic, [0])
        signature, *topics = (place.metadata or "").split(" ")
        if signature == SIGNATURE:
            return topics
    return None
