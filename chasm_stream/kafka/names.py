"""The group and topics of one deployment."""

import re
from dataclasses import dataclass

from chasm_stream.errors import ChasmError
from chasm_stream.settings.loading import Settings

# It begins the metadata of the offsets that workers commit. An operator's tools write none.
SIGNATURE = "chasm-stream"


@dataclass(frozen=True)
class Names:
    group: str
    input: str
    alarms: str
    dead_letters: str
    state: str
    control: str
    incidents: str = ""
    notices: str = ""

    @property
    def signature(self) -> str:
        """It also tells other deployments where this one writes."""
        return f"{SIGNATURE} {self.alarms} {self.incidents}"

    @classmethod
    def of(cls, settings: Settings) -> "Names":
        source, worker = settings.connection.input_topic, settings.worker
        if source is None:
            raise ChasmError("Name the topic to watch: --input-topic, CHASM_INPUT_TOPIC or input_topic.")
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
        for topic in (incidents, notices):
            if [*topics, incidents, notices].count(topic) > 1:
                raise ChasmError(f"{topic} is named twice: incidents and notices each need their own topic.")
        for topic in topics:
            if topics.count(topic) > 1:
                raise ChasmError(
                    f"{topic} is named twice: input, alarms, dead letters, state and control "
                    "each need a topic of their own."
                )
        return cls(group, *topics, incidents, notices)
