"""The group and topics of one deployment."""

import re
from dataclasses import dataclass, replace

from chasm_stream.errors import ChasmError
from chasm_stream.feeds.groups import is_gathered
from chasm_stream.settings.loading import Settings

# It begins the metadata of the offsets that workers commit. An operator's tools write none.
SIGNATURE = "chasm-stream"
REGROUPED_SUFFIX = ".regrouped"
# This header of an alarm gives its event's partition and offset in the regrouped topic, as `3/1024`.
PARCEL_HEADER = "chasm.regrouped"


@dataclass(frozen=True)
class Names:
    group: str
    input: str  # the first of `inputs`
    alarms: str
    dead_letters: str
    state: str
    control: str
    incidents: str = ""
    notices: str = ""
    inputs: tuple[str, ...] = ()
    regrouped: str = ""
    is_regrouped: bool = False

    @property
    def consumed(self) -> str:
        """The topic that the workers share among them, and that the state topic's partitions follow."""
        return self.regrouped if self.is_regrouped else self.input

    @property
    def outputs(self) -> tuple[str, ...]:
        """The topics that workers write to."""
        usual = self.alarms, self.dead_letters, self.state, self.incidents, self.notices
        return (*usual, self.regrouped) if self.is_regrouped else usual

    @property
    def signature(self) -> str:
        """It also tells other deployments where this one writes."""
        return f"{SIGNATURE} {self.alarms} {self.incidents}"

    @classmethod
    def of(cls, settings: Settings) -> "Names":
        given, worker = settings.connection.input_topic, settings.worker
        if given is None:
            raise ChasmError("Name the topic to watch: --input-topic, CHASM_INPUT_TOPIC or input_topic.")
        source, *others = given.split(",")
        needs_regrouping = bool(others) or is_gathered(settings.feed)
        if needs_regrouping and worker.regroup == "never":
            cause = "Several input topics need" if others else "Siblings and baskets need"
            raise ChasmError(f"{cause} regrouping, but regroup is never. Set it to auto.")
        group = worker.group_id or f"chasm-{source}"
        stem = re.sub(r"[^a-zA-Z0-9._-]", "-", group)
        topics = (
            source,
            worker.alarm_topic or f"{source}.alarms",
            worker.dead_letter_topic or f"{stem}.dead-letters",
            worker.state_topic or f"{stem}.state",
            worker.control_topic or f"{stem}.control",
        )
        incidents = worker.incident_topic or f"{source}.incidents"
        notices = worker.notice_topic or f"{stem}.notices"
        regrouped = stem + REGROUPED_SUFFIX
        for topic in (named := [*topics, *others, incidents, notices, regrouped]):
            if named.count(topic) > 1:
                raise ChasmError(
                    f"{topic} is named twice: each input and each output needs a topic of its own."
                )
        is_regrouped = needs_regrouping or worker.regroup == "always"
        return cls(group, *topics, incidents, notices, (source, *others), regrouped, is_regrouped)


def with_regroup(settings: Settings, regroup: str) -> Settings:
    return replace(settings, worker=settings.worker.model_copy(update={"regroup": regroup}))
