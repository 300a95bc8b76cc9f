"""One fault is one page, which may be escalated and is ended; and how long it must last."""

import numpy as np
import pytest

from benchmarks.paging import trials
from benchmarks.paging.methods import chasm
from benchmarks.paging.routines import clock, noise
from benchmarks.paging.situations import SITUATIONS
from chasm_stream import Detector

START = 6000
every_width = pytest.mark.parametrize("width", [3, 96])


def steady(rows, width=3, seed=5):
    return noise(np.random.default_rng(seed), rows, width) + 50


def story(values, **settings):
    """The pages and their ends, from the first fault on."""
    profile = "wide" if values.shape[1] > 64 else "robust"
    detector = Detector(values.shape[1], profile=profile, arl0=1e9, **settings)
    alarms = detector.update_many(values, clock(len(values)))
    return [a for a in alarms if a.index >= START and (a.severity == "critical" or a.ends is not None)]


@pytest.mark.parametrize("name", SITUATIONS)
def test_a_situation_pages_as_someone_on_call_expects(name):
    made = (trials.situation(name, SITUATIONS[name](np.random.default_rng([7, n]))) for n in range(5))
    runs = [chasm(trial, arl0=1e7) for trial in made]  # without the charts' own false alarms
    assert sum(all(trial.found(pages)) and not trial.strays(pages) for trial, pages, _ in runs) >= 4


@every_width
@pytest.mark.parametrize("length", [20, 100, 500])
def test_a_fault_that_is_over_is_ended(length, width):
    values = steady(8000, width)
    values[START : START + length, 1] -= 20
    page, end = story(values)
    assert (end.severity, end.ends, page.ends) == ("info", page.index, None)
    assert START + length < end.index < START + length + 100
    assert end.summary.startswith("Over: x1 is back at")


@every_width
def test_a_fault_that_lasts_becomes_the_new_usual(width):
    values = steady(10_000, width)
    values[START:, 1] += 20
    page, end = story(values)
    assert end.ends == page.index
    assert end.summary.startswith("The new usual: x1 has settled at")


@every_width
@pytest.mark.parametrize("later", [60, 200])
def test_a_fault_that_becomes_much_worse_escalates_its_page(later, width):
    values = steady(START + later + 50, width)
    values[START:, 2] += 12
    values[START + later :, 2] += 80
    first, second = story(values)
    assert (first.escalates, second.escalates, second.severity) == (None, first.index, "critical")
    assert second.channels[0].position == 2


def test_a_fault_that_grows_steadily_is_one_page():
    values = steady(START + 500)
    values[START:, 0] += np.arange(500)
    assert len(story(values)) == 1


@pytest.mark.parametrize(
    ("min_duration", "length", "delay"),
    [
        (None, 1, None),
        (1, 1, 0),
        (None, 3, 1),
        (30, 20, None),
        (30, 60, 29),
        ("150m", 20, None),
        ("150m", 60, 29),
    ],
)
def test_a_change_pages_only_once_it_has_lasted(min_duration, length, delay):
    values = steady(7000)
    values[START : START + length, 0] += 30
    pages = [a.index - START for a in story(values, min_duration=min_duration) if a.severity == "critical"]
    assert pages == ([] if delay is None else [delay])


@pytest.mark.parametrize("size", [10, 30, 1e6])
def test_a_lone_spike_raises_nothing(size):
    for seed in range(40):
        values = steady(START + 100, seed=seed)
        values[START + seed, seed % 3] += size
        assert story(values) == []


@pytest.mark.parametrize("size", [30, 1000])
@pytest.mark.parametrize("min_duration", [3, 6, 20])
def test_a_blip_one_row_too_short_leaves_nothing_to_page_for(min_duration, size):
    for start in range(START, START + 8):
        for length, pages in (min_duration - 1, 0), (min_duration, 1):
            values = steady(START + 200, seed=start)
            values[start : start + length] += [size, 0, 0]
            assert sum(a.severity == "critical" for a in story(values, min_duration=min_duration)) == pages


@pytest.mark.parametrize("min_duration", [0, -1, "soon", "0s", True, np.nan])
def test_a_bad_min_duration_is_refused(min_duration):
    with pytest.raises(ValueError, match="min_duration"):
        Detector(2, min_duration=min_duration)
