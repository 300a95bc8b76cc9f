"""Results never depend on how a stream is cut up, stored or mixed with others."""

import copy
import pickle

import numpy as np
import pytest

from chasm_stream import Detector
from chasm_stream.detector.bank import Bank
from chasm_stream.detector.settings import DetectorSettings
from tests.detector.streams import changing

pytestmark = pytest.mark.parametrize("profile", ["robust", "paper"])


def untidy(dim, seed=0):
    x = changing(dim, seed, segments=4)
    x[800:] *= 5
    x[np.random.default_rng(seed).uniform(size=x.shape) < 0.01] = np.nan
    return x


@pytest.mark.parametrize("dim", [1, 4, 12])
def test_update_equals_update_many_cut_anywhere(profile, dim):
    x = untidy(dim)
    whole, single, cut = (Detector(dim, profile=profile) for _ in range(3))
    expected = whole.update_many(x)
    pieces = np.split(x, np.sort(np.random.default_rng(1).integers(0, len(x), 60)))
    assert expected
    assert [alarm for row in x if (alarm := single.update(row))] == expected
    assert [alarm for piece in pieces for alarm in cut.update_many(piece)] == expected
    assert whole.to_bytes() == single.to_bytes() == cut.to_bytes()


@pytest.mark.parametrize("dim", [1, 4, 12])
def test_saving_and_loading_at_every_step_changes_nothing(profile, dim):
    x = untidy(dim)[:900]
    whole, detector, alarms = Detector(dim, profile=profile), Detector(dim, profile=profile), []
    for row in x:
        detector = Detector.from_bytes(detector.to_bytes())
        alarms += detector.update_many([row])
    assert alarms == whole.update_many(x)
    assert detector.to_bytes() == whole.to_bytes()


def test_keys_in_one_bank_do_not_affect_each_other(profile):
    streams = [untidy(3, seed) for seed in range(9)]
    bank = Bank(3, DetectorSettings(profile=profile))
    stale = bank.add()
    bank.update(np.full(300, stale), streams[0][:300])
    bank.release(stale)
    rows = np.array([bank.add() for _ in streams])
    keys = np.random.default_rng(0).permutation(np.repeat(np.arange(9), len(streams[0])))
    values = np.empty((len(keys), 3))
    for key, stream in enumerate(streams):
        values[keys == key] = stream
    update = bank.update(rows[keys], values)
    for key, stream in enumerate(streams):
        alone = Bank(3, bank.settings)
        row = alone.add()
        expected = alone.update(np.full(len(stream), row), stream)
        assert [a for at, a in update.alarms if keys[at] == key] == [a for _, a in expected.alarms]
        np.testing.assert_array_equal(update.d2[keys == key], expected.d2)
        assert bank.dump(rows[key]) == alone.dump(row)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda d: pickle.loads(pickle.dumps(d))])
def test_a_copy_is_independent_of_its_original(profile, duplicate):
    x = untidy(2)
    original = Detector(2, profile=profile)
    original.update_many(x[:300])
    twin = duplicate(original)
    assert original.update_many(x[300:]) == twin.update_many(x[300:]) != []


def test_input_is_neither_changed_nor_kept(profile):
    x = untidy(2)
    given, detector, reference = x.copy(), Detector(2, profile=profile), Detector(2, profile=profile)
    detector.update_many(given[:300])
    np.testing.assert_array_equal(given, x)
    given[:300] = 0
    reference.update_many(x[:300])
    assert detector.to_bytes() == reference.to_bytes()
