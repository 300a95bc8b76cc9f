"""An incident, as read back from the incident topic."""

from typing import Annotated, Literal

from confluent_kafka import Message
from pydantic import BaseModel, Field, ValidationError

from chasm_stream.console.alarm import Id, Utc

OUTCOMES = {"recovered": "recovered", "accepted": "accepted as the new usual", "silent": "fell silent"}


class Incident(BaseModel):
    id: Id
    status: Literal["open", "closed"]
    paged: bool
    opened: Utc
    closed: Utc | None
    keys: list[str]
    key_count: Annotated[int, Field(ge=1)]
    alarms: list[Id]
    rarity: Annotated[float, Field(ge=0, allow_inf_nan=False)]
    summary: str
    ongoing: int | None = None  # Records of release 0.1 don't say.
    ongoing_keys: list[str] = []
    outcomes: dict[str, int] = {}
    escalates: Id | None = None
    text: bytes = b""  # the record, whole
    written: float = 0.0  # epoch seconds of its Kafka timestamp

    @property
    def time(self) -> float:
        return self.opened.timestamp()

    @property
    def ending(self) -> str:
        """How its faults have ended, such as "Ended: 5 recovered, 1 fell silent"."""
        counts = [
            f"{self.outcomes[name]:,} {text}" for name, text in OUTCOMES.items() if name in self.outcomes
        ]
        return f"Ended: {', '.join(counts)}" if counts else "Ended"


def read_incident(message: Message) -> Incident | None:
    """Returns None for a message that is not a worker's incident."""
    try:
        incident = Incident.model_validate_json(text := message.value() or b"")
    except ValidationError:
        return None
    incident.text, incident.written = text, message.timestamp()[1] / 1000
    return incident
