import pytest

from tests.feeds.registry import Registry


@pytest.fixture
def registry():
    with Registry() as running:
        yield running
