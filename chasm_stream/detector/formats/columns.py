"""The fields of many keys' rows, as arrays whose first axis is the key."""

from collections.abc import Mapping
from typing import Any

from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.layout import Slot


class Columns:
    def __init__(self, slots: Mapping[str, Slot], rows: Array, prefix: str) -> None:
        vars(self).update(_slots=slots, _rows=rows, _prefix=prefix)

    def __getattr__(self, name: str) -> Any:
        found: Any
        if slot := self._slots.get(self._prefix + name):
            own = self._rows[:, slot.offset : slot.offset + slot.length * slot.field.dtype.itemsize]
            found = own.view(slot.field.dtype).reshape(len(own), *slot.shape)
        else:
            found = Columns(self._slots, self._rows, f"{self._prefix}{name}.")
        return vars(self).setdefault(name, found)

    def __setattr__(self, name: str, value: Any) -> None:
        getattr(self, name)[...] = value
