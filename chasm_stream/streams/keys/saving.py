"""Saves keys, and loads many at once, which takes a fraction of the time that they would one by one."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from chasm_stream.detector.columns.meaning import Meaning
from chasm_stream.detector.errors import CorruptSnapshot, ShapeChanged
from chasm_stream.detector.snapshot import Bytes
from chasm_stream.streams import snapshot
from chasm_stream.streams.errors import Refused
from chasm_stream.streams.keys.shapes import Shape
from chasm_stream.streams.keys.slots import Part, Slots
from chasm_stream.streams.timing.clock import CLOCK
from chasm_stream.streams.timing.resampling import CHANNEL
from chasm_stream.streams.timing.silences import SILENCE


def dump(table: Slots, slot: int) -> bytes:
    """A snapshot depends on its key's own settings alone, and not on its rule's name or place."""
    part, shape, row = table.part(slot), table.shape(slot), table.rows.item(slot)
    channels = shape.group.channels[row].tobytes() if part.feed.resample else b""
    if part.pipeline.rules.fill:
        channels += table.silences[slot : slot + 1].tobytes()
    clock, ids = table.clocks[slot : slot + 1].tobytes(), table.ids[slot].tobytes()
    parts = snapshot.Parts(clock, ids, shape.encoded, channels, shape.group.bank.dump(row))
    return snapshot.pack(part.digest, parts)


def dump_as_new(table: Slots, slot: int) -> bytes:
    names = snapshot.encode_names(table.shape(slot).layout, None)
    return snapshot.pack(table.part(slot).digest, snapshot.Parts(b"", b"", names, b"", b""))


def load(table: Slots, snapshots: Sequence[bytes], part_numbers: Sequence[int]) -> list[int]:
    """Each key's slot. If one can't be loaded, none is."""
    alike: dict[tuple[int, bytes, bool], dict[int, snapshot.Parts]] = defaultdict(dict)
    for place, (data, number) in enumerate(zip(snapshots, part_numbers, strict=True)):
        part = table.parts[number]
        if part.rule and part.rule.ignore:
            raise ShapeChanged(f"rule {part.rule.label!r} ignores the key")
        key = snapshot.unpack(part.digest, data)
        alike[number, key.layout, bool(key.clock)][place] = key
    slots: dict[int, int] = {}
    try:
        for (number, _, _), keys in alike.items():
            slots.update(zip(keys, _load_alike(table, table.parts[number], [*keys.values()]), strict=True))
    except ValueError:
        for slot in slots.values():
            table.close(slot)
        raise
    return [slots[place] for place in range(len(snapshots))]


def _load_alike(table: Slots, part: Part, keys: list[snapshot.Parts]) -> list[int]:
    clocks, ids, (encoded, *_), channels, detectors = zip(*keys, strict=True)
    known, count = part.shapes.by_encoding.get(encoded), len(keys)
    layout, meaning = (known.layout, None) if known else snapshot.decode_names(encoded)
    try:
        if not clocks[0]:
            return table.open(part, layout, count)
        shape = part.shapes.acquire(layout, count)
    except Refused as error:
        raise ShapeChanged(error.detail) from None
    try:
        if set(map(len, channels)) != {part.resampling_bytes(shape)}:
            raise CorruptSnapshot("the snapshot's open interval has the wrong size")
        if meaning is None or meaning == shape.meaning:
            rows = shape.group.bank.load_many(detectors)
        else:
            rows = _load_rearranged(part, shape, meaning, detectors)
    except ValueError:
        part.shapes.release(shape, count)
        raise
    slots = table.enter(part, shape, rows)
    table.clocks[slots] = own_clocks = np.frombuffer(b"".join(clocks), CLOCK)
    part.pipeline.may_withhold |= bool(own_clocks["withheld"].any())
    table.ids[slots] = np.frombuffer(b"".join(ids), np.uint8).reshape(count, 2, -1)
    if part.feed.resample:
        shape.group.channels[rows] = [np.frombuffer(own, CHANNEL, shape.group.plan.width) for own in channels]
    if part.pipeline.rules.fill:
        table.silences[slots] = np.frombuffer(b"".join(own[-SILENCE.itemsize :] for own in channels), SILENCE)
    return slots


def _load_rearranged(part: Part, shape: Shape, meaning: Meaning, detectors: Sequence[Bytes]) -> list[int]:
    """Load keys that were saved with another `derive`, `watch`, `given` or `limits`."""
    try:
        former = part.shapes.former_bank(meaning)
    except ValueError as error:
        raise ShapeChanged(str(error)) from None
    moves, old_rows = shape.meaning.moves_from(meaning), former.load_many(detectors)
    rows = [shape.group.bank.add_from(former, row, moves) for row in old_rows]
    for row in old_rows:
        former.release(row)
    return rows
