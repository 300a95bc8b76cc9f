"""Carry what a key has learned into a row with other columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from chasm_stream.detector.meaning import NEW, Moves
from chasm_stream.detector.memory.features.states import KNOWN
from chasm_stream.detector.memory.features.table import FEATURES, OWN, SHORT
from chasm_stream.detector.robust.preparation.history import HISTORY, recall
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import in_python
from chasm_stream.detector.runtime.layout import Layout, Slot
from chasm_stream.detector.wide.readings import HUGE, TINY
from chasm_stream.detector.wide.survey import Survey

_OF_FAULTS = ("faults.", "episode.")
_OF_EVERY_KEY = ("progress.observations", "absences.", "relations.", *_OF_FAULTS)
# The model and the peers relate all of a robust key's channels to each other, and so are learned again.
_OF_EACH_CHANNEL = ("counters.", "history.", "memory.")


def carry_over(old: Layout, old_row: Array, new: Layout, new_row: Array, key: Any, moves: Moves) -> None:
    """Between robust or wide keys. `key` is the view of the new row."""
    was_wide, is_wide = "channels" in old.sizes, "channels" in new.sizes
    robust = key.robust if is_wide else key
    # A wide key's model is of its components, which stay what they were.
    keeps_model = (was_wide, old.sizes["dim"]) == (is_wide, new.sizes["dim"]) and (
        is_wide or moves.columns == list(range(len(moves.columns)))
    )
    keeps_memory = not (was_wide or is_wide)
    if keeps_memory:
        robust.history.steps[:] = robust.memory.states.marks[:] = robust.memory.states.spell[:] = np.nan
    by_column = ("inputs", "channels") if was_wide or is_wide else ("inputs", "dim", "slots")
    for path, slot in old.slots.items():
        name = path.removeprefix("robust.") if was_wide else path
        is_kept = name.startswith(_OF_EVERY_KEY) or (keeps_memory and name.startswith(_OF_EACH_CHANNEL))
        if slot.field.per_key and (keeps_model or (is_kept and "_peers." not in name)):
            columns = moves.faults if name.startswith(_OF_FAULTS) else moves.columns
            axes = dict.fromkeys(by_column, columns) | {"curves": moves.curves, "bounds": moves.bounds}
            target = new.slots[path if was_wide == is_wide else "robust." * is_wide + name]
            _move(_numbers(slot, old_row), _numbers(target, new_row), target, axes, moves.faults)
    if is_wide and keeps_model:
        _welcome(key.survey, np.array(moves.columns) == NEW)
    elif keeps_memory and not keeps_model:
        _learn_relations_again(robust)


def recent_rows(key: RobustKey, moves: Moves, width: int) -> Array:
    """The latest observations, in the new columns. Of a counter only the rate is kept, so it is missing."""
    history, count = key.history, min(key.progress.observations, HISTORY)
    in_python(recall)(history, key.progress.observations, count)
    old = history.window[:count].copy()
    old[:, history.logged == 1] = np.exp(old[:, history.logged == 1])
    old[:, key.counters.is_counter == 1] = np.nan
    rows, kept = np.full((count, width), np.nan), np.flatnonzero(np.array(moves.columns) != NEW)
    rows[:, kept] = old[:, np.take(moves.columns, kept)]
    return rows


def _numbers(slot: Slot, row: Array) -> Array:
    return np.ndarray(slot.shape, slot.field.dtype, row, slot.offset)


def _move(old: Array, new: Array, slot: Slot, axes: Mapping[str, Sequence[int]], columns: list[int]) -> None:
    """Along an axis that `axes` doesn't name, the first places are kept."""
    sources, targets = [], []
    for extent, old_length, length in zip(slot.field.shape, old.shape, new.shape, strict=True):
        places = np.array(axes.get(str(extent), range(min(old_length, length))), np.int64)
        targets.append(np.flatnonzero(places != NEW))
        sources.append(places[targets[-1]])
    values = old[np.ix_(*sources)]
    if slot.field.most == "last_input":
        renumbered = {place: column for column, place in enumerate(columns)}
        values = np.vectorize(lambda place: renumbered.get(place, 0), otypes=[old.dtype])(values)
    new[np.ix_(*targets)] = values if slot.most is None else np.minimum(values, slot.most)


def _welcome(survey: Survey, is_new: Array) -> None:
    """As channels are that have had no reading since the survey began."""
    survey.readings.reach[is_new] = HUGE
    for variance in survey.readings.variance, survey.residuals.error_variance, survey.residuals.variance:
        variance[is_new] = TINY


def _learn_relations_again(key: RobustKey) -> None:
    memory, relative = key.memory, [feature.scope != OWN for feature in FEATURES]
    memory.baselines.values_seen[relative] = memory.baselines.epochs[relative] = 0
    # These counts set how fast the peers and the states learn.
    memory.blocks.blocks = min(memory.blocks.blocks, SHORT)
    memory.states.spells[:] = np.minimum(memory.states.spells, KNOWN)
    memory.epoch_time = 0  # the pace is taken after a fixed number of blocks
