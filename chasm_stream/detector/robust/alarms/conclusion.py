"""Act on a threshold that has been crossed: wait, or report and learn a new model."""

from chasm_stream.detector.memory.features.rows import MEDIAN_ROWS
from chasm_stream.detector.memory.limits import MATTERS
from chasm_stream.detector.memory.paging import count_alarm, has_paged_within, rate_alarm
from chasm_stream.detector.robust.alarms.episodes import attend, figure_now
from chasm_stream.detector.robust.alarms.excuses import excuse_alarm, follow_level, is_heeding
from chasm_stream.detector.robust.alarms.explanation import explain_chart_alarm
from chasm_stream.detector.robust.alarms.verdict import reach_verdict
from chasm_stream.detector.robust.charts.jumps import JUMP_ROWS
from chasm_stream.detector.robust.charts.tolerance import fits
from chasm_stream.detector.robust.judgement import JUMPED
from chasm_stream.detector.robust.replay import diagnose
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.jit import inlined, seldom
from chasm_stream.detector.settings import LEVEL

_POSTPONEMENT = 3  # rows
_YOUNG = 1000  # rows
_REVIEWS_KEPT = 3  # whether a channel wanders tends to outlast a change


@seldom
def conclude(key: RobustKey) -> bool:
    """Returns whether there is a report to read."""
    if key.needs_attention and attend(key):
        return True
    if not key.is_crossed:
        return False
    kind, rows, certain_rows, is_premature = LEVEL, JUMP_ROWS, JUMP_ROWS - 1, False
    if key.loudest != JUMPED:
        diagnose(key)
        kind, rows, certain_rows, is_premature = reach_verdict(key)
    if is_premature and key.postponements < key.most_postponements:
        key.postponements += 1
        key.next_verdict = key.progress.observations + _POSTPONEMENT
        return False
    is_news = key.reported_kinds[kind] == 1 and not has_paged_within(key.memory, rows)
    if is_news:
        _report(key, kind, rows)
    restart(key, certain_rows)
    return bool(is_news)


@inlined
def _report(key: RobustKey, kind: int, rows: int) -> None:
    memory, report, now = key.memory, key.report, figure_now(key, MEDIAN_ROWS)
    # A young key has nothing else to page by.
    is_calibrated = fits(key.charts.tolerance) or memory.rows < _YOUNG
    rows = explain_chart_alarm(key, kind, rows)
    memory.excuse = report.excuse = excuse_alarm(key) if is_heeding(key) else MATTERS
    if memory.excuse:
        follow_level(key)
    report.is_page, report.rarity, report.escalates = rate_alarm(
        memory, report.index, rows, report.start_time, count_alarm(memory), is_calibrated, now
    )


@inlined
def restart(key: RobustKey, changed_rows: int) -> None:
    """Learn a new model. The rows since the change count towards the next grace period."""
    key.age = min(changed_rows, key.grace // 2)
    key.has_model = key.progress.armed = 0
    key.settlings = key.most_settlings
    key.differencing.reviews = min(key.differencing.reviews, _REVIEWS_KEPT)
