"""Checking, and where allowed creating, the topics of a deployment."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AclOperation, AdminClient, ConfigResource, ResourceType
from confluent_kafka.cimpl import NewPartitions, NewTopic

from chasm_stream.errors import ChasmError
from chasm_stream.kafka.clients import error_of
from chasm_stream.kafka.names import Names
from chasm_stream.kafka.offsets import log_bounds
from chasm_stream.kafka.waiting import ACL_ADVICE, CALL_TIMEOUT
from chasm_stream.settings.worker import WorkerSettings
from chasm_stream.telemetry import logs

KAFKA_MESSAGE_LIMIT = 1_048_588
_SNAPSHOT_LIMIT = 1_000_000
_HEADER_ROOM = 65_536
_LARGEST_DEAD_LETTER = 32 << 20
# The open segment is never compacted, so small, short-lived segments keep restores short.
_STATE_CONFIG = {
    "cleanup.policy": "compact",
    "segment.ms": "600000",
    "segment.bytes": str(128 << 20),
    "max.message.bytes": str(KAFKA_MESSAGE_LIMIT),
}
# Hosted services fix some of these, and refuse a topic that asks for them.
_DISPENSABLE = ("segment.ms", "segment.bytes", "max.message.bytes")
_CONFIG_REFUSALS = (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST)
_ADMIN_TIMEOUT = 10.0
_SETTLING_TIME = 10.0
_PAUSE_AFTER_A_REFUSAL = 60.0  # since the broker logs each
_RACES = (KafkaError.TOPIC_ALREADY_EXISTS, KafkaError.INVALID_PARTITIONS)
_REFUSALS = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.POLICY_VIOLATION,
    KafkaError.INVALID_REPLICATION_FACTOR,
    KafkaError.INVALID_CONFIG,
)


@dataclass(frozen=True)
class Need:
    """A topic to create, or one that exists and needs more partitions."""

    topic: str
    partitions: int
    config: dict[str, str] = field(default_factory=dict)
    exists: bool = False

    @property
    def command(self) -> str:
        action = "--alter" if self.exists else "--create"
        words = f"kafka-topics.sh --bootstrap-server BROKER {action} --topic {self.topic}"
        options = "".join(f" --config {name}={value}" for name, value in self.config.items())
        return f"{words} --partitions {self.partitions}{options}"


class Retention(NamedTuple):
    """How long the input stays whole, and within how many bytes a partition. The defaults are a guess."""

    seconds: float = 3600.0
    size: float = math.inf


@dataclass
class Survey:
    partitions: int = 0
    input_id: str = ""
    dead_letter_limit: int = _SNAPSHOT_LIMIT
    needs: list[Need] = field(default_factory=list)
    has_control: bool = True


class Topics:
    """Its methods raise KafkaException when it is worth trying again, and ChasmError when it is not."""

    def __init__(self, admin: AdminClient, names: Names, settings: WorkerSettings) -> None:
        self._admin, self._names, self._settings = admin, names, settings
        self._control_given_up = False
        self._may_ask_at: dict[str, float] = {}

    def prepare(self) -> Survey:
        survey = self.survey()
        if self._settings.topic_setup == "create":
            refusals = {need.topic: why for need in survey.needs if (why := self._provide(need))}
            deadline = time.monotonic() + _SETTLING_TIME
            while any(need.topic not in refusals for need in survey.needs):
                if time.monotonic() > deadline:
                    raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "new topics are not visible yet"))
                time.sleep(0.05)
                survey = self.survey()
        else:
            refusals = {need.topic: f"topic_setup is {self._settings.topic_setup}" for need in survey.needs}
        self._report(survey, refusals)
        return survey

    def survey(self) -> Survey:
        names = self._names
        counts = {topic: self.partition_count(topic) for topic in names.inputs}
        if missing := [topic for topic, count in counts.items() if not count]:
            raise ChasmError(f"The input topic {missing[0]} does not exist. Create it, or fix --input-topic.")
        survey = Survey(self.partition_count(names.regrouped) if names.is_regrouped else counts[names.input])
        if not survey.partitions:
            survey.partitions = max(*counts.values(), self.partition_count(names.state))
            survey.needs.append(Need(names.regrouped, survey.partitions, {"cleanup.policy": "delete"}))
        elif self._settings.topic_setup != "skip":
            survey.input_id = self.topic_id(names.consumed)
            if names.is_regrouped and "compact" in self._config(names.regrouped).get("cleanup.policy", ""):
                raise ChasmError(f"{names.regrouped} must not be compacted. Set cleanup.policy=delete.")
        if self._settings.topic_setup == "skip":
            return survey
        partitions = survey.partitions
        if not self.partition_count(names.alarms):
            survey.needs.append(Need(names.alarms, partitions, {"cleanup.policy": "delete"}))
        if self.partition_count(names.dead_letters):
            survey.dead_letter_limit = min(self._message_limit(names.dead_letters), _LARGEST_DEAD_LETTER)
        else:
            limit = str(min(max(map(self._message_limit, names.inputs)) + _HEADER_ROOM, _LARGEST_DEAD_LETTER))
            config = {"cleanup.policy": "delete", "max.message.bytes": limit}
            survey.needs.append(Need(names.dead_letters, 1, config))
        survey.needs += self._state_needs(partitions)
        survey.needs += self._grouping_needs(partitions)
        if self._control_given_up or not self._count_if_allowed(names.control):
            survey.has_control = False
            if not self._control_given_up:
                survey.needs.append(Need(names.control, 1, {"cleanup.policy": "delete"}))
        return survey

    def require_access(self) -> None:
        """Check the ACLs now, or a worker would learn that it may not write only at its first incident."""
        names = self._names
        wanted = [(topic, AclOperation.WRITE) for topic in names.outputs]
        wanted += [
            (topic, AclOperation.READ)
            for topic in {*names.inputs, names.consumed, names.state, names.notices}
        ]
        found = self._admin.describe_topics(
            TopicCollection(list(dict(wanted))),
            include_authorized_operations=True,
            request_timeout=_ADMIN_TIMEOUT,
        )
        # Not every broker says what is allowed.
        allowed = {topic: answer.result().authorized_operations for topic, answer in found.items()}
        if missing := [
            f"{operation.name.title()} on {topic}"
            for topic, operation in wanted
            if allowed[topic] and operation not in allowed[topic]
        ]:
            raise ChasmError(f"The worker lacks {', '.join(missing)}. {ACL_ADVICE}")

    def input_retention(self) -> Retention:
        config = {} if self._settings.topic_setup == "skip" else self._config(self._names.consumed)

        def limit(name: str, unit: int, unknown: float) -> float:
            if not config.get(name):
                return unknown
            return math.inf if int(config[name]) < 0 else int(config[name]) / unit

        policy, kept = config.get("cleanup.policy") or "delete", Retention(math.inf, math.inf)
        if "delete" in policy:
            kept = Retention(
                limit("retention.ms", 1000, Retention().seconds), limit("retention.bytes", 1, math.inf)
            )
        if "compact" in policy:
            kept = kept._replace(seconds=min(kept.seconds, limit("min.compaction.lag.ms", 1000, 0)))
        return kept

    def partition_count(self, topic: str) -> int:
        """Return 0 for a topic that does not exist."""
        try:
            found = self._admin.list_topics(topic, timeout=CALL_TIMEOUT).topics[topic]
        finally:
            self._admin.poll(0)
        if found.error is None:
            return len(found.partitions)
        if found.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
            return 0
        raise KafkaException(KafkaError(found.error.code(), f"{topic}: {found.error.str()}"))

    def has_begun_to_regroup(self) -> bool:
        """A worker writes to the regrouped topic first thing. The topic may have been made in advance."""
        topic = self._names.regrouped
        return bool(self._count_if_allowed(topic)) and log_bounds(self._admin, topic, [0])[0].stop > 0

    def may_regroup(self) -> bool:
        """Whether the regrouped topic exists, or this worker can hope to create it."""
        count, settings = self._count_if_allowed(self._names.regrouped), self._settings
        return settings.regroup != "never" and bool(
            count or (count == 0 and settings.topic_setup == "create")
        )

    def _count_if_allowed(self, topic: str) -> int | None:
        """Count the partitions of an optional topic. Return None if the worker's ACLs hide it."""
        try:
            if time.monotonic() >= self._may_ask_at.get(topic, 0):
                return self.partition_count(topic)
        except KafkaException as exception:
            if error_of(exception).code() not in _REFUSALS:
                raise
            self._may_ask_at[topic] = time.monotonic() + _PAUSE_AFTER_A_REFUSAL
        return None

    def _grouping_needs(self, partitions: int) -> Iterator[Need]:
        if not self.partition_count(self._names.incidents):
            yield Need(self._names.incidents, 1, {"cleanup.policy": "compact"})
        elif "compact" not in (
            policy := self._config(self._names.incidents).get("cleanup.policy", "compact")
        ):
            raise ChasmError(
                f"The incident topic {self._names.incidents} has cleanup.policy={policy}, so Kafka would "
                "delete incidents that are still open. Set cleanup.policy=compact."
            )
        if (present := self.partition_count(self._names.notices)) < partitions:
            config = {} if present else {"cleanup.policy": "delete"}
            yield Need(self._names.notices, partitions, config, exists=present > 0)

    def _state_needs(self, partitions: int) -> list[Need]:
        topic = self._names.state
        present = self.partition_count(topic)
        if not present:
            return [Need(topic, partitions, _STATE_CONFIG)]
        config = self._config(topic)
        if not config:
            raise ChasmError(
                f"Can't see whether {topic} is compacted. Grant DescribeConfigs on it, "
                "or vouch for it with --topic-setup skip."
            )
        if (policy := config["cleanup.policy"]) != "compact":
            raise ChasmError(
                f"The state topic {topic} has cleanup.policy={policy}, so Kafka would delete checkpoints. "
                "Set cleanup.policy=compact."
            )
        if int(config.get("max.message.bytes", _SNAPSHOT_LIMIT)) < _SNAPSHOT_LIMIT:
            raise ChasmError(f"The state topic {topic} needs max.message.bytes of {_SNAPSHOT_LIMIT} or more.")
        if present > partitions:
            raise ChasmError(
                f"The state topic {topic} has {present} partitions, but the input topic "
                f"{self._names.consumed} has {partitions}. They must match: name a new --state-topic."
            )
        return [Need(topic, partitions, exists=True)] if present < partitions else []

    def _provide(self, need: Need) -> str | None:
        """Returns the broker's reason if it refuses."""
        if need.exists:
            growth = [NewPartitions(need.topic, need.partitions)]
            futures = self._admin.create_partitions(growth, request_timeout=_ADMIN_TIMEOUT)
        else:
            replicas = self._settings.replication_factor or -1
            topic = NewTopic(need.topic, need.partitions, replicas, config=need.config)
            futures = self._admin.create_topics([topic], request_timeout=_ADMIN_TIMEOUT)
        try:
            futures[need.topic].result()
        except KafkaException as exception:
            error = error_of(exception)
            dispensable = [name for name in need.config if name in _DISPENSABLE]
            if error.code() in _CONFIG_REFUSALS and dispensable:
                dropped = [name for name in dispensable if name in error.str().lower()] or dispensable
                text = f"Trying to create {need.topic} without {' and '.join(dropped)}."
                logs.info("topic_config_refused", text, topic=need.topic, cause=error.str())
                config = {name: value for name, value in need.config.items() if name not in dropped}
                return self._provide(replace(need, config=config))
            if error.code() in _REFUSALS:
                return error.str()
            if error.code() not in _RACES:
                raise
        else:
            event, verb = ("topic_grown", "Grew") if need.exists else ("topic_created", "Created")
            logs.info(event, f"{verb} the topic {need.topic}.", topic=need.topic, partitions=need.partitions)
        return None

    def _report(self, survey: Survey, refusals: dict[str, str]) -> None:
        lines = [f"  {need.command}\n    ({refusals[need.topic]})" for need in survey.needs]
        if any(need.topic != self._names.control for need in survey.needs):
            raise ChasmError("\n".join(["The worker may not set up its topics. Run:", *lines]))
        if survey.needs:
            self._control_given_up = True
            logs.warning(
                "no_control_topic",
                "`state reset` and `expect` won't work until the control topic exists "
                "and the worker is restarted.",
                command=survey.needs[0].command,
            )

    def _config(self, topic: str) -> dict[str, str]:
        """Return a topic's settings, or none if the worker may not see them."""
        resource = ConfigResource(ResourceType.TOPIC, topic)
        try:
            found = self._admin.describe_configs([resource], request_timeout=_ADMIN_TIMEOUT)
            return {name: entry.value for name, entry in found[resource].result().items()}
        except KafkaException as exception:
            if error_of(exception).code() not in _REFUSALS:
                raise
            return {}

    def _message_limit(self, topic: str) -> int:
        return int(self._config(topic).get("max.message.bytes", _SNAPSHOT_LIMIT))

    def topic_id(self, topic: str) -> str:
        """The id is empty on brokers that have no topic ids, and if the worker is told not to ask."""
        if self._settings.topic_setup == "skip":
            return ""
        found = self._admin.describe_topics(TopicCollection([topic]), request_timeout=_ADMIN_TIMEOUT)
        topic_id = found[topic].result().topic_id
        return str(topic_id) if topic_id is not None and topic_id.get_most_significant_bits() else ""
