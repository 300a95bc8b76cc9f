"""Turn format 3's episode, which followed one figure, into the faults of its channels."""

import numpy as np

from chasm_stream.detector.channel import STUCK
from chasm_stream.detector.episodes.faults import BY_COMPANY, BY_SCORE, CALM_ROWS, LASTING
from chasm_stream.detector.episodes.machine import HELD, OPEN, PENDING
from chasm_stream.detector.formats.columns import Columns
from chasm_stream.detector.runtime.fields import Array

_OLD_PENDING = 1


def usual_alarm(precedents: Array) -> Array:
    """Estimate the usual statistic of the charts' alarms from a count of the recent ones."""
    return np.asarray(np.minimum(np.abs(precedents) * 0.7, 1.0))


def reopen(key: Columns, is_open: Array, is_failing: Array, phase: Array | int) -> None:
    """The faults develop anew, and so learn how far their symptoms reach."""
    faults, episode, rows, dim = key.faults, key.episode, key.memory.rows, is_failing.shape[1]
    faults.phase[:, :dim], faults.measure[:, :dim] = is_failing * phase, is_failing * BY_COMPANY
    key.memory.is_failing, key.memory.troubled_at = is_failing, rows * is_open
    episode.is_active, episode.aged_at = is_failing.any(axis=1), rows
    episode.began_at = episode.rare_at = rows * is_open
    episode.develops_until = (rows + CALM_ROWS) * is_open


def carry_over(old: Columns, key: Columns) -> None:
    """`old` is the long memory of some keys in format 3. The fields that still exist have been copied."""
    its, figure, faults, episode = old.episode, old.episode.figure, key.faults, key.episode
    key.memory.scorer.usual_alarm = usual_alarm(old.precedents)
    # Accepting a fault in format 3 could put a lower limit far above the upper. Learn such a range anew.
    baselines = key.memory.baselines
    is_crossed = baselines.limit.sum(axis=1) < -1e30
    baselines.epochs[is_crossed] = baselines.values_seen[is_crossed] = 0
    is_open, dim = its.phase != 0, its.reach.shape[1]
    phase = np.where(its.phase == _OLD_PENDING, PENDING, np.where(its.page != 0, OPEN, HELD))
    has_joined = (is_open & (phase != PENDING))[:, None] & (its.reach != 0)
    reopen(key, is_open, has_joined, phase[:, None])
    episode.is_active, episode.is_waiting = is_open, is_open & (phase == PENDING)
    episode.page, episode.began_time = its.page * (is_open & (phase == OPEN)), its.began_time
    episode.peak = np.clip(its.peak, 0, 1e37)

    is_surveyed = (figure.is_surveyed != 0) & (faults.surveyed.shape[1] > 0)
    episode.lead = np.where(is_surveyed, dim, np.clip(figure.channel, 0, dim - 1))
    faults.surveyed[:, :1] = (figure.channel * is_surveyed)[:, None]
    is_stuck = figure.measure == STUCK
    before = np.where(is_stuck, figure.after, figure.before)
    change = np.where(is_stuck, 1 + abs(figure.after), figure.after - figure.before)
    is_measured = (abs(change) < 1e37) & np.isfinite(figure.before)
    lead = np.flatnonzero(is_open), episode.lead[is_open]
    for column, values in (
        (faults.phase, phase),
        (faults.age, np.clip(old.rows - its.began_at, 0, 2**31 - 1)),
        (faults.kind, figure.kind),
        (faults.measure, np.where(is_measured, np.minimum(figure.measure, LASTING), BY_SCORE)),
        (faults.partner, figure.partner),
        (faults.before, np.where(is_measured, before, 0)),
        (faults.change, np.where(is_measured, change, 0)),
    ):
        column[lead] = values[is_open]
    key.memory.is_failing = faults.phase[:, :dim] != 0
