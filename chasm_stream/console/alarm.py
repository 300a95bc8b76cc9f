"""An alarm, as read back from the alarm topic."""

import re
import zlib
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, NamedTuple

import orjson
from confluent_kafka import Message
from pydantic import AfterValidator, AwareDatetime, BaseModel, Field, ValidationError

from chasm_stream.detector.settings import Severity
from chasm_stream.errors import ChasmError
from chasm_stream.kafka.names import PARCEL_HEADER

_Count = Annotated[int, Field(ge=0, lt=2**62)]
_Time = Annotated[
    AwareDatetime, Field(gt=datetime(1600, 1, 1, tzinfo=UTC), lt=datetime(9000, 1, 1, tzinfo=UTC))
]
Utc = Annotated[_Time, AfterValidator(lambda time: time.astimezone(UTC))]
Id = Annotated[str, Field(pattern="^[0-9a-f]{32}$")]
ID_OR_ITS_START = re.compile("[0-9a-f]{6,32}")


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
    """The fields of an alarm that the console relies on."""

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
    """The console holds many alarms, so all but what its lists sort and filter by is kept compressed."""

    id: str
    key: str
    is_page: bool
    written: float  # Its Kafka timestamp. All three times are in epoch seconds.
    time: float
    began: float
    rarity: float
    escalates: str | None
    ends: str | None
    place: Place  # Its event's, in the topic that the worker was reading.
    is_regrouped: bool
    packed: bytes

    @property
    def text(self) -> bytes:
        return zlib.decompress(self.packed)

    @property
    def record(self) -> Record:
        return Record.model_validate_json(self.text)

    def whole(self) -> dict[str, Any]:
        return {"severity": self.record.severity, **orjson.loads(self.text)}


def read_alarm(message: Message) -> Alarm | None:
    """Returns None for a message that is not a worker's alarm."""
    try:
        record = Record.model_validate_json(text := message.value() or b"")
    except ValidationError:
        return None
    header = dict(message.headers() or ()).get(PARCEL_HEADER)
    parcel = re.fullmatch(rb"(\d{1,9})/(\d{1,18})", header) if isinstance(header, bytes) else None
    place = map(int, parcel.groups()) if parcel else (record.source.partition, record.source.offset)
    written = min(max(message.timestamp()[1] / 1000, 0), 1e11)
    time = record.time.timestamp() if record.time else written
    return Alarm(
        id=record.id,
        key=record.key,
        is_page=record.severity == "critical",
        written=written,
        time=time,
        began=record.start.time.timestamp() if record.start.time else time,
        rarity=min(record.rarity, 1e18) if record.rarity and record.rarity > 0 else 0.0,
        escalates=record.escalates,
        ends=record.ends,
        place=Place(*place),
        is_regrouped=bool(parcel),
        packed=zlib.compress(text, 1),
    )


class NoSuchAlarm(ChasmError):
    pass


def find_alarm(wanted: str, messages: Iterable[Message]) -> Alarm:
    """Find an alarm by its id, or by a start of it that no other shares."""
    found: dict[str, Alarm] = {}
    needle = f'"{wanted}'.encode()
    for alarm in filter(None, (read_alarm(its) for its in messages if needle in (its.value() or b""))):
        if alarm.id == wanted:
            return alarm
        if alarm.id.startswith(wanted):
            found.setdefault(alarm.id, alarm)
    if len(found) > 1:
        raise NoSuchAlarm(f"{len(found)} alarms have an id that starts with {wanted}. Give more of it.")
    if not found:
        raise NoSuchAlarm(f"The alarm topic has no alarm {wanted}. It may have aged out.")
    return found.popitem()[1]
