"""`to_bytes()` as each format since 2 wrote it. A released format's fixtures must never be regenerated.

Each key has its description, and its next rows, with a minute between them and a fault from row 300 on.
The robust key is a machine that has switched on or off every 200 rows, and does so again meanwhile.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from chasm_stream import Detector
from chasm_stream.detector.bank import Bank
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.detector.snapshot import FORMAT, decode_label, unseal
from chasm_stream.detector.times import nanoseconds

FIXTURES = Path(__file__).with_name("fixtures")
every_profile = pytest.mark.parametrize("profile", ["robust", "paper", "wide"])
every_format = pytest.mark.parametrize("number", range(2, FORMAT + 1))


def fixture(number, name):
    return FIXTURES / f"format-{number}" / name


def opened(number, profile):
    return Detector.from_bytes(fixture(number, f"{profile}.bin").read_bytes())


def minutes(first, rows):
    return np.datetime64("2025-01-01T00:00") + first + np.arange(rows)


def leaves(value, path=""):
    if not isinstance(value, dict | list):
        return {path: value}
    members = value.items() if isinstance(value, dict) else enumerate(value)
    return {at: leaf for name, member in members for at, leaf in leaves(member, f"{path}/{name}").items()}


def stored_fields(profile, dim):
    slots = Bank(dim, DetectorSettings(profile=profile))._layout.slots.values()
    return [f"{s.path} {s.field.dtype.str} {list(s.shape)} {s.offset}" for s in slots if s.field.per_key]


@every_format
@every_profile
def test_a_key_knows_all_that_it_knew(number, profile):
    known = leaves(json.loads(fixture(number, f"{profile}.json").read_text()))
    described = leaves(opened(number, profile).describe())
    assert {path: described[path] for path in known} == pytest.approx(known)


@every_format
@every_profile
def test_its_first_page_is_for_the_fault(number, profile):
    detector, rows = opened(number, profile), np.loadtxt(fixture(number, f"{profile}.csv"), delimiter=",")
    first = detector.describe()["observations"]
    alarms = detector.update_many(rows, minutes(first, len(rows)))
    assert 300 <= next(alarm.index - first for alarm in alarms if alarm.severity == "critical") < 400


@every_profile
def test_a_row_is_laid_out_as_it_was(profile):
    """To change that, raise `snapshot.FORMAT` and migrate from these fields."""
    fields = fixture(FORMAT, f"{profile}-fields.txt").read_text().splitlines()
    assert stored_fields(profile, opened(FORMAT, profile).dim) == fields


@every_profile
def test_keys_of_several_formats_load_together_as_they_do_alone(profile):
    saved = [unseal(fixture(number, f"{profile}.bin").read_bytes())[2] for number in (2, FORMAT, 2)]
    bank = Bank(decode_label(unseal(saved[0])[1])["dim"], DetectorSettings(profile=profile))
    together = [bank.dump(row) for row in bank.load_many(saved)]
    assert together == [bank.dump(bank.load(each)) for each in saved]


@every_format
def test_the_first_row_after_opening_follows_no_gap(number):
    """Format 2 kept a key's pace but not its last time."""
    saved = unseal(fixture(number, "robust.bin").read_bytes())[2]
    known = json.loads(fixture(number, "robust.json").read_text())
    rows = np.loadtxt(fixture(number, "robust.csv"), delimiter=",", max_rows=3)
    scores = []
    for times in (nanoseconds(minutes(known["observations"], len(rows))), None):
        bank = Bank(known["dim"], DetectorSettings())
        scores.append(bank.update(np.full(len(rows), bank.load(saved)), rows, times).d2.tolist())
    assert scores[0] == scores[1]


def test_a_key_keeps_its_curve_and_its_open_breach():
    """Saved while x2 was above its limit. From row 300 on, x1 is a third below its curve in x0."""
    detector, rows = opened(4, "relations"), np.loadtxt(fixture(4, "relations.csv"), delimiter=",")
    first = detector.describe()["observations"]
    alarms = detector.update_many(rows, minutes(first, len(rows)))
    end, page = (alarm for alarm in alarms if alarm.severity == "critical" or alarm.ends is not None)
    assert (end.outcome, end.ends < first, end.channels[0].position) == ("recovered", True, 2)
    assert (page.index - first) // 100 == 3
    assert "is expected at x0" in page.summary
