"""Carry what a key has learned into a row with other columns."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from chasm_stream.detector.columns.meaning import NEW, Moves
from chasm_stream.detector.episodes.machine import has_page
from chasm_stream.detector.memory.features.states import KNOWN
from chasm_stream.detector.memory.features.table import FEATURES, OWN, SHORT
from chasm_stream.detector.robust.preparation.history import HISTORY, recall, to_reading
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import in_python
from chasm_stream.detector.runtime.layout import Layout, Slot
from chasm_stream.detector.wide.readings import HUGE, TINY
from chasm_stream.detector.wide.survey import Survey

_OF_EVERY_KEY = ("absences.", "relations.", "faults.", "episode.", "memory.rows", "memory.time")
# The model and the peers relate all of a robust key's channels to each other, and so are learned again.
_OF_EACH_CHANNEL = ("counters.", "history.", "prices.", "memory.")


class Stored(NamedTuple):
    """A key's row, with what is needed to read it."""

    layout: Layout
    row: Array
    view: Any

    @property
    def is_wide(self) -> bool:
        return "channels" in self.layout.sizes

    @property
    def robust(self) -> RobustKey:
        key: RobustKey = self.view.robust if self.is_wide else self.view
        return key

    @property
    def dim(self) -> int:
        """The dimension of the key's model. For a wide key, that is its number of components."""
        return self.layout.sizes["dim"]


def carry_over(old: Stored, new: Stored, moves: Moves) -> None:
    are_wide, are_narrow = old.is_wide and new.is_wide, not (old.is_wide or new.is_wide)
    keeps_model = old.dim == new.dim and (are_wide or (are_narrow and moves.columns == [*range(new.dim)]))
    kept = (*_OF_EVERY_KEY, *_OF_EACH_CHANNEL * are_narrow)
    slots, surveyed = _fault_slots(old, new, moves.faults)
    axes = {"inputs": moves.columns, "channels": moves.columns}
    axes |= {"curves": moves.curves, "bounds": moves.bounds}
    if are_narrow:
        axes["dim"], states = moves.columns, new.robust.memory.states
        new.robust.history.steps[:] = states.marks[:] = states.spell[:] = np.nan
    of_survey = axes | {"regressors": [*_first(new.dim, old.dim), old.dim]}  # the last is the constant
    axes_of = {"faults": {"slots": slots}, "survey": of_survey}
    for path, slot in old.layout.slots.items():
        name = path.removeprefix("robust.")
        if old.is_wide and name == path:
            target = path if are_wide else None
        else:
            is_kept = keeps_model or (name.startswith(kept) and "_peers." not in name)
            target = "robust." * new.is_wide + name if is_kept else None
        if target and slot.field.per_key:
            its, by = new.layout.slots[target], axes_of.get(name.partition(".")[0], axes)
            _move(_numbers(slot, old.row), _numbers(its, new.row), its, by, moves.faults)
    _follow_faults(old.robust, new, slots, surveyed)
    if are_wide:
        _welcome(new.view.survey, np.array(moves.columns) == NEW, old.dim)
    elif are_narrow and not keeps_model:
        _learn_relations_again(new.robust)


def recent_rows(key: RobustKey, moves: Moves, width: int) -> Array:
    """The latest observations, in the new columns. Of a counter only the rate is kept, so it is missing."""
    history, count = key.history, min(key.progress.observations, HISTORY)
    in_python(recall)(history, key.progress.observations, count)
    old = history.window[:count].copy()
    for j in range(old.shape[1]):
        old[:, j] = [in_python(to_reading)(history, j, value) for value in old[:, j]]
    old[:, key.counters.is_counter == 1] = np.nan
    rows, kept = np.full((count, width), np.nan), np.flatnonzero(np.array(moves.columns) != NEW)
    rows[:, kept] = old[:, np.take(moves.columns, kept)]
    return rows


def _first(count: int, old_count: int) -> list[int]:
    return [place if place < old_count else NEW for place in range(count)]


def _fault_slots(old: Stored, new: Stored, columns: list[int]) -> tuple[list[int], list[int]]:
    """The old slot of each new one, and the channels that a wide key has in its spare slots."""
    faults = old.robust.faults
    held = enumerate(faults.surveyed.tolist(), old.dim) if old.is_wide else enumerate(range(old.dim))
    slot_of = {channel: slot for slot, channel in held if faults.phase[slot] or not old.is_wide}
    by_column = [slot_of.get(place, NEW) for place in columns]
    if not new.is_wide:
        return by_column, []
    spare = len(new.robust.faults.surveyed)
    failing = [j for j, slot in enumerate(by_column) if slot != NEW and faults.phase[slot]][:spare]
    components = _first(new.dim, old.dim * old.is_wide)
    return [*components, *(by_column[j] for j in failing), *[NEW] * (spare - len(failing))], failing


def _follow_faults(old: RobustKey, new: Stored, slots: list[int], surveyed: list[int]) -> None:
    """A page whose channel is gone still gets its end."""
    faults, episode = new.robust.faults, new.robust.episode
    faults.surveyed[: len(surveyed)] = surveyed
    new.robust.memory.is_failing[:] = faults.phase[: new.dim] > 0
    episode.lead = slots.index(old.episode.lead) if old.episode.lead in slots else 0
    if any(in_python(has_page)(phase) for phase in np.delete(old.faults.phase, [*set(slots) - {NEW}])):
        episode.is_accepted = 1


def _numbers(slot: Slot, row: Array) -> Array:
    return np.ndarray(slot.shape, slot.field.dtype, row, slot.offset)


def _move(old: Array, new: Array, slot: Slot, axes: Mapping[str, Sequence[int]], columns: list[int]) -> None:
    """Along an axis that `axes` doesn't name, the first places are kept."""
    sources, targets = [], []
    for extent, old_length, length in zip(slot.field.shape, old.shape, new.shape, strict=True):
        places = np.array(axes.get(str(extent), _first(length, old_length)), np.int64)
        targets.append(np.flatnonzero(places != NEW))
        sources.append(places[targets[-1]])
    values = old[np.ix_(*sources)]
    if slot.field.most == "last_input":
        renumbered = {place: column for column, place in enumerate(columns)}
        values = np.vectorize(lambda place: renumbered.get(place, 0), otypes=[old.dtype])(values)
    new[np.ix_(*targets)] = values if slot.most is None else np.minimum(values, slot.most)


def _welcome(survey: Survey, is_new: Array, old_factors: int) -> None:
    """New channels are like those that have had no reading yet. New factors start in arbitrary directions."""
    readings, factors = survey.readings, survey.factors
    readings.reach[is_new] = HUGE
    for variance in readings.variance, survey.residuals.error_variance, survey.residuals.variance:
        variance[is_new] = TINY
    for k in range(old_factors, len(factors.weights)):
        factors.loadings[k] = np.random.default_rng(k).normal(0, np.sqrt(np.abs(readings.variance)))
        factors.gram[k, k] = 1 / len(is_new)


def _learn_relations_again(key: RobustKey) -> None:
    memory, relative = key.memory, [feature.scope != OWN for feature in FEATURES]
    memory.baselines.values_seen[relative] = memory.baselines.epochs[relative] = 0
    # These counts set how fast the peers and the states learn.
    memory.blocks.blocks = min(memory.blocks.blocks, SHORT)
    memory.states.spells[:] = np.minimum(memory.states.spells, KNOWN)
    memory.epoch_time = 0  # the pace is taken after a fixed number of blocks
