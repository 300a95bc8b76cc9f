"""Settings of the connection to Kafka and of the worker."""

import re
from typing import Annotated, Literal

from pydantic import BaseModel, ByteSize, ConfigDict, Field, SecretStr, StringConstraints, field_validator

from chasm_stream.durations import Seconds
from chasm_stream.settings.kafka_properties import checked_properties

_TOPIC, _LONGEST_TOPIC = r"^[a-zA-Z0-9._-]+$", 249
TopicName = Annotated[str, StringConstraints(pattern=_TOPIC, max_length=_LONGEST_TOPIC)]
StartFrom = Literal["earliest", "latest", "learn"]
_USUAL_ROUND_PAUSE = 60.0


class ConnectionSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    bootstrap_servers: str = Field(
        "localhost:9092", min_length=1, description="Kafka brokers, as host:port separated by commas."
    )
    input_topic: str | None = Field(
        None, description="Topic of the events to watch, or several separated by commas. Required."
    )
    kafka: dict[str, SecretStr] = Field(
        default_factory=dict,
        description="librdkafka properties, as name=value; name.file=path reads the value from a file.",
    )
    msk_iam_region: str | None = Field(
        None, pattern=r"^[a-z0-9-]+$", description="AWS region of an Amazon MSK cluster, to sign in with IAM."
    )

    @field_validator("input_topic", mode="before")
    @classmethod
    def _check_topics(cls, given: object) -> object:
        if given is None:
            return None
        topics = [
            str(topic).strip()
            for topic in (given if isinstance(given, list | tuple) else str(given).split(","))
        ]
        if not (
            topics and all(re.fullmatch(_TOPIC, topic) and len(topic) <= _LONGEST_TOPIC for topic in topics)
        ):
            raise ValueError(
                f"a topic's name is 1 to {_LONGEST_TOPIC} letters, digits, dots, dashes and underscores"
            )
        return ",".join(topics)

    @field_validator("kafka", mode="before")
    @classmethod
    def _check_properties(cls, given: object) -> object:
        return checked_properties(given) if isinstance(given, dict) else given


class WorkerSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    group_id: str | None = Field(
        None, min_length=1, description="Consumer group, which names the deployment. Default: chasm-INPUT."
    )
    alarm_topic: TopicName | None = Field(None, description="Topic for alarms. Default: INPUT.alarms.")
    dead_letter_topic: TopicName | None = Field(
        None, description="Topic for messages that can't be used. Default: GROUP.dead-letters."
    )
    state_topic: TopicName | None = Field(
        None, description="Compacted topic for checkpoints. Default: GROUP.state."
    )
    control_topic: TopicName | None = Field(
        None, description="Topic that carries `state reset` and `expect` to workers. Default: GROUP.control."
    )
    incident_topic: TopicName | None = Field(
        None, description="Topic for incidents. Default: INPUT.incidents."
    )
    notice_topic: TopicName | None = Field(
        None,
        description="Topic that carries pages to the worker that groups them. Default: GROUP.notices.",
    )
    regroup: Literal["auto", "always", "never"] = Field(
        "auto",
        description="Whether to merge the input in event time through the topic GROUP.regrouped. `auto` "
        "does so for siblings, baskets, several topics, and keys that are found in more than one partition.",
    )
    topic_setup: Literal["create", "check", "skip"] = Field(
        "create", description="Create missing topics, only check them, or trust them unchecked."
    )
    replication_factor: int | None = Field(
        None, ge=1, description="Replicas of the topics that the worker creates. Default: the broker's."
    )
    delivery: Literal["exactly-once", "at-least-once"] = Field(
        "exactly-once", description="at-least-once is for brokers without transactions."
    )
    start_from: StartFrom = Field(
        "earliest",
        description="Whether a first start alarms on the topic's history, skips it, or only learns from it.",
    )
    batch_size: int = Field(
        4000,
        ge=1,
        le=100_000,
        description="Most messages that a worker handles at once. It takes fewer if batches are slow.",
    )
    commit_interval: Seconds = Field(
        1.0,
        gt=0,
        description="Longest wait before offsets and info alarms are committed. Pages don't wait for it.",
    )
    checkpoint_interval: Seconds | None = Field(
        None,
        gt=0,
        description="Pause between checkpoint rounds, which bounds the input replayed on a crash. Default: "
        "60 s, but a partition is saved only once its new input is larger than its changed "
        "state.",
    )
    handover_timeout: Seconds = Field(
        20.0, gt=0, description="Time for the last checkpoint on SIGTERM or when partitions move away."
    )
    max_keys: int = Field(
        1_000_000, ge=1, description="Keys that one worker admits; events of further keys are dead-lettered."
    )
    max_state_bytes: ByteSize = Field(
        ByteSize(1 << 30), ge=1, description="Memory for keys' state on one worker, such as 512MiB or 8GiB."
    )
    key_ttl: Seconds = Field(30 * 86400.0, gt=0, description="A key idle for this long is forgotten.")
    replaced_state_ttl: Seconds = Field(
        7 * 86400.0,
        gt=0,
        description="How long a key's old state is kept after a change of settings, in case you go back.",
    )
    stray_key_ttl: Seconds = Field(
        3600.0,
        gt=0,
        description="A nearly full worker forgets keys that appeared briefly and then stayed idle this long.",
    )

    @property
    def round_pause(self) -> float:
        return self.checkpoint_interval or _USUAL_ROUND_PAUSE
