"""Snapshots are loaded exactly, or refused with the reason, and never harm the process."""

import json
import struct
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from chasm_stream import Detector
from chasm_stream.detector.bank import Bank
from chasm_stream.detector.errors import CorruptSnapshot, NewerSnapshot, ShapeChanged, SnapshotError
from chasm_stream.detector.profile import LARGEST_WIDTH
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.detector.snapshot import FORMAT, unseal
from tests.detector.streams import changing, flipping

FIXTURES = Path(__file__).with_name("fixtures")
both_profiles = pytest.mark.parametrize("profile", ["robust", "paper"])


def learned(rows=250, dim=3, **settings):
    bank = Bank(dim, DetectorSettings(**settings))
    row = bank.add()
    bank.update(np.full(rows, row), changing(dim)[:rows])
    return bank, bank.dump(row)


def resealed(data):
    return bytes(data[:-4]) + struct.pack("<I", zlib.crc32(data[:-4]))


@both_profiles
def test_format_1_is_still_loaded_and_carries_on(profile):
    """The fixtures hold 300 rows of two channels that turn one way. From row 350 they turn the other."""
    detector = Detector.from_bytes((FIXTURES / f"{profile}-format-1.bin").read_bytes())
    description = detector.describe()
    assert (description["profile"], description["observations"], description["armed"]) == (profile, 300, True)
    assert description["eigenvalues"][0]["period"] == pytest.approx(2 * np.pi / np.arctan2(7, 3), rel=0.1)
    alarms = detector.update_many(np.loadtxt(FIXTURES / "continuation.csv", delimiter=","))
    assert 350 <= alarms[0].index <= 380


@both_profiles
def test_damage_is_refused(profile):
    bank, data = learned(profile=profile)
    rng = np.random.default_rng(0)
    damaged = [data[:length] for length in range(0, len(data), 7)] + [data + b"\0"]
    damaged += [rng.bytes(length) for length in range(200)]
    for place in range(len(data)):
        damaged.append(data[:place] + bytes([data[place] ^ 1 << rng.integers(8)]) + data[place + 1 :])
    for each in damaged:
        with pytest.raises(CorruptSnapshot):
            bank.load(each)


@both_profiles
@pytest.mark.parametrize("rows", [30, 250])
def test_damage_under_a_repaired_checksum_is_refused_or_harmless(profile, rows):
    bank, data = learned(rows, profile=profile)
    rng, x = np.random.default_rng(rows), changing(3, seed=1, length=150, segments=2)
    x[rng.uniform(size=x.shape) < 0.02] = np.nan
    extremes = [struct.pack("<d", value) for value in (0, -1, 1e308, -1e308, 5e-324, np.nan, np.inf)]
    extremes += [struct.pack("<q", value) for value in (1, -1, 2**62, 2**63 - 1)] + [b"\x7e" * 8]
    neighbours, loaded = [bank.load(data) for _ in range(8)], 0
    bank.release(neighbours.pop(5))
    for _ in range(700):
        damaged = bytearray(data)
        for _ in range(rng.choice([1, 1, 2, 8])):
            place = len(data) - 12 - 8 * rng.integers(len(data) // 8 - 1)
            damaged[place : place + 8] = (
                extremes[rng.integers(len(extremes))] if rng.integers(2) else rng.bytes(8)
            )
        try:
            row = bank.load(resealed(damaged))
        except SnapshotError:
            continue
        loaded += 1
        json.dumps(bank.describe(row), allow_nan=False)
        alarms = bank.update(np.full(len(x), row), x).alarms
        json.dumps([bank.describe(row), *(alarm.to_dict() for _, alarm in alarms)], allow_nan=False)
        bank.release(row)
    assert 150 < loaded < 650
    assert all(bank.dump(row) == data for row in neighbours)


def test_a_detectors_own_settings_are_checked_like_any_other():
    data = Detector(2).to_bytes()
    for old, new in [(b'"dim":2', b'"dim":0'), (b'"dim":2', b'"dim":3'), (b"grace", b"graze"), (b"{", b"[")]:
        with pytest.raises(SnapshotError):
            Detector.from_bytes(resealed(data.replace(old, new, 1)))


def test_a_later_format_is_told_apart_from_damage():
    bank, data = learned()
    with pytest.raises(NewerSnapshot, match=f"format {FORMAT + 1}"):
        bank.load(resealed(data[:4] + struct.pack("<H", FORMAT + 1) + data[6:]))


@pytest.mark.parametrize(
    ("dim", "changed", "name"),
    [
        (4, {}, "dim"),
        *(
            (3, {k: v}, k)
            for k, v in {"profile": "paper", "order": 3, "rank": 3, "transform": "diff"}.items()
        ),
    ],
)
def test_a_change_of_shape_is_refused_by_name(dim, changed, name):
    with pytest.raises(ShapeChanged, match=f"{name} was"):
        Bank(dim, DetectorSettings(**changed)).load(learned()[1])


@pytest.mark.parametrize(
    ("profile", "changed"),
    [("robust", {"arl0": 1e9, "charts": "dynamics", "rho": 0.99}), ("paper", {"threshold": 99})],
)
def test_a_change_of_threshold_keeps_the_state(profile, changed):
    old, data = learned(profile=profile)
    new = Bank(3, DetectorSettings(profile=profile, **changed))
    assert new.dump(new.load(data)) == data
    for bank in (old, new):
        bank.update([0], changing(3)[250:251])
    assert new.status([0]).d2_threshold > old.status([0]).d2_threshold


@both_profiles
@pytest.mark.parametrize("order", [1, 2, 16])
def test_the_widest_key_fits_in_a_kafka_message(profile, order):
    bank = Bank(LARGEST_WIDTH // order, DetectorSettings(profile=profile, order=order, rank=16))
    assert len(bank.dump(bank.add())) < 900_000


def test_format_1_keeps_every_number_and_starts_a_long_memory():
    data = (FIXTURES / "robust-format-1.bin").read_bytes()
    old_row, detector = unseal(unseal(data)[2])[2], Detector.from_bytes(data)
    new_row = unseal(unseal(detector.to_bytes())[2])[2]
    assert Counter(bytes(old_row).replace(b"\0", b"")) == Counter(bytes(new_row).replace(b"\0", b""))
    assert detector.describe()["memory"]["observations"] == 0
    detector.update_many(flipping(0, 1500, after=0))
    assert detector.describe()["memory"]["states"]
