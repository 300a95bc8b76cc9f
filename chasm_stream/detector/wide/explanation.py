"""Turn what the survey has found into an alarm, and name the channels behind the components' alarms."""

import dataclasses
import math
from collections.abc import Collection

import numpy as np

from chasm_stream.detector.alarm import Alarm
from chasm_stream.detector.channel import MEASURES, Channel, rank_channels
from chasm_stream.detector.episodes.faults import BY_COMPANY, LASTING, first_spare, slot_of
from chasm_stream.detector.episodes.machine import EXCUSED
from chasm_stream.detector.memory.baselines import EPOCHS, RECURRING
from chasm_stream.detector.memory.features.rows import OUTLYING
from chasm_stream.detector.memory.memory import EPOCH
from chasm_stream.detector.memory.score import ALARM_WEIGHT, alarm_evidence
from chasm_stream.detector.robust.alarms import report as reports
from chasm_stream.detector.robust.alarms.explanation import begin_report
from chasm_stream.detector.robust.pager import conclusion
from chasm_stream.detector.robust.pager.transitions import move
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import in_python
from chasm_stream.detector.settings import KINDS, Kind
from chasm_stream.detector.wide.basis_fitting import basis_on_factors, factor_covariance
from chasm_stream.detector.wide.faults import LEAST_STUCK, MOST_ASTRAY
from chasm_stream.detector.wide.places import discoveries, leave
from chasm_stream.detector.wide.state import WideKey
from chasm_stream.detector.wide.survey import Survey
from chasm_stream.detector.wide.whole import CALMER, SHIFT

_OTHER_CHANNELS, _FREE_FAULTS = 0.25, 3  # how much other channels' faults count as precedents, past the first
_PRECEDENT_ROWS = 4 * EPOCHS * EPOCH  # for about this long, a fault makes the next one less of a surprise
_WEARING = 0.3
_CLEAR_RATIO = 1.3  # of mean steps
_SHORTEST_RUN = 5
_MOVED = 0.5  # a running mean of residuals


def stuck_channels(survey: Survey) -> Array:
    """Mark the channels that have been still long enough to explain an alarm, if not to raise one."""
    readings = survey.readings
    unusual = readings.repeats >= _SHORTEST_RUN + 2 * survey.faults.longest.astype(int)
    return np.asarray(unusual & (readings.repeats < survey.age / 2) & (readings.stuck == 0))


def explain_whole(key: WideKey, wanted: Collection[Kind]) -> Alarm | None:
    survey, memory = key.survey, key.robust.memory
    whole, residuals, readings = survey.whole, survey.residuals, survey.readings
    loudest = int(whole.sums.argmax())
    # A large shift makes residuals large as well.
    is_shift = loudest == SHIFT or (whole.is_broad and whole.sums[SHIFT] > whole.limit / 3)
    width, stuck = len(residuals.recent), stuck_channels(survey)
    has_frozen = stuck[np.abs(residuals.recent) >= np.abs(residuals.recent).max() / 2].mean() > 0.5
    is_shift = is_shift and not has_frozen
    rows = int(whole.rising_rows[loudest]) + (loudest == SHIFT)
    kind: Kind = "level" if is_shift else "covariance"
    is_return = bool(is_shift and leave(survey.places, memory.rows))
    if kind not in wanted or in_python(conclusion.has_paged_within)(key.robust, rows):
        return None

    if is_shift:
        shifts = np.nan_to_num((survey.level_now - readings.mean) / np.sqrt(readings.variance))
        channels = rank_channels(np.square((residuals.recent * shifts.clip(-3, 3)).clip(0)))
        for channel in channels:
            j = channel.position
            origin = float(readings.origin[j])
            channel.measure, channel.before = "level", origin + float(readings.mean[j])
            channel.after = origin + float(survey.level_now[j])
        moved = int((np.abs(residuals.recent) > _MOVED).sum())
        where = ", back to where it has been before" if is_return else ""
        remark = f"the whole vector shifted ({moved:,} of {width:,} channels clearly){where}"
        evidence = 0.0 if is_return else _evidence(discoveries(survey.places))
    else:
        sign = -1 if loudest == CALMER else 1
        channels = rank_channels(np.square((sign * residuals.loudness).clip(0)) + 100 * has_frozen * stuck)
        for channel in channels:
            _fill_noise(survey, channel, stuck)
        remark = f"the whole vector became {'calmer' if loudest == CALMER else 'noisier'}"
        if has_frozen:
            remark = f"{int(stuck.sum()):,} of {width:,} channels are stuck"
            rows = int(readings.repeats[stuck].max())
        evidence = in_python(alarm_evidence)(memory.scorer, whole.sums[loudest] / whole.limit)
    # What the survey knew of its channels' faults ends with the whole vector's change.
    faults, spare = key.robust.faults, in_python(first_spare)(key.robust.faults)
    faults.measure[spare:][faults.measure[spare:] == LASTING] = BY_COMPANY
    alarm = _alarm(key, kind, (float(whole.sums[loudest]), whole.limit), rows, channels, remark, evidence)
    if not key.robust.episode.is_active:  # the components will see the change too
        in_python(move)(key.robust, spare, EXCUSED)
        faults.measure[spare] = LASTING
    return alarm


def explain_faults(key: WideKey, wanted: Collection[Kind]) -> Alarm | None:
    """Return the alarm for the channels that `faults.found` marks."""
    survey = key.survey
    faults, residuals, readings = survey.faults, survey.residuals, survey.readings
    stuck = stuck_channels(survey)
    found = (faults.found != 0) | stuck
    offsets = np.abs(residuals.recent) / faults.offset_limit
    noises = np.maximum(residuals.loudness / faults.loudness_limit, -residuals.loudness)
    expected = readings.origin + survey.factors.scores @ survey.factors.loadings
    # An offset makes residuals large as well, and loud noise may keep them to one side for a while.
    steps = readings.recent_step
    is_jittery = (steps > 2 * readings.usual_step) & (np.abs(readings.values - expected) < 3 * steps)
    is_offset = (offsets > 0.9) & ~stuck & ~is_jittery
    weights = found * (np.square(np.maximum(offsets, noises)) + stuck * (1 + (faults.found != 0)))
    channels = tuple(each for each in rank_channels(weights) if found[each.position])
    for channel in channels:
        j = channel.position
        if is_offset[j] and math.isfinite(readings.values[j]):
            channel.measure = "level"
            channel.before, channel.after = float(expected[j]), float(readings.values[j])
        else:
            _fill_noise(survey, channel, stuck)

    j = channels[0].position
    kind: Kind = "level" if is_offset[j] else "covariance"
    rows = int(
        readings.repeats[j] if stuck[j] else faults.astray_rows[j] + 2 if noises[j] > 0 else MOST_ASTRAY
    )
    precedents = _precedents(key, found, _OTHER_CHANNELS / (5 if stuck[j] else 1))
    if kind not in wanted:
        return None
    if stuck[j]:
        line = float(readings.repeats[j]), float(min(readings.repeats[j], LEAST_STUCK))
    elif is_offset[j]:
        line = abs(float(residuals.recent[j])), faults.offset_limit
    else:
        line = float(noises[j]), min(float(noises[j]), 1.0)
    remark = f"{int(found.sum()):,} channels in all" if found.sum() > 3 else ""
    return _alarm(key, kind, line, rows, channels, remark, _evidence(precedents))


def in_channels(key: WideKey, alarm: Alarm) -> Alarm:
    """Replace an alarm's components with the channels that follow them most closely."""
    if key.robust.report.is_surveyed:
        return alarm
    survey = key.survey
    mixture, covariance = basis_on_factors(survey), factor_covariance(survey)
    together = mixture @ covariance @ survey.factors.loadings[:-1]
    variances = np.einsum("ik,kl,il->i", mixture, covariance, mixture)
    explained = np.nan_to_num(np.square(together) / variances[:, None] / survey.readings.variance).clip(0, 1)
    involvement = sum(each.share * explained[each.position] for each in alarm.channels)
    channels = rank_channels(np.square(involvement))
    sharing = int((involvement > np.max(involvement) / 4).sum())
    remark = f"the change is in a pattern that {sharing:,} channels share" if sharing > 3 else ""
    return dataclasses.replace(alarm, channels=channels, remark=remark)


def _fill_noise(survey: Survey, channel: Channel, stuck: Array) -> None:
    """A channel that has parted from the others may step as far as before, and then gets no figures."""
    readings, j = survey.readings, channel.position
    before, after = float(readings.usual_step[j]), float(readings.recent_step[j])
    if stuck[j]:
        channel.measure, channel.before, channel.after = "stuck", before, float(readings.latest[j])
    elif max(before, after) > _CLEAR_RATIO * min(before, after):
        channel.measure, channel.before, channel.after = "noise", before, after


def _precedents(key: WideKey, involved: Array, of_others: float) -> float:
    """Count one more alarm of these channels, and return how many like it came before."""
    faults, rows = key.survey.faults, key.robust.memory.rows
    fading = math.exp(-max(rows - faults.rated_at, 0) / _PRECEDENT_ROWS)
    faults.precedents[:] = faults.precedents.clip(0, 1e6) * fading
    faults.alarms, faults.rated_at = min(max(faults.alarms, 0.0), 1e6) * fading, rows
    own = float(faults.precedents[involved].min())
    weight = own + of_others * max(faults.alarms - own - _FREE_FAULTS, 0.0)
    faults.precedents[involved] += 1
    faults.alarms += 1
    # As for the baselines, a fault must come in more than its share of the epochs to become usual.
    return max(weight - RECURRING * min(rows, _PRECEDENT_ROWS) / EPOCH, 0.0)


def _evidence(precedents: float) -> float:
    """Return a finding's evidence. As with the charts, it wears off with each earlier such finding."""
    return float(_WEARING**precedents)


def _alarm(
    key: WideKey,
    kind: Kind,
    line: tuple[float, float],
    rows: int,
    channels: tuple[Channel, ...],
    remark: str,
    evidence: float,
) -> Alarm:
    """Hand a finding to the pager, which sees its first channel."""
    robust, first, main = key.robust, channels[0], key.robust.report.channels[0]
    in_python(conclusion.prepare)(robust)
    in_python(begin_report)(robust, KINDS.index(kind), rows)
    robust.report.statistic, robust.report.threshold = line
    robust.report.named = 0
    in_python(reports.name_channel)(main, first.position, first.share)
    if first.measure and first.before is not None and first.after is not None:
        main[reports.MEASURE] = MEASURES.index(first.measure)
        main[reports.BEFORE], main[reports.AFTER] = first.before, first.after
        # Single readings can tell whether a shift lasts only if it is large.
        noise = OUTLYING * key.survey.readings.usual_step[first.position]
        main[reports.CLEAR] = first.measure != "level" or abs(first.after - first.before) > noise
    slot = in_python(slot_of)(robust.faults, first.position)
    in_python(conclusion.weigh_alarm)(robust, slot, ALARM_WEIGHT * evidence)
    in_python(conclusion.note_alarm)(robust)
    time = robust.history.times.item(robust.report.index % len(robust.history.times))
    alarm = reports.read_report(robust.report, time, robust.counters.is_counter)
    return dataclasses.replace(alarm, channels=channels, remark=remark)
