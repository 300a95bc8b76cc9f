"""How messages become observations."""

import re
from typing import Annotated, Literal, Self

import yaml
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, SecretStr, model_validator

from chasm_stream.detector.relations.settings import by_name
from chasm_stream.durations import Seconds
from chasm_stream.feeds.expressions import in_order
from chasm_stream.feeds.groups import check_groups
from chasm_stream.feeds.mapping.paths import BRACKETS
from chasm_stream.feeds.rules import Rule
from chasm_stream.feeds.spellings.dates import ORDERS
from chasm_stream.feeds.zones import TimeZone

Aggregate = Literal["last", "mean", "min", "max", "count", "sum"]
Fill = Literal["none", "hold", "zero"]

MOST_CHANNELS = 4096
MOST_ADDED = 32
"""Channels that a key takes on after its first few observations."""

COUNT = "count"
"""The channel of a feed whose messages are only counted."""

_ITEM = re.compile(rf"(?:{BRACKETS}|[^,])+")
_CENTURY = 100 * 365 * 86_400


def _split_commas(value: object) -> object:
    if isinstance(value, str):
        return [part.strip() for part in _ITEM.findall(value) if part.strip()]
    if isinstance(value, dict):
        return [f"{name}={str(item).lower() if type(item) is bool else item}" for name, item in value.items()]
    if isinstance(value, list | tuple):
        return [str(item) if type(item) is int else item for item in value]
    return value


def _as_markers(value: object) -> object:
    items = _split_commas(value if isinstance(value, str | list | tuple) else [value])
    assert isinstance(items, list)
    return [str(item) if isinstance(item, float | bool) else item for item in items]


def _parse_rules(value: object) -> object:
    try:
        return yaml.safe_load(value) if isinstance(value, str) else value
    except yaml.YAMLError:
        raise ValueError("give a list in YAML or JSON, such as [{match: pump-*, resample: 1m}]") from None


def _check_expressions(derive: dict[str, str]) -> dict[str, str]:
    in_order(derive)
    return derive


def _split_members(value: object) -> object:
    return [part.strip() for part in value.split("+")] if isinstance(value, str) else value


Expressions = Annotated[
    dict[str, str], by_name(str, "spread=ask - bid", separator=";"), AfterValidator(_check_expressions)
]
Names = Annotated[tuple[Annotated[str, Field(min_length=1)], ...], BeforeValidator(_split_commas)]


class FeedSettings(BaseModel):
    """Formats, field mapping, time handling and limits on input."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    format: Literal["json", "influx", "log", "otlp"] = Field(
        default="json",
        description="How messages are written: JSON, InfluxDB line protocol, JSON after a prefix, "
        "or OpenTelemetry metrics in JSON.",
    )
    each: str | None = Field(
        default=None,
        min_length=1,
        description="Path of a list whose items are each an event. Write `.` if the message is that list. A "
        "`*` selects all members of an outer list or object.",
    )
    key: Names = Field(
        default=(),
        description="Paths or columns that name the stream, in place of the Kafka key; "
        "`@key.id` reads inside the Kafka key, and `=name` is a constant.",
    )
    default_key: str | None = Field(
        default=None,
        min_length=1,
        description="The key of messages that have no Kafka key and no `key` member; "
        "unset, they are rejected.",
    )
    time: str | None = Field(
        default=None,
        min_length=1,
        description="Path or column of the event time, or `date + clock`; "
        "unset, it is `ts` or else the Kafka timestamp.",
    )
    time_unit: Literal["auto", "s", "ms", "us", "ns"] = Field(
        default="auto",
        description="Unit of times given as numbers. `auto` infers it from how large they are.",
    )
    time_format: str | None = Field(
        default=None,
        description="How times are written, if not in ISO 8601 or as epoch numbers: day-first, month-first, "
        "year-first, spreadsheet, or a pattern such as `%d.%m.%Y %H:%M`.",
    )
    time_zone: TimeZone | None = Field(
        default=None,
        description="The zone of times that name none, such as `Europe/Berlin` or `UTC-08:00`. Default: UTC.",
    )
    fields: Names = Field(
        default=(),
        description="Paths or columns of the channels, each as `path` or `name=path`; unset, it is `values`.",
    )
    missing: Annotated[tuple[str, ...], BeforeValidator(_as_markers)] = Field(
        default=(), description="Numbers and words that mean that there is no reading, such as `-200,Bad`."
    )
    units: Names = Field(
        default=(),
        description="Units of readings written as text, each `channel=unit`: `power=W` reads `1.2 kW`.",
    )
    where: Names = Field(
        default=(),
        description="Use only messages that meet every condition, each `path=value` or `path=one|other`.",
    )
    late: Literal["skip", "apply"] = Field(
        default="skip",
        description="What to do with an event that is older than its key's latest, or repeats it.",
    )
    max_gap: Literal["auto", "never"] | Seconds = Field(
        default="auto",
        description="A longer pause in a key's events is a gap, across which nothing is learned or scored. "
        "`auto` is ten times the usual time between events, and `never` sees no gaps.",
    )
    resample: Seconds | None = Field(
        default=None, description="Give the detector one vector for each such interval of event time."
    )
    aggregate: Aggregate = Field(
        default="last",
        description="How `resample` combines a channel's readings within an interval; "
        "`count` without `fields` counts messages.",
    )
    fill: Fill = Field(
        default="none",
        description="What `resample` gives for an interval without readings, even if the key never sends "
        "again: nothing, the last value, or 0.",
    )
    allowed_lateness: Seconds | None = Field(
        default=None,
        description="How long to wait for a silent key before its interval is closed, with `fill`, siblings "
        "or baskets. Default: two intervals, and at least 30s.",
    )
    channel_from: str | None = Field(
        default=None,
        min_length=1,
        description="Path or column that says which channel a message carries, when each carries only one.",
    )
    channels: Names = Field(
        default=(), description="The values of `channel_from` that make up the vector; others are skipped."
    )
    derive: Expressions = Field(
        default_factory=dict,
        description="Channels computed from others with + - * /, abs, log, sqrt, min and max, after "
        "resampling: `spread=ask - bid`. Backticks quote an odd name, and `;` separates several.",
    )
    watch: Names = Field(
        default=(),
        description="The channels that the detector watches; unset, all but drivers. The others still "
        "serve `derive`, `given` and `limits`.",
    )
    siblings: Names = Field(
        default=(),
        description="Patterns such as `inv-*`. The keys that match one are each judged against the others. "
        "Needs `resample`.",
    )
    baskets: Annotated[dict[str, Names], by_name(_split_members, "majors=EURUSD+GBPUSD")] = Field(
        default_factory=dict,
        description="New keys whose channels are the readings of other keys: `majors=EURUSD+GBPUSD`. Needs "
        "`resample`.",
    )
    rules: Annotated[tuple[Rule, ...], BeforeValidator(_parse_rules)] = Field(
        default=(),
        description="Settings for the keys that match a pattern, such as `[{match: pump-*, resample: 1m}]`.",
    )
    schema_registry_url: str | None = Field(
        default=None,
        pattern=r"^https?://",
        description="Schema registry for Avro, Protobuf and JSON Schema in the Confluent wire format.",
    )
    schema_registry_auth: SecretStr | None = Field(
        default=None, description="Credentials for the schema registry, as `user:password`."
    )
    schema_registry_ca: str | None = Field(
        default=None, description="File of the certificate authority that signed the schema registry."
    )
    max_message_bytes: int = Field(default=1_000_000, ge=1, description="A larger message is rejected.")
    max_nesting: int = Field(
        default=32, ge=2, le=200, description="A message with more levels of objects and arrays is rejected."
    )
    max_key_bytes: int = Field(
        default=1024, ge=1, le=32_000, description="A message with a longer key is rejected."
    )
    max_channels: int = Field(
        default=MOST_CHANNELS, ge=1, le=MOST_CHANNELS, description="A message with more channels is rejected."
    )

    @property
    def unit_of(self) -> dict[str, str]:
        return {name.strip(): unit.strip() for name, _, unit in (item.rpartition("=") for item in self.units)}

    @property
    def counts_messages(self) -> bool:
        return self.aggregate == "count" and not self.fields

    def under_each_rule(self) -> list[Self]:
        """The settings that keys can end up with."""
        return [*(rule.over(self) for rule in self.rules), self]

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.time_format not in (None, *ORDERS, "spreadsheet") and "%" not in (self.time_format or ""):
            raise ValueError(f"time_format: give {', '.join(ORDERS)}, spreadsheet or a strptime pattern")
        if self.format == "otlp" and self.each:
            raise ValueError("each: format otlp already gives an event for each resource and time")
        if "" in self.unit_of:
            raise ValueError("units: write each as channel=unit")
        for condition in self.where:
            if "=" not in condition[1:]:
                raise ValueError(f"where: write {condition!r} as path=value")
        for name, seconds in ("resample", self.resample), ("max_gap", self.max_gap):
            if isinstance(seconds, int | float) and not 1e-6 <= seconds <= _CENTURY:
                raise ValueError(f"{name} must be between a microsecond and a century")
        if isinstance(self.max_gap, float) and self.resample and self.max_gap < self.resample:
            raise ValueError("max_gap must be at least resample, or every interval would follow a gap")
        if not 0 <= (self.allowed_lateness or 0) <= _CENTURY / 100:
            raise ValueError("allowed_lateness must be between 0 and a year")
        # `mean` has always been let through.
        if not self.resample and (self.fill != "none" or self.aggregate not in ("last", "mean")):
            name = "aggregate" if self.fill == "none" else "fill"
            raise ValueError(f"{name} needs resample, the length of an interval, such as 5m")
        for name, items in ("fields", self.fields), ("channels", self.channels), ("watch", self.watch):
            if len(set(items)) < len(items):
                raise ValueError(f"{name} lists the same name twice")
        if bool(self.channel_from) != bool(self.channels):
            raise ValueError("channel_from and channels go together: set both")
        if self.channel_from and not (self.resample and (self.fields or self.counts_messages)):
            raise ValueError(
                "channel_from needs fields (where the reading is) and resample (how often to make a vector)"
            )
        for rule in self.rules:
            rule.over(self)
        check_groups(self)
        return self
