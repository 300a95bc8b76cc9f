"""Records are loaded many at a time, with the outcome of loading each in its turn."""

import struct

import pytest

from chasm_stream.detector.snapshot import seal, unseal
from chasm_stream.errors import ChasmError
from chasm_stream.kafka import records
from chasm_stream.kafka.names import Names
from chasm_stream.settings.loading import load_settings
from chasm_stream.streams import snapshot
from chasm_stream.streams.table import Streams
from chasm_stream.telemetry.health import Health
from chasm_stream.telemetry.logs import Throttle
from chasm_stream.telemetry.metrics import Metrics
from chasm_stream.worker.keys.ledger import Keys
from chasm_stream.worker.partition import Partition
from chasm_stream.worker.restore.state_loading import Loading

SETTINGS = load_settings({"input_topic": "input"}, environment={})
FACTS = records.KeyFacts(0, 0, 1.0, 1.0, 1.0, 0.0, 0)


def states(dim):
    """A key's first record, and its snapshot."""
    streams = Streams(SETTINGS.feed, SETTINGS.detector)
    (slot,) = streams.open_many(0, dim, 1)
    return streams.dump_as_new(slot), streams.dump(slot)


def restored(log):
    keys, partition = Keys(Streams(SETTINGS.feed, SETTINGS.detector), SETTINGS.worker), Partition(0)
    loading = Loading(partition, keys, Names.of(SETTINGS), 60)
    for offset, (key, state, *newer) in enumerate(log):
        with pytest.MonkeyPatch.context() as patch:
            for version in newer:
                patch.setitem(records._KEY_FACTS, version, records._KEY_FACTS[records.FORMAT_VERSION])
                patch.setattr(records, "FORMAT_VERSION", version)
            record = state and records.write_snapshot(key, FACTS._replace(holds_until=offset), state)
        loading.take(records.SNAPSHOT_PREFIX + key, record, offset)
    while not loading.load_the_rest():
        pass
    loading.finish(records.Progress(0, 0, 0, ""), Metrics(SETTINGS.telemetry, Health(60)), Throttle())
    return keys, {key: int(keys.ledger["holds_until"][slot]) for key, slot in partition.slots.items()}


def test_the_last_record_of_a_key_counts_whatever_its_size():
    (birth, pair), (_, triple) = states(2), states(3)
    kinds = [birth, pair, triple, None]
    log = [(b"%d" % n, kinds[n // 4**turn % 4]) for turn in (0, 1) for n in range(2400)]
    _, offsets = restored(log)
    assert offsets == {key: offset for offset, (key, state) in enumerate(log) if state and offset >= 2400}


def test_a_number_out_of_range_costs_only_its_own_key():
    pair, triple, digest = states(2)[1], states(3)[1], snapshot.mapping_digest(SETTINGS.feed)
    parts = snapshot.unpack(digest, triple)
    _, label, row = unseal(parts.detector)
    infinite = seal(label, struct.pack("<d", float("inf")) + row[8:])
    sound = [(b"a", pair), (b"b", triple), (b"c", triple)]
    keys, offsets = restored([*sound, (b"bad", snapshot.pack(digest, parts._replace(detector=infinite)))])
    assert offsets == {b"a": 0, b"b": 1, b"c": 2}
    assert keys.state_bytes == restored(sound)[0].state_bytes


def test_a_newer_format_stops_the_restore_even_if_its_record_is_replaced():
    birth, pair = states(2)
    with pytest.raises(ChasmError, match=r"A newer release wrote .* offset 0"):
        restored([(b"a", birth, records.FORMAT_VERSION + 1), (b"a", pair)])


def test_a_newer_detector_is_named_by_its_own_offset(monkeypatch):
    pair = states(2)[1]
    with monkeypatch.context() as patch:
        patch.setattr("chasm_stream.detector.snapshot.FORMAT", 99)
        newer = states(2)[1]
    with pytest.raises(ChasmError, match=r"A newer release wrote .* offset 1"):
        restored([(b"a", pair), (b"b", newer), (b"c", pair)])
