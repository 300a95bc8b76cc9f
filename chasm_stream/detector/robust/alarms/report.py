"""An alarm as the kernels leave it, and as Python reads it."""

import math

from chasm_stream.detector.alarm import Alarm, dominant_first
from chasm_stream.detector.channel import MEASURES, MOST_CHANNELS, Channel
from chasm_stream.detector.memory.gauges import GAUGES
from chasm_stream.detector.robust.charts.lines import CHARTS
from chasm_stream.detector.runtime.fields import Array, Block, scratch
from chasm_stream.detector.settings import KINDS
from chasm_stream.detector.times import alarm_times

NONE = -1
"""For a measure, partner, gauge or index that there isn't. Figures that there aren't are NaN."""

POSITION, SHARE, MEASURE, PARTNER, BEFORE, AFTER, LOWEST, HIGHEST = range(_FIGURES := 8)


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
    gauge: int = scratch(dtype="i8")
    modes: int = scratch(dtype="i8")  # how many of the eigenvalues mean anything
    eigenvalues: Array = scratch(2, "rank", dtype="c16")  # before and after
    channels: Array = scratch("named_channels", _FIGURES)


def report_sizes(dim: int) -> dict[str, int]:
    return {"named_channels": min(dim, MOST_CHANNELS)}


def read_report(report: Report, time: int) -> Alarm:
    before, after = report.eigenvalues[:, : report.modes].tolist()
    follows, gauge = report.follows, report.gauge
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
        channels=tuple(map(_read_channel, report.channels.tolist())),
        severity="critical" if report.is_page else "info",
        rarity=round(report.rarity),
        follows=None if follows == NONE else follows,
        may_be_older=bool(report.may_be_older),
        remark="" if gauge == NONE else GAUGES[gauge].remark,
        **alarm_times(time, report.start_time),
    )


def _read_channel(figures: list[float]) -> Channel:
    position, share, measure, partner, before, after, lowest, highest = figures
    channel = Channel(int(position), share)
    if measure != NONE:
        channel.measure, channel.before, channel.after = MEASURES[int(measure)], before, after
    if partner != NONE:
        channel.partner = int(partner)
    if math.isfinite(lowest + highest):
        channel.usual = lowest, highest
    return channel
