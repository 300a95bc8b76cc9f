"""A channel's part in a change."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple, get_args

Measure = Literal["level", "noise", "stuck", "correlation", "memory"]

MEASURES: tuple[Measure, ...] = get_args(Measure)
LEVEL, NOISE, STUCK, CORRELATION, MEMORY = range(len(MEASURES))

MOST_CHANNELS = 8
"""An alarm names at most this many channels."""


class _Involvement(NamedTuple):
    position: int
    share: float


class Channel(_Involvement):
    """A channel's position in the observation, and its share of the change, from 0 to 1.

    It unpacks as that pair. Its other attributes say what changed, and are None where that is unknown.
    """

    measure: Measure | None = None
    before: float | None = None
    after: float | None = None
    partner: int | None = None  # the position of the channel that a correlation is with
    usual: tuple[float, float] | None = None  # the range of the channel's level
    is_clear: bool = True  # its figures differ by more than chance
    is_rate: bool = False  # they are of a counter's rate
    is_price: bool = False  # its changes are told in per cent
    is_absent: bool = False  # its fault is that it has no readings
    keeps_spread: bool = False  # its steps have changed in size, but its readings are spread as before
    expected: float | None = None  # its level, if the readings before the start don't show the change


def rank_channels(involvement: Iterable[float]) -> tuple[Channel, ...]:
    """The channels most involved, given a weight for each."""
    weights = [float(weight) if 0 < weight < 1e300 else 0.0 for weight in involvement]
    total = sum(weights)
    ranked = sorted(range(len(weights)), key=lambda position: -weights[position])[:MOST_CHANNELS]
    return tuple(Channel(at, weights[at] / total if total else 1 / len(weights)) for at in ranked)


def channel_name(position: int, names: Sequence[str] | None) -> str:
    return f"x{position}" if names is None else names[position]


def describe_channel(channel: Channel, names: Sequence[str] | None) -> dict[str, Any]:
    return {
        "index": channel.position,
        "name": channel_name(channel.position, names),
        "share": channel.share,
        "measure": channel.measure,
        "before": channel.before,
        "after": channel.after,
        "partner": None if channel.partner is None else channel_name(channel.partner, names),
    }
