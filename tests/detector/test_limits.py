"""`direction`, `min_change` and `expect`."""

import numpy as np
import pytest

from chasm_stream import Detector

AT, LENGTH = 5000, 6500
TIMES = np.datetime64("2025-01-06") + np.arange(LENGTH) * np.timedelta64(5, "m")


def counts(seed, *levels):
    """A count that is 200 and then has these levels, each given with its start, beside a steady reading."""
    rng, mean = np.random.default_rng(seed), np.full(LENGTH, 200.0)
    for start, level in levels:
        mean[AT + start :] = level
    return np.column_stack([rng.poisson(mean), rng.normal(50, 1, LENGTH)]).astype(float)


def run(rows, **settings):
    return [each for each in Detector(rows.shape[1], **settings).update_many(rows, TIMES) if each.index >= AT]


def pages(alarms):
    return [alarm.index - AT for alarm in alarms if alarm.severity == "critical"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("level", "settings", "reason"),
    [
        (20, {"direction": "x0=up"}, "direction names the other side"),
        (0, {"direction": "up"}, "direction names the other side"),
        (2000, {"direction": {0: "down"}}, "direction names the other side"),
        (300, {"min_change": "x0=200"}, "below min_change"),
        (100, {"min_change": "80%"}, "below min_change"),
    ],
)
@pytest.mark.parametrize("lasts", [60, LENGTH])
def test_a_change_that_doesnt_matter_is_info_and_so_are_its_noise_and_its_return(
    seed, level, settings, reason, lasts
):
    rows = counts(seed, (0, level), (lasts, 200))
    assert pages(run(rows))
    alarms = run(rows, **settings)
    assert pages(alarms) == []
    assert reason in alarms[0].summary
    assert len(alarms) <= 6


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("later", [20, 100, 400, 1300])
@pytest.mark.parametrize(
    ("first", "settings"), [(20, {"direction": "x0=up"}), (300, {"min_change": "x0=200"})]
)
def test_it_mutes_nothing(seed, later, first, settings):
    in_the_same = counts(seed, (0, first), (later, 700))
    in_another = counts(seed, (0, first))
    in_another[AT + later :, 1] -= 20
    for channel, rows in enumerate((in_the_same, in_another)):
        page, *_ = (alarm for alarm in run(rows, **settings) if alarm.severity == "critical")
        assert later <= page.index - AT < later + 16
        assert page.channels[0].position == channel


def test_a_change_that_matters_pages_beside_a_larger_one_that_doesnt():
    rows = counts(0, (0, 20_000))
    rows[AT:, 1] += 20
    (page,) = (alarm for alarm in run(rows, direction="x0=down") if alarm.severity == "critical")
    assert (page.channels[0].position, page.index < AT + 16) == (1, True)


def test_small_steps_add_up():
    (page, *_) = pages(run(counts(0, *((40 * n, 260 + 60 * n) for n in range(10))), min_change="x0=270"))
    assert 120 <= page < 220


def test_noise_alone_has_no_side_but_has_a_size():
    rows = counts(0)
    rows[AT:, 1] += 6 * np.random.default_rng(1).normal(size=LENGTH - AT)
    assert pages(run(rows, direction="up"))
    assert pages(run(rows, direction="down"))
    assert pages(run(rows, min_change="x1=2"))
    assert not pages(run(rows, min_change="x1=40"))


def test_a_channel_that_sticks_pages_and_one_that_comes_to_rest_doesnt():
    rows = counts(0)
    rows[AT:, 1] = 50.2
    assert pages(run(rows, min_change="x1=10"))
    for start in range(AT, AT + 8):
        rows[:, 1] = np.where(np.arange(LENGTH) < start, 41.2, 41.21)
        assert not pages(run(rows, min_change="x1=1"))


def test_a_change_that_matters_still_waits_for_min_duration():
    rows = counts(0, (0, 20), (100, 2000), (110, 20))
    assert pages(run(rows, direction="up"))
    assert not pages(run(rows, direction="up", min_duration=30))


def test_a_wide_key_heeds_the_level_of_a_channel():
    rows = np.random.default_rng(0).normal(size=(900, 200))
    rows[700:, 7] -= 20
    for direction, severity in ("down", "critical"), ("x7=up", "info"):
        (alarm, *_) = Detector(200, direction=direction).update_many(rows)
        assert (alarm.channels[0].position, alarm.severity) == (7, severity)


@pytest.mark.parametrize("seed", range(4))
def test_results_depend_neither_on_batches_nor_on_saving(seed):
    rng = np.random.default_rng(seed)
    rows = counts(seed, (0, 20), (300, 900), (600, 200))
    rows[AT + 900 :, 1] += 30
    expect = [tuple(TIMES[[start, start + 100]].tolist()) for start in (0, 1000, AT + 350, AT + 850)]
    settings = {"direction": "x0=up", "min_change": "1%", "expect": expect}
    whole, cut, detector = Detector(2, **settings).update_many(rows, TIMES), [], Detector(2, **settings)
    for piece in np.array_split(np.arange(LENGTH), np.sort([1100, *rng.integers(AT, LENGTH, 30)])):
        cut += detector.update_many(rows[piece], TIMES[piece])
        detector = Detector.from_bytes(detector.to_bytes())
    assert cut == whole
    first, *_, last = paged = [
        alarm.index for alarm in whole if alarm.severity == "critical" and alarm.index > AT
    ]
    assert (0 <= first - AT - 300 < 16, 0 <= last - AT - 950 < 16) == (True, True)
    assert {alarm.ends for alarm in whole if alarm.index > AT} - {None} <= set(paged)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"direction": "sideways"}, "not up, down or both"),
        ({"direction": "up,down"}, "at most one value without a name"),
        ({"direction": "x2=up"}, "names 'x2', which is no channel"),
        ({"min_change": -1}, "not a size"),
        ({"min_change": "x0=nan"}, "not a size"),
        ({"min_change": 1, "profile": "paper"}, "only applies to profile robust"),
        ({"expect": {"from": "2025-01-01", "until": "2025-01-02", "keys": "a"}}, "has no key"),
        ({"expect": "2025-01-01/2025-01-02"}, "observations need times"),
    ],
)
def test_wrong_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        Detector(2, **settings).update([1, 2])
