"""Other deployments on the same input. Two that share an alarm or incident topic would page twice.

A worker may only write to those topics, so it can't leave a claim in them. Instead it names them in the
metadata of its group's offsets, where any client that may describe the group can see them.
"""

from collections.abc import Iterator

from confluent_kafka import KafkaException

from chasm_stream.errors import ChasmError
from chasm_stream.kafka.clients import error_of
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.names import REGROUPED_SUFFIX, SIGNATURE
from chasm_stream.kafka.offsets import group_offsets
from chasm_stream.kafka.waiting import CALL_TIMEOUT, refusal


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
    """Those that may be reading the input. A group shows no partitions while it rebalances."""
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
    """None unless workers have committed the group's offset on an input."""
    for topic in kafka.names.inputs:
        (place,) = group_offsets(kafka.settings.connection, group, topic, [0])
        signature, *topics = (place.metadata or "").split(" ")
        if signature == SIGNATURE:
            return topics
    return None
