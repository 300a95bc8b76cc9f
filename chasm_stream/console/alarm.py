"""An alarm, as read back from the alarm topic."""

import re
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, NamedTuple

import orjson
from confluent_kafka import Message
from pydantic import AfterValidator, AwareDatetime, BaseModel, Field, ValidationError

from chasm_stream.detector.settings import Severity
from chasm_stream.worker.regrouping.batch import PARCEL_HEADER

_Count = Annotated[int, Field(ge=0, lt=2**62)]
_Time = Annotated[
    AwareDatetime, Field(gt=datetime(1600, 1, 1, tzinfo=UTC), lt=datetime(9000, 1, 1, tzinfo=UTC))
]
Utc = Annotated[_Time, AfterValidator(lambda time: time.astimezone(UTC))]
Id = Annotated[str, Field(pattern="^[0-9a-f]{32}$")]


class Moment(BaseModel):
    index: _Count
    time: Utc | None


class Start(Moment):
    or_earlier: bool = False


class Source(BaseModel):
    topic: str
    partition: Annotated[int, Field(ge=0, lt=2**31)]
    offset: _Count


class Channel(BaseModel):
    name: str | None
    share: float


class Record(Moment):
    """The fields that are relied on here."""

    id: Id
    key: str
    kind: Literal["dynamics", "covariance", "level"]
    # Before alarms had a severity, every one paged.
    severity: Severity = "critical"
    rarity: float | None = None
    follows: Id | None = None
    escalates: Id | None = None
    ends: Id | None = None
    outcome: str | None = None
    start: Start
    channels: list[Channel]
    summary: str
    source: Source


class Place(NamedTuple):
    partition: int
    offset: int


class Alarm(NamedTuple):
    record: Record
    text: bytes
    written: float  # epoch seconds of its Kafka timestamp
    parcel: Place | None = None  # in the regrouped topic, if it was raised from there

    @property
    def place(self) -> Place:
        """In the topic that its worker was reading."""
        return self.parcel or Place(self.record.source.partition, self.record.source.offset)

    @property
    def time(self) -> datetime:
        return self.record.time or datetime.fromtimestamp(self.written, UTC)

    def whole(self) -> dict[str, Any]:
        return {"severity": self.record.severity, **orjson.loads(self.text)}


def read_alarm(message: Message) -> Alarm | None:
    """None for a message that is not a worker's alarm."""
    text = message.value() or b""
    try:
        record = Record.model_validate_json(text)
    except ValidationError:
        return None
    header = dict(message.headers() or ()).get(PARCEL_HEADER)
    numbers = re.fullmatch(rb"(\d{1,9})/(\d{1,18})", header) if isinstance(header, bytes) else None
    parcel = Place(*map(int, numbers.groups())) if numbers else None
    return Alarm(record, text, min(max(message.timestamp()[1] / 1000, 0), 1e11), parcel)
