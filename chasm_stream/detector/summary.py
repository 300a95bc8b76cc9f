"""The wording of an alarm's one line: figures in the channel's units, and times on the clock."""

import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from chasm_stream.detector.channel import Channel, Measure, channel_name
from chasm_stream.detector.settings import Kind

_WHAT = {"dynamics": "dynamics", "covariance": "volatility or correlation", "level": "level"}
_UNITS = ((86400, "day"), (3600, "hour"), (60, "minute"), (1, "second"), (0.001, "millisecond"))
_CLEAR_MODE = 0.6  # the modulus below which a mode's period and decay are lost in noise
_RELATED = 0.5  # the correlation from which one channel follows another already


class When(NamedTuple):
    """The start of a change. Times are epoch nanoseconds."""

    steps: int
    start_time: int | None
    time: int | None
    may_be_older: bool

    def start(self) -> str:
        if self.start_time is None or self.time is None:
            return f"{self._steps()} ago" + (" or earlier" if self.may_be_older else "")
        start, now = (datetime.fromtimestamp(each // 10**9, UTC) for each in (self.start_time, self.time))
        clock = f"at {start.time().isoformat('seconds' if start.second else 'minutes')} UTC"
        if start.date() != now.date():
            is_daily = start.time() == now.time() == datetime.min.time()
            clock = f"on {start.date()}" + ("" if is_daily else f" {clock}")
        return clock + (" or earlier" if self.may_be_older else "")

    def duration(self) -> str:
        length = self._steps()
        if self.start_time is not None and self.time is not None and self.time > self.start_time:
            seconds = (self.time - self.start_time) / 1e9
            size, unit = next((each for each in _UNITS if seconds >= 2 * each[0]), _UNITS[-1])
            length = f"{seconds / size:.0f} {unit}s"
        return length + (" or more" if self.may_be_older else "")

    def _steps(self) -> str:
        return f"{self.steps:,} step{'' if self.steps == 1 else 's'}"


def what_changed(kind: Kind, channels: Sequence[Channel], names: Sequence[str] | None, when: When) -> str:
    if not channels:
        return f"The {_WHAT[kind]} changed {when.start()}"
    main = channels[0]
    name = _subject(main, names)
    others = [
        channel_name(other.position, names)
        for other in channels[1:3]
        if other.share >= main.share / 3 and other.is_clear and other.position != main.partner
    ]
    company = f"; {' and '.join(others)} changed too" if others else ""
    if main.measure == "stuck":
        return f"{name} has been stuck at {main.after:.7g} for {when.duration()}{company}"
    if main.expected is not None and main.after is not None:
        expected, now = _numbers(main.expected, main.after)
        since = when.start().removeprefix("at ").removeprefix("on ")
        return f"{name} has averaged {now} since {since}, where {expected} was expected{company}"
    is_chance = not main.is_clear and main.measure != "level"
    if (
        main.before is None
        or main.after is None
        or is_chance
        or not _differ(main.before, main.after, main.measure)
    ):
        return f"The {_WHAT[kind]} of {channel_name(main.position, names)} changed {when.start()}{company}"
    return f"{name} {_figures(main, main.before, main.after, names)} {when.start()}{company}"


def what_is_usual(channel: Channel, names: Sequence[str] | None) -> str:
    """Describe the usual range, if the channel's level has left it."""
    if channel.usual is None or channel.measure != "level" or channel.after is None:
        return ""
    if channel.usual[0] <= channel.after <= channel.usual[1]:
        return ""
    low, high = _numbers(*channel.usual)
    return f"{_subject(channel, names)} usually averages {f'{low} to {high}' if low != high else low}"


def how_it_ended(is_over: bool, channels: Sequence[Channel], names: Sequence[str] | None) -> str:
    main = channels[0]
    name, opening = _subject(main, names), "Over" if is_over else "The new usual"
    if main.measure == "stuck":
        return f"{opening}: {name} {'moves again' if is_over else f'has stayed stuck at {main.after:.7g}'}"
    if main.is_absent:
        return f"{opening}: {name} {'has readings again' if is_over else 'still has no readings'}"
    if main.measure is None or main.before is None or main.after is None:
        return f"{opening}: {name} {'is no longer unusual' if is_over else 'is now judged as it has become'}"
    old, new = _pair(main, main.before, main.after)
    if main.partner is not None:
        name = f"the correlation of {name} with {channel_name(main.partner, names)}"
    elif main.measure != "level":
        name = f"the {'mean step' if main.measure == 'noise' else 'step correlation'} of {name}"
    return f"{opening}: {name} {'is back' if is_over else 'has settled'} at {new}, from {old}"


def what_is_absent(channels: Sequence[Channel], names: Sequence[str] | None, when: When) -> str:
    count = round(1 / channels[0].share)
    named = [channel_name(channel.position, names) for channel in channels[:3]]
    named += [f"{count - len(named):,} more"] if count > len(named) else []
    subject = f"{', '.join(named[:-1])} and {named[-1]} have" if count > 1 else f"{named[0]} has"
    return f"{subject} had no readings{' above 0' * channels[0].is_price} for {when.duration()}"


def mode_change(before: Mapping[str, float | None], after: Mapping[str, float | None]) -> str:
    """Describe a change of period or decay, if the mode is strong and the change is clear."""
    if min(before["modulus"] or 0, after["modulus"] or 0) < _CLEAR_MODE:
        return ""
    for field, phrase, least_ratio in (
        ("period", "cycle", 1.3),
        ("half_life", "half-life of a disturbance", 3),
    ):
        old, new = before[field], after[field]
        if old and new and max(old, new) < 60 and abs(math.log(new / old)) > math.log(least_ratio):
            return f"the {phrase} went from {old:.1f} to {new:.1f} steps"
    return ""


def _subject(channel: Channel, names: Sequence[str] | None) -> str:
    return ("the rate of " if channel.is_rate else "") + channel_name(channel.position, names)


def _differ(before: float, after: float, measure: Measure | None) -> bool:
    """Whether the two figures would differ when they are written out."""
    if measure in ("correlation", "memory"):
        return abs(after - before) > 0.01
    return len(set(_numbers(before, after))) == 2


def _figures(channel: Channel, before: float, after: float, names: Sequence[str] | None) -> str:
    old, new = _pair(channel, before, after)
    if channel.measure == "level":
        share = f" {_per_cent(abs(after / before - 1))}" if channel.is_price and before > 0 else ""
        return f"{'rose' if after > before else 'fell'}{share} from {old} to {new}"
    if channel.measure == "noise":
        verb = "became noisier" if after > before else "became calmer"
        if channel.keeps_spread:
            verb = f"began to swing {'faster' if after > before else 'more slowly'}"
        return f"{verb} (mean step {old} to {new})"
    if channel.partner is None:
        shape = "smoother" if after > before else "more jagged"
        return f"became {shape} (step correlation {before:.2f} to {after:.2f})"
    if before * after < 0 and min(abs(before), abs(after)) > 0.3:
        verb = "turned against" if after < 0 else "turned to follow"
    elif abs(after) > abs(before) > _RELATED:
        verb = "kept closer to" if after > 0 else "turned further against"
    elif abs(after) > abs(before):
        verb = "began to follow" if after > 0 else "began to oppose"
    elif abs(after) > _RELATED:
        verb = "loosened its tie to"
    else:
        verb = "stopped following" if before > 0 else "stopped opposing"
    return f"{verb} {channel_name(channel.partner, names)} (correlation {before:.2f} to {after:.2f})"


def _pair(channel: Channel, before: float, after: float) -> tuple[str, str]:
    is_return = channel.is_price and channel.measure == "noise"
    return (_per_cent(before), _per_cent(after)) if is_return else _numbers(before, after)


def _per_cent(share: float) -> str:
    return f"{100 * share:,.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def _numbers(first: float, second: float) -> tuple[str, str]:
    """Write both numbers to three figures, or to as many as show two figures of their difference."""
    size, difference = max(abs(first), abs(second)), abs(first - second)
    if not 1e-6 < size < 1e15:
        return f"{first:.4g}", f"{second:.4g}"
    decimals = 2 - math.floor(math.log10(size))
    if difference > 1e-9 * size:
        decimals = max(decimals, 1 - math.floor(math.log10(difference)))
    return f"{first:z,.{max(decimals, 0)}f}", f"{second:z,.{max(decimals, 0)}f}"
