"""A wide key's state: its limits, and that results don't depend on how it was fed or saved."""

import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest

from chasm_stream import Detector
from chasm_stream.detector.bank import Bank
from chasm_stream.detector.errors import SnapshotError
from chasm_stream.detector.settings import DetectorSettings
from tests.detector.streams import changes
from tests.detector.wide.streams import plant, topics


def eventful(seed=0):
    """It has missing values, and an alarm of each origin."""
    x = plant(1700, change=500, seed=seed, tags=200, factors=2)
    x[900:, 3] = x[899, 3]
    x[1300:] += 2 * x.std(axis=0) * np.random.default_rng(seed).normal(size=200)
    x[::7, 11] = np.nan
    return x


def test_alarms_and_state_do_not_depend_on_batches_or_saving():
    x, whole, pieces = eventful(), Detector(200), Detector(200)
    times = np.datetime64("2025-01-01") + np.arange(len(x)) * np.timedelta64(1, "m")
    expected, found = whole.update_many(x, times), []
    cuts = np.sort(np.random.default_rng(0).integers(len(x), size=150))
    for rows, stamps in zip(np.split(x, cuts), np.split(times, cuts), strict=True):
        found += pieces.update_many(rows, stamps)
        pieces = Detector.from_bytes(pieces.to_bytes())
    assert [alarm.kind for alarm in changes(expected)] == ["dynamics", "covariance", "level"]
    assert [alarm.to_dict() for alarm in found] == [alarm.to_dict() for alarm in expected]
    assert pieces.to_bytes() == whole.to_bytes()


def test_keys_of_one_bank_do_not_touch_each_other():
    streams, bank = [eventful(seed) for seed in range(3)], Bank(200, DetectorSettings())
    rows = [bank.add() for _ in streams]
    update = bank.update(np.tile(rows, 1700), np.stack(streams, axis=1).reshape(-1, 200), trace=True)
    for number, x in enumerate(streams):
        own = [alarm.to_dict() for position, alarm in update.alarms if position % 3 == number]
        assert own == [alarm.to_dict() for alarm in Detector(200).update_many(x)]
    position, shift = update.alarms[-1]
    assert update.charts["level"][0][position] > 0
    assert shift.statistic > shift.threshold


@pytest.mark.parametrize("settings", [{}, {"order": 4, "rank": 16}, {"transform": ["diff", "none"] * 2048}])
def test_the_widest_snapshot_fits_in_a_message(settings):
    bank = Bank(4096, DetectorSettings(**settings))
    assert len(bank.dump(bank.add())) < 925_000


@pytest.mark.parametrize(
    ("dim", "settings", "cause"),
    [
        (4097, {}, "16 to 4096 channels, not 4097"),
        (8, {"profile": "wide"}, "16 to 4096 channels, not 8"),
        (4096, {"order": 16}, "lower the order"),
        (384, {"profile": "paper"}, "give it a projection"),
        (384, {"transform": "diff,none"}, "transform names 2 channels"),
        (384, {"profile": "wide", "alpha": 0.1}, "only applies to profile paper"),
    ],
)
def test_what_cannot_work_is_refused(dim, settings, cause):
    with pytest.raises(ValueError, match=cause):
        Detector(dim, **settings)


def test_damage_under_a_repaired_checksum_is_refused_or_harmless():
    bank, rng, x = (
        Bank(16, DetectorSettings(profile="wide")),
        np.random.default_rng(0),
        topics([0, 1, 0], 150, 16),
    )
    bank.update(np.full(250, row := bank.add()), x[:250])
    data, loaded = bank.dump(row), 0
    for _ in range(300):
        damaged = bytearray(data[:-4])
        for place in rng.integers(100, len(damaged), 3):
            damaged[place] = rng.integers(256)
        try:
            row = bank.load(bytes(damaged) + struct.pack("<I", zlib.crc32(damaged)))
        except SnapshotError:
            continue
        loaded += 1
        bank.update(np.full(200, row), x[250:])
        bank.describe(row)
        bank.release(row)
    assert loaded > 100


def test_extreme_values_leave_a_state_that_can_be_loaded():
    rng, detector = np.random.default_rng(0), Detector(130)
    for scale in (1e-30, 1e29, 0, 1, 1e-20, 1e29, 1e-300, 1):
        x = rng.normal(size=(260, 130)) * scale
        x[rng.random(x.shape) < 0.01] = rng.choice([1e30, -1e30, np.nan, 1e300])
        detector.update_many(x)
        detector = Detector.from_bytes(detector.to_bytes())
    detector.update_many(topics([0], 3000, 130))
    assert any(300 <= a.index - 5080 < 350 for a in detector.update_many(topics([0, 1], 300, 130)))


def test_wide_kernels_compile_only_for_a_wide_key():
    script = (
        "from chasm_stream import Detector; from chasm_stream.detector.wide import step;"
        "Detector(2).update([1, 2]); assert not step.run.signatures"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
