"""Takes a batch of events to their keys' banks, and gives keys the further channels that events bring."""

from dataclasses import replace

import numpy as np

from chasm_stream.feeds.events import Events, Ints, Layout
from chasm_stream.feeds.settings import MOST_ADDED
from chasm_stream.streams.context import AddedPeriods
from chasm_stream.streams.errors import Refused
from chasm_stream.streams.keys.slots import Part, Slots
from chasm_stream.streams.matching import match_channels, split_by
from chasm_stream.streams.pipeline import Batch
from chasm_stream.streams.results import Applied

# A key's first message may lack a channel, so a key this young takes on any names, and starts again.
_OBSERVATIONS_TO_SETTLE = 10
_PIECE = 32


class Routing:
    """Routes the events of one part's keys. The results go to `applied`, in no particular order."""

    def __init__(self, table: Slots, part: Part, added: AddedPeriods | None, applied: Applied) -> None:
        self._table, self._part, self._added, self._applied = table, part, added, applied

    def apply(self, slots: Ints, events: Events) -> None:
        done = self._apply_until_a_key_widens(slots, events) if len(events) else 0
        while done < len(events):
            # Short pieces, so that many widening keys don't each cost a pass over the whole batch.
            piece = np.arange(done, min(done + _PIECE, len(events)))
            done += self._apply_until_a_key_widens(slots[piece], events.take(piece))

    def _apply_until_a_key_widens(self, slots: Ints, events: Events) -> int:
        """Apply events from the first on, and return how many have been dealt with."""
        table = self._table
        matched = match_channels(events, table.shape_numbers[slots], self._part.shapes)
        if matched is None:
            self._apply_by_group(slots, events)
            return len(events)
        wider, new, widths = np.array(sorted(matched.wider), np.int64).reshape(-1, 3).T
        is_young = table.status(slots[wider]).observations < _OBSERVATIONS_TO_SETTLE
        has_room = is_young | (table.clocks["added_channels"][slots[wider]] + new <= MOST_ADDED)
        widening = wider[has_room & (widths <= self._part.feed.max_channels)]
        # Cutting the batch there lets the key's age be judged at that very event.
        stop = max(int(widening[0]), 1) if len(widening) else len(events)
        if 0 in widening[:1] and self._widen(slots.item(0), events.layout(0), new.item(0), is_young[0]):
            return 0
        kept = np.flatnonzero(matched.fits[:stop])
        self._applied.rejects += [reject for index, reject in matched.rejects if index < stop]
        self._apply_by_group(slots[kept], replace(events, values=matched.values).take(kept))
        return stop

    def _apply_by_group(self, slots: Ints, events: Events) -> None:
        if len(self._part.shapes.groups) > 1:
            for indices in split_by(self._table.group_numbers[slots]):
                self._run(slots[indices], events.take(indices))
        elif len(slots):
            self._run(slots, events)

    def _run(self, slots: Ints, events: Events) -> None:
        table = self._table
        group = table.shape(slots.item(0)).group
        if events.values.shape[1] > group.plan.width:
            events = replace(events, values=np.ascontiguousarray(events.values[:, : group.plan.width]))
        rows, added, applied = table.rows[slots], self._added, self._applied
        self._part.pipeline.run(
            Batch(group, table.clocks, slots, rows, events, added, applied, table.names_of)
        )

    def _widen(self, slot: int, layout: Layout, new: int, is_young: bool) -> bool:
        """Give the key more channels, keeping its count, clock and open interval."""
        old, row = self._table.shape(slot), self._table.rows.item(slot)
        assert not isinstance(old.layout, int)
        assert not isinstance(layout, int)
        try:
            shape = self._part.shapes.acquire(tuple(dict.fromkeys([*old.layout, *layout])))
        except Refused:
            return False
        bank = shape.group.bank
        # A breach may be open from the first row, and must not be forgotten.
        if is_young and not old.group.plan.roles.bounds:
            observations, row = old.group.bank.status([row]).observations.item(), bank.add()
            bank.update(np.full(observations, row), np.full((observations, bank.width), np.nan))
        else:
            row = bank.add_from(old.group.bank, row, shape.meaning.moves_from(old.meaning))
        self._table.clocks["added_channels"][slot] += 0 if is_young else new
        self._table.reshape(slot, shape, row)
        return True
