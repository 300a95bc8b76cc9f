"""Inputs on which a fuzzing target has failed. Each is named after that target, which holds the checks."""

from pathlib import Path

import pytest

from tests.fuzz.targets import TARGETS


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).with_name("findings").iterdir()), ids=lambda path: path.name
)
def test_a_target_passes_on_what_it_found(path):
    target, _ = TARGETS[path.name.partition("-")[0]]
    target(path.read_bytes())
