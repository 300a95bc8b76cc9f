import numpy as np
import pytest

from chasm_stream.detector.bank import Bank
from chasm_stream.detector.runtime import deferral
from chasm_stream.detector.settings import DetectorSettings

KEYS = 60


@pytest.fixture(autouse=True)
def every_crowd_waits(monkeypatch):
    monkeypatch.setattr(deferral, "_BURST_BYTES", 0)
    monkeypatch.setattr(deferral, "_LARGEST_SHARE_OF_A_ROW", np.inf)


def crowd_and_singles(dim, **settings):
    crowd, singles = (Bank(dim, DetectorSettings(grace=20, **settings)) for _ in range(2))
    assert crowd.add_many(KEYS) == [singles.add() for _ in range(KEYS)]
    return crowd, singles


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("dim", "profile"), [(1, "robust"), (3, "robust"), (2, "paper"), (130, "wide")])
def test_nothing_shows_that_a_key_has_waited(dim, profile, seed, monkeypatch):
    # The later rows lie beyond the store.
    monkeypatch.setattr(deferral, "_STORE_BYTES", 50 * 16 * (8 * dim + 9))
    rng, (crowd, singles) = np.random.default_rng(seed), crowd_and_singles(dim, profile=profile)
    paces, everyone, alarms, waited = rng.dirichlet(np.full(KEYS, 0.5)), np.arange(KEYS), 0, 0
    for step in range(150):
        rows = rng.choice(KEYS, rng.integers(80), p=paces)
        values = rng.normal(size=(len(rows), dim)) * (30 if step > 100 else 1)
        values[rng.random(len(rows)) < 0.02] = np.nan
        batch = rows, values, (step * 100 + np.arange(len(rows))) * 10**9, rng.random(len(rows)) < 0.02
        got, expected = (bank.update(*batch, trace=step % 2) for bank in (crowd, singles))
        np.testing.assert_equal((got.d2, got.charts), (expected.d2, expected.charts))
        assert got.alarms == expected.alarms
        got_status, status = crowd.status(everyone), singles.status(everyone)
        np.testing.assert_equal(got_status.observations, status.observations)
        np.testing.assert_equal(got_status.nearness, status.nearness)
        alarms, waited = alarms + len(got.alarms), waited + crowd._deferral.counts(everyone).sum()

        row = int(rng.integers(KEYS))
        if step % 3 == 0:
            assert crowd.dump(row) == singles.dump(row)
        elif step % 3 == 1:
            assert crowd.describe(row) == singles.describe(row)
        elif step < 30:
            crowd.release(row), singles.release(row)
            assert crowd.add_many(1) == [singles.add()]
    assert alarms > 0
    assert waited > 0
    assert [crowd.dump(row) for row in range(KEYS)] == [singles.dump(row) for row in range(KEYS)]


def test_keys_that_keep_in_step_wake_a_few_at_a_time(monkeypatch):
    monkeypatch.setattr(deferral, "_BURST_BYTES", 100_000)
    crowd, _ = crowd_and_singles(3)
    waiting = [crowd._deferral.waiting]
    for _ in range(12):
        crowd.update(np.arange(KEYS), np.ones((KEYS, 3)))
        waiting.append(crowd._deferral.waiting)
    assert waiting[0] > 40
    assert waiting[-1] == 0
    assert np.diff(waiting).min() == -5
