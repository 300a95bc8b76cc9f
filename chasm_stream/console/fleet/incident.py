"""An incident, as read back from the incident topic."""

from typing import Annotated, Literal

from confluent_kafka import Message
from pydantic import BaseModel, Field, ValidationError

from chasm_stream.console.alarm import Id, Utc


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
    text: bytes = b""  # the record, whole


def read_incident(message: Message) -> Incident | None:
    """None for a message that is not a worker's incident."""
    try:
        incident = Incident.model_validate_json(text := message.value() or b"")
    except ValidationError:
        return None
    incident.text = text
    return incident
