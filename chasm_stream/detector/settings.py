"""Every setting of the detector."""

import difflib
from collections.abc import Collection, Iterable, Iterator
from os import PathLike, fsdecode
from typing import TYPE_CHECKING, Annotated, Literal, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from chasm_stream.detector.relations.changes import Directions, Sizes, names_in
from chasm_stream.detector.relations.settings import Given, Limits
from chasm_stream.durations import Span as Span
from chasm_stream.durations import rows_or_span
from chasm_stream.periods.period import Periods

if TYPE_CHECKING:
    from chasm_stream.detector.projection_file import Projection

Profile = Literal["robust", "paper", "wide"]
Kind = Literal["dynamics", "covariance", "level"]
Severity = Literal["info", "critical"]
Transform = Literal["auto", "none", "diff", "log-return"]

KINDS: tuple[Kind, ...] = get_args(Kind)
DYNAMICS, COVARIANCE, LEVEL = range(len(KINDS))
"""The kinds as kernels and stored state number them."""

_ONLY_FOR: dict[Profile, tuple[str, ...]] = {  # wide takes robust's settings
    "robust": (
        "accept_after",
        "arl0",
        "charts",
        "direction",
        "given",
        "limits",
        "min_change",
        "min_duration",
        "page_every",
        "transform",
    ),
    "paper": ("alpha", "threshold"),
}


def _split_commas(value: object) -> object:
    return tuple(part.strip() for part in value.split(",")) if isinstance(value, str) else value


def _page_every(value: object) -> int | Span | None:
    return rows_or_span(100, "12h, 30d, 4w", value)


def _min_duration(value: object) -> int | Span | None:
    return rows_or_span(1, "30s, 10m, 2h", value)


def _accept_after(value: object) -> int | str | None:
    if isinstance(value, str) and value.strip().lower() == "never":
        return "never"
    return rows_or_span(1, "12h, 3d, 2w; or never", value)


class ProjectionPath(str):
    """A path, with what its file held when the setting was read."""

    projection: "Projection"


def _projection_file(value: object) -> ProjectionPath | None:
    if value is None or isinstance(value, ProjectionPath):
        return value
    if not isinstance(value, str | PathLike):
        raise ValueError("give the path of a file that chasm-stream fit wrote")
    from chasm_stream.detector.projection_file import read_projection  # NumPy would slow every --help

    path = ProjectionPath(fsdecode(value))
    path.projection = read_projection(path)
    return path


class DetectorSettings(BaseModel):
    """How changes are detected. The defaults need no tuning."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    profile: Profile = Field(
        default="robust",
        description="Which detector runs. robust suits real feeds, and switches to wide for keys of more "
        "than 128 channels. paper is Algorithm 1 of the CHASM paper.",
    )
    projection: Annotated[str | None, PlainValidator(_projection_file)] = Field(
        default=None,
        description="A file made by chasm-stream fit, which reduces each observation to a few components.",
    )
    page_every: Annotated[int | str | None, PlainValidator(_page_every)] = Field(
        default=None,
        description="The intended distance between one key's pages: observations, or a duration of event "
        "time such as 30d. Default: about 12000 (robust profile).",
    )
    min_duration: Annotated[int | str | None, PlainValidator(_min_duration)] = Field(
        default=None,
        description="How long a change must last to page: observations, or a duration of event time such as "
        "10m. 1 lets a single reading page. Default: 2 (robust profile).",
    )
    accept_after: Annotated[int | str | None, PlainValidator(_accept_after)] = Field(
        default=None,
        description="How long a fault lasts before it is taken as the new usual: observations, a duration of "
        "event time such as 3d, or never. Default: a day, or 1024 observations if that is longer "
        "(robust profile).",
    )
    direction: Directions = Field(
        default=(),
        description="The direction in which a change must go to page: up, down or both, for all channels or "
        "as `errors=up,orders=down` (robust profile).",
    )
    min_change: Sizes = Field(
        default=(),
        description="The least change that pages, in the channel's units or as a percentage of its level, "
        "for all channels or as `disk=1,price=2%` (robust profile).",
    )
    given: Given = Field(
        default_factory=dict,
        description="Judge a channel against one or two drivers, and not against its own past: "
        "`power=wind` or `power=wind+temperature` (robust profile).",
    )
    limits: Limits = Field(
        default_factory=dict,
        description="Bounds that are never learned away, and how long a breach must last to page: "
        "`peg=0.995..1.005/5m` or `spread=0..` (robust profile).",
    )
    expect: Periods = Field(
        default=(),
        description="Periods of event time in which keys neither page nor learn, each as two ISO 8601 times, "
        "`FROM/UNTIL`. In a file they can have `keys`, `repeat`, a `zone` or a `calendar`.",
    )
    min_severity: Severity = Field(
        default="info",
        description="Least severity of the alarms that are written: critical keeps only pages.",
    )
    arl0: float = Field(
        default=100_000,
        ge=200,
        le=1e12,
        description="Mean observations between the control charts' false alarms, on data that fits their "
        "model (robust profile).",
    )
    charts: Annotated[tuple[Kind, ...], BeforeValidator(_split_commas)] = Field(
        default=("dynamics", "covariance", "level"),
        min_length=1,
        description="Kinds of change to alarm on, out of dynamics, covariance and level (robust profile).",
    )
    transform: Annotated[tuple[Transform, ...], BeforeValidator(_split_commas)] = Field(
        default=("auto",),
        min_length=1,
        description="One of auto, none, diff and log-return for all channels, or one for each channel "
        "in order (robust profile).",
    )
    grace: int = Field(
        default=100,
        ge=20,
        le=100_000,
        description="Observations that a key learns from before it may alarm; raised for wide keys.",
    )
    order: int | None = Field(
        default=None,
        ge=1,
        le=16,
        description="Past observations that predict the next; unset, robust chooses and paper uses 1.",
    )
    rank: int | None = Field(
        default=None,
        ge=1,
        le=16,
        description="Dominant eigenvalues to follow; unset, robust chooses and paper uses 2.",
    )
    rho: float | None = Field(
        default=None,
        ge=0.8,
        le=1,
        description="Forgetting factor; unset, robust chooses a long memory and paper uses 1.",
    )
    alpha: float = Field(default=0.18, gt=0, lt=1, description="Rate of the MEWMA chart (paper profile).")
    threshold: float = Field(default=18, gt=0, description="Alarm when D² exceeds this (paper profile).")

    def spans(self) -> dict[str, Span]:
        """The settings that are given in event time, which then must be known."""
        lengths = dict(self) | {f"limits.{name}.for": its.get("for") for name, its in self.limits.items()}
        return {name: value for name, value in lengths.items() if isinstance(value, Span)}

    def named_channels(self) -> Iterator[tuple[str, str]]:
        """Each channel that a setting names, after the setting."""
        for setting in "direction", "min_change":
            yield from ((setting, name) for name in names_in(getattr(self, setting)))
        yield from (
            ("given", name) for channel, drivers in self.given.items() for name in (channel, *drivers)
        )
        yield from (("limits", name) for name in self.limits)

    @model_validator(mode="after")
    def _refuse_settings_of_the_other_profile(self) -> Self:
        own = "paper" if self.profile == "paper" else "robust"
        for profile, names in _ONLY_FOR.items():
            for name in names:
                default = type(self).model_fields[name].get_default(call_default_factory=True)
                if profile != own and getattr(self, name) != default:
                    raise ValueError(f"{name} only applies to profile {profile}, not {self.profile}")
        if self.projection and (self.direction or self.min_change):
            raise ValueError("direction and min_change need figures of channels, which a projection hides")
        if self.projection and (self.given or self.limits):
            raise ValueError("given and limits need the readings of channels, which a projection hides")
        if self.projection and (len(self.transform) > 1 or "log-return" in self.transform):
            raise ValueError(
                "with a projection, transform applies to its components: give auto, none or diff"
            )
        return self


def first_unknown(named: Iterable[tuple[str, str]], channels: Collection[str]) -> str | None:
    """What to say if a setting names something that is not among these channels."""
    for setting, name in named:
        if name not in channels:
            close = difflib.get_close_matches(name, channels, 1) or sorted(channels)[:12]
            return (
                f"{setting} names {name!r}, which is no channel; did you mean {', '.join(map(repr, close))}?"
            )
    return None
