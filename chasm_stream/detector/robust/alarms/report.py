"""An alarm as the kernels leave it, and as Python reads it."""

import dataclasses
import math

from chasm_stream.detector.alarm import EXCUSES, Alarm, Event, dominant_first
from chasm_stream.detector.channel import MEASURES, MOST_CHANNELS, Channel
from chasm_stream.detector.episodes.faults import ABSENT, IN_BREACH, NONE, OFF_CURVE
from chasm_stream.detector.memory.features.table import FEATURES
from chasm_stream.detector.relations.account import curve_account, limit_account
from chasm_stream.detector.relations.step import Relations
from chasm_stream.detector.robust.charts.lines import CHARTS
from chasm_stream.detector.runtime.fields import Array, Block, scratch
from chasm_stream.detector.runtime.jit import inlined
from chasm_stream.detector.settings import KINDS
from chasm_stream.detector.times import alarm_times

CHANGE, RECOVERED, ACCEPTED = range(3)
_EVENTS: tuple[Event, ...] = ("change", "over", "new usual")

POSITION, SHARE, MEASURE, PARTNER, BEFORE, AFTER, CLEAR, LOWEST, HIGHEST = range(9)
EXPECTED, IS_PRICE, KEEPS_SPREAD, WAY, _FIGURES = range(9, 14)
"""A measure or partner that there isn't is NONE, and such a figure is NaN. CLEAR is a size, or 0.

WAY is how the fault is followed, if the report is of a known fault or of an absence.
"""


class Report(Block):
    """The fields are those of `Alarm`, with names given by their numbers."""

    index: int = scratch(dtype="i8")
    kind: int = scratch(dtype="i8")
    d2: float = scratch()
    chart: int = scratch(dtype="i8")
    statistic: float = scratch()
    threshold: float = scratch()
    start_index: int = scratch(dtype="i8")
    start_time: int = scratch(dtype="i8")
    may_be_older: int = scratch(dtype="i8")
    is_page: int = scratch(dtype="i8")
    rarity: float = scratch()
    follows: int = scratch(dtype="i8")
    escalates: int = scratch(dtype="i8")
    ends: int = scratch(dtype="i8")
    excuse: int = scratch(dtype="i8")
    event: int = scratch(dtype="i8")
    feature: int = scratch(dtype="i8")  # whose remark the summary makes
    is_surveyed: int = scratch(dtype="i8")  # the channels are a wide key's own, and not its components
    named: int = scratch(dtype="i8")  # how many of the channels
    modes: int = scratch(dtype="i8")  # how many of the eigenvalues mean anything
    eigenvalues: Array = scratch(2, "rank", dtype="c16")  # before and after
    channels: Array = scratch("named_channels", _FIGURES)


def report_sizes(dim: int) -> dict[str, int]:
    return {"named_channels": min(dim, MOST_CHANNELS)}


@inlined
def name_channel(channel: Array, position: int, share: float) -> None:
    channel[POSITION], channel[SHARE], channel[MEASURE], channel[PARTNER] = position, share, NONE, NONE
    channel[CLEAR] = channel[IS_PRICE] = channel[KEEPS_SPREAD] = channel[WAY] = False
    channel[BEFORE] = channel[AFTER] = channel[LOWEST] = channel[EXPECTED] = math.nan


def read_report(report: Report, time: int, is_counter: Array) -> Alarm:
    before, after = report.eigenvalues[:, : report.modes].tolist()
    follows, escalates, ends, feature = report.follows, report.escalates, report.ends, report.feature
    counters = is_counter.nonzero()[0].tolist()
    is_absence = report.event == CHANGE and report.channels[0, WAY] == ABSENT
    return Alarm(
        index=report.index,
        kind=KINDS[report.kind],
        d2=report.d2,
        chart=CHARTS[report.chart],
        statistic=report.statistic,
        threshold=report.threshold,
        start_index=report.start_index,
        eigenvalues_before=dominant_first(before),
        eigenvalues_after=dominant_first(after),
        channels=tuple(_read_channel(each, counters) for each in report.channels[: report.named].tolist()),
        severity="critical" if report.is_page else "info",
        rarity=round(report.rarity),
        follows=None if follows == NONE else follows,
        escalates=None if escalates == NONE else escalates,
        ends=None if ends == NONE else ends,
        event="absent" if is_absence else _EVENTS[report.event],
        excuse=EXCUSES[report.excuse],
        may_be_older=bool(report.may_be_older),
        remark="" if feature == NONE else FEATURES[feature].remark,
        **alarm_times(time, report.start_time),
    )


def with_account(alarm: Alarm, report: Report, relations: Relations) -> Alarm:
    """Give an alarm the figures of the curve or limit that it is for, unless that is no longer set."""
    way, (main, *_) = report.channels[0, WAY], alarm.channels
    if way == OFF_CURVE and relations.are_set and relations.curve_of[main.position] >= 0:
        account = curve_account(relations, main.position)
    elif way == IN_BREACH and relations.are_set and main.position in relations.bounds.column:
        account = limit_account(relations, main.position)
    else:
        return alarm
    if alarm.event == "change" and math.isfinite(account.before + account.after):
        main.measure, main.before, main.after = account.measure, account.before, account.after
    main.partner = account.partner
    return dataclasses.replace(alarm, account=account, kind=account.kind, chart=account.kind)


def _read_channel(figures: list[float], counters: list[int]) -> Channel:
    position, share, measure, partner, before, after, is_clear, lowest, highest = figures[:EXPECTED]
    channel = Channel(int(position), share)
    channel.is_clear, channel.is_rate = bool(is_clear), position in counters
    if measure != NONE:
        channel.measure, channel.before, channel.after = MEASURES[int(measure)], before, after
    channel.is_price, channel.keeps_spread = bool(figures[IS_PRICE]), bool(figures[KEEPS_SPREAD])
    channel.is_absent = figures[WAY] == ABSENT
    if math.isfinite(figures[EXPECTED]):
        channel.expected = figures[EXPECTED]
    if partner != NONE:
        channel.partner = int(partner)
    if math.isfinite(lowest + highest):
        channel.usual = lowest, highest
    return channel
