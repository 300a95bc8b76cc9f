"""Keys that formats 2 and 3 saved during a fault that had paged. Their fixtures must never be regenerated.

Each had 10,000 rows of `sound`, and then as many of its fault as its name says.
"""

from pathlib import Path

import numpy as np
import pytest

from chasm_stream import Detector

FIXTURES = Path(__file__).with_name("fixtures")
YOUNG, LASTING = ["offset-60", "noisy-60", "stuck-300"], ["offset-1600", "stuck-2500", "decoupled-600"]


def sound(random, rows):
    return random.normal(size=(rows, 2)) @ [[1, 0.95], [0, 0.31]]


def faulty(random, rows, name):
    values, noise = sound(random, rows), random.normal(size=rows)
    faults = {"offset": values[:, 1] + 25, "noisy": 5 * noise, "stuck": 0.5, "decoupled": noise}
    values[:, 1] = faults[name.partition("-")[0]]
    return values


def alarms_after(name, *spans, number=2):
    detector = Detector.from_bytes((FIXTURES / f"format-{number}" / "faults" / f"{name}.bin").read_bytes())
    first = detector.describe()["observations"]
    return [(alarm.index - first, alarm) for alarm in detector.update_many(np.concatenate(spans))]


def rows_paged(name, *spans):
    return [row for row, alarm in alarms_after(name, *spans) if alarm.severity == "critical"]


@pytest.fixture(params=range(3))
def random(request):
    return np.random.default_rng(request.param)


@pytest.mark.parametrize("name", YOUNG + LASTING)
def test_the_fault_does_not_page_again(name, random):
    assert rows_paged(name, faulty(random, 2500, name)) == []


@pytest.mark.parametrize("name", YOUNG)
def test_its_end_does_not_page_or_refer_to_a_page(name, random):
    alarms = alarms_after(name, faulty(random, 100, name), sound(random, 1500))
    assert {(alarm.severity, alarm.ends) for _, alarm in alarms} == {("info", None)}


@pytest.mark.parametrize("name", ["offset-60", "offset-1600", "stuck-2500"])
def test_a_fault_in_another_channel_pages(name, random):
    spans = faulty(random, 200, name), faulty(random, 100, name) + np.array([20, 0])
    [(row, page)] = [each for each in alarms_after(name, *spans) if each[1].severity == "critical"]
    assert 200 <= row < 220
    assert (page.channels[0].position, page.escalates) == (0, None)


@pytest.mark.parametrize("name", YOUNG)
@pytest.mark.parametrize(("lasts", "outcome"), [(100, "recovered"), (2000, "accepted")])
def test_a_page_that_format_3_had_open_ends_once(name, lasts, outcome, random):
    alarms = alarms_after(name, faulty(random, lasts, name), sound(random, 1500), number=3)
    [(row, end)] = [each for each in alarms if each[1].ends is not None or each[1].severity == "critical"]
    assert (end.outcome, 10_000 <= end.ends < 10_060) == (outcome, True)
    assert 100 < row < (200 if outcome == "recovered" else 1100)


def test_a_range_that_format_3_had_turned_inside_out_is_learned_anew(random):
    """This key had no fault. Its lower limit was set to the 1.5e35 that format 3 could leave there."""
    detector = Detector.from_bytes((FIXTURES / "format-3" / "faults" / "crossed-range.bin").read_bytes())
    alarms = detector.update_many(sound(random, 3000))
    assert [alarm.index for alarm in alarms if alarm.severity == "critical"] == []
    lowest, highest = detector.describe()["memory"]["channels"][1]["level"]
    assert -2 < lowest < 0 < highest < 2
