"""Act on a key's episode: begin it, follow its figure, and report its pages and its end."""

import math

from chasm_stream.detector.channel import LEVEL, NOISE, STUCK
from chasm_stream.detector.memory import episode
from chasm_stream.detector.memory.episode import CLOSED, OPEN, PENDING, UNMEASURED
from chasm_stream.detector.memory.features.rows import MEDIAN_ROWS
from chasm_stream.detector.memory.features.table import BLOCK
from chasm_stream.detector.memory.memory import begin_episode, end_episode, present_score, reach_of
from chasm_stream.detector.memory.paging import (
    NONE,
    begin_in_silence,
    break_silence,
    is_silent,
    page_if_due,
    page_index,
    rarity_now,
)
from chasm_stream.detector.memory.score import page_every, rarity_of
from chasm_stream.detector.robust.alarms import report as reports
from chasm_stream.detector.robust.alarms.attribution import explain_score
from chasm_stream.detector.robust.alarms.excuses import (
    excuse_of,
    explain_what_matters,
    follow_level,
    is_heeding,
)
from chasm_stream.detector.robust.alarms.explanation import place, report_modes
from chasm_stream.detector.robust.alarms.figures import from_rows
from chasm_stream.detector.robust.alarms.latest_rows import AFTER, LEAST_ROWS, lay_out, split
from chasm_stream.detector.robust.alarms.report import begin_report, name_channel
from chasm_stream.detector.robust.charts.lines import CHART_OF_KIND
from chasm_stream.detector.robust.preparation.absences import is_overdue
from chasm_stream.detector.robust.preparation.history import TRACEABLE
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.jit import inlined, seldom
from chasm_stream.detector.settings import LEVEL as OF_LEVEL


@seldom
def attend(key: RobustKey) -> bool:
    """Returns whether there is a report to read."""
    memory, its, scorer = key.memory, key.memory.episode, key.memory.scorer
    begin_report(key.report)
    reach = explain_what_matters(key) if is_heeding(key) and is_silent(memory) else 0
    if reach:
        return _begin(key, reach)
    if its.phase != CLOSED and memory.worsened < 0:
        age = max(memory.rows - its.began_at, 0)
        is_due = episode.has_lasted(its, memory.rows, memory.time, scorer.row_time)
        now = figure_now(key, 1 if its.phase == PENDING else MEDIAN_ROWS)
        outcome = episode.follow(its, memory.rows, is_due, scorer, present_score(memory), now)
        if outcome == episode.PAGE:
            _report_figure(key, age + MEDIAN_ROWS, its.figure.before, its.figure.after)
            return _page(key, age + TRACEABLE)
        return outcome != episode.NOTHING and _end(key, outcome)

    reach = explain_score(key)
    if not key.reported_kinds[key.report.kind]:
        begin_in_silence(memory)
        return False
    excuse = excuse_of(key, key.report.channels[0]) if is_heeding(key) else 0
    reach = explain_what_matters(key) if excuse else reach
    return _begin(key, reach) if reach else _let_pass(key, excuse)


@seldom
def _begin(key: RobustKey, reach: int) -> bool:
    break_silence(key.memory)
    begin_episode(key.memory, 0, key.memory.time)
    return _page(key, reach)


@seldom
def _let_pass(key: RobustKey, excuse: int) -> bool:
    """Report it once. An episode that is open goes on."""
    memory, j = key.memory, key.memory.worsened
    explain_score(key)
    if memory.episode.phase == CLOSED:
        follow_level(key)
        begin_in_silence(memory)
    else:
        memory.episode.reach[j] = max(memory.episode.reach[j], reach_of(memory, j))
    key.report.excuse, memory.alarmed_at, memory.alarm_paged = excuse, memory.rows, False
    _report_score(key, rarity_now(memory))
    return True


@seldom
def figure_now(key: RobustKey, level_rows: int) -> float:
    """The episode's figure over the latest rows, none of them from long before its fault."""
    its, figure, latest = key.memory.episode, key.memory.episode.figure, key.latest
    if figure.is_surveyed:
        return key.surveyed_figure
    if (
        its.phase == CLOSED
        or figure.measure == UNMEASURED
        or max(figure.channel, figure.partner) >= len(latest.steps)
    ):
        return math.nan
    rows = min(max(key.memory.rows - its.began_at, 0) + LEAST_ROWS, TRACEABLE)
    if figure.measure in (LEVEL, NOISE, STUCK):
        rows = level_rows if figure.measure == LEVEL else BLOCK if its.phase == PENDING else 2 * BLOCK
    lay_out(latest, key.history, key.progress.observations)
    split(latest, rows)
    if figure.measure == STUCK:
        return figure.before if latest.noise[AFTER, figure.channel] else figure.after
    return from_rows(key, AFTER, figure.measure, figure.channel, figure.partner)


@seldom
def report_absences(key: RobustKey) -> None:
    report, absences, overdue = key.report, key.absences, 0
    begin_report(report)
    for j in range(len(absences.rows)):
        overdue += is_overdue(absences, j)
    report.named = 0
    for j in range(len(absences.rows)):
        if is_overdue(absences, j):
            if not report.named:
                report.statistic, report.threshold = absences.rows[j], absences.limit[j]
                place(key, absences.rows[j], absences.rows[j] > TRACEABLE)
            if report.named < len(report.channels):
                name_channel(report.channels[report.named], j, 1 / overdue)
                report.named += 1
            absences.limit[j] = 0
    report.event, report.kind, report.chart = reports.ABSENT, OF_LEVEL, CHART_OF_KIND[OF_LEVEL]
    report.is_surveyed, report.rarity = True, rarity_now(key.memory)
    key.memory.alarm_paged = True  # no later page can follow an alarm from before this one
    report_modes(key)


@seldom
def _page(key: RobustKey, reach: int) -> bool:
    """It follows an `info` alarm of the last `reach` rows."""
    memory, report = key.memory, key.report
    report.is_page, report.escalates = page_if_due(memory, report.index)
    if report.is_page:
        since_alarm = memory.rows - memory.alarmed_at
        if memory.alarmed_at and not memory.alarm_paged and 0 < since_alarm <= min(reach, report.index):
            report.follows = report.index - since_alarm
        memory.alarmed_at, memory.alarm_paged = memory.rows, True
        _report_score(key, max(rarity_of(memory.scorer, memory.episode.peak), page_every(memory.scorer)))
    return report.is_page == 1


@seldom
def _end(key: RobustKey, outcome: int) -> bool:
    memory, its, report = key.memory, key.memory.episode, key.report
    is_told = its.phase == OPEN and page_index(its) != NONE
    if is_told:
        is_over, now = outcome == episode.OVER, figure_now(key, 2 * BLOCK)
        old = its.figure.after if is_over else its.figure.before
        _report_figure(key, memory.rows - its.seen_at if is_over else TRACEABLE + 1, old, now)
        report.event, report.ends = reports.OVER if is_over else reports.NEW_USUAL, page_index(its)
        _report_score(key, min(rarity_now(memory), page_every(memory.scorer) / 2))
        # No later page can follow an alarm from before this one.
        memory.alarm_paged = True
    end_episode(memory, outcome)
    return is_told


@inlined
def _report_score(key: RobustKey, rarity: float) -> None:
    report, scorer = key.report, key.memory.scorer
    report.chart, report.rarity = CHART_OF_KIND[report.kind], rarity
    report.statistic = max(scorer.score, key.memory.episode.peak * report.is_page)
    report.threshold = scorer.threshold


@seldom
def _report_figure(key: RobustKey, rows: int, before: float, after: float) -> None:
    report, figure, channel = key.report, key.memory.episode.figure, key.report.channels[0]
    report.kind, report.named, report.is_surveyed = figure.kind, 1, figure.is_surveyed
    name_channel(channel, figure.channel, 1.0)
    if figure.measure != UNMEASURED and math.isfinite(figure.before + before + after):
        channel[reports.MEASURE], channel[reports.CLEAR] = figure.measure, True
        channel[reports.BEFORE], channel[reports.AFTER] = before, after
        channel[reports.PARTNER] = figure.partner if figure.partner != figure.channel else NONE
        if figure.measure == STUCK:
            channel[reports.BEFORE], channel[reports.AFTER] = figure.before, figure.after
    place(key, rows, rows > TRACEABLE)
    report_modes(key)
