"""Carry what a key remembers into a row with more channels, which come last."""

import numpy as np

from chasm_stream.detector.memory.features.states import KNOWN
from chasm_stream.detector.memory.features.table import FEATURES, OWN, SHORT
from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.layout import Layout

# The model and the peers relate all channels to each other, and so are learned again.
_KEPT = ("progress.observations", "absences.", "counters.", "history.", "memory.")


def carry_over(old: Layout, old_row: Array, new: Layout, new_row: Array, key: RobustKey) -> None:
    """`key` is the view of the new row."""
    key.history.steps[:] = key.memory.states.marks[:] = key.memory.states.spell[:] = np.nan
    for path, slot in old.slots.items():
        if slot.field.per_key and path.startswith(_KEPT) and "_peers." not in path:
            wider = np.ndarray(new.slots[path].shape, slot.field.dtype, new_row, new.slots[path].offset)
            wider[tuple(map(slice, slot.shape))] = np.ndarray(
                slot.shape, slot.field.dtype, old_row, slot.offset
            )
    memory, relative = key.memory, [feature.scope != OWN for feature in FEATURES]
    memory.baselines.values_seen[relative] = memory.baselines.epochs[relative] = 0
    # These counts set how fast the peers and the states learn.
    memory.blocks.blocks = min(memory.blocks.blocks, SHORT)
    memory.states.spells[:] = np.minimum(memory.states.spells, KNOWN)
    memory.epoch_time = 0  # the pace is taken after a fixed number of blocks
