import pytest

from tests.support import components
from tests.support.deployment import Deployment
from tests.support.kafka import Cluster

_SLOW = (
    "tests/faults/",
    "tests/test_install.py",
    "tests/worker/",
    "tests/kafka/",
    "tests/admin/",
    "tests/deploy/",
)


_COMPONENT_FIXTURES = {"kafka", "browser"}
_COMPONENT_TESTS = ("tests/faults/", "tests/cluster/", "tests/test_install.py", "tests/deploy/")


def pytest_itemcollected(item):
    if item.nodeid.startswith(_COMPONENT_TESTS) or _COMPONENT_FIXTURES & set(item.fixturenames):
        item.add_marker(pytest.mark.component)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    components.allowed = item.get_closest_marker("component") is not None


def pytest_collection_modifyitems(items):
    """Slow files go first, so that a parallel run doesn't end with one process at work."""
    items.sort(key=lambda item: [not item.nodeid.startswith(prefix) for prefix in _SLOW])


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("kafka")) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=components.require("chromium", "chromium"))


@pytest.fixture
def deployment(kafka, tmp_path):
    with Deployment(kafka, tmp_path) as deployment:
        yield deployment
    # pytest shows this only when the test has failed.
    for worker in deployment.workers:
        lines = [line for line in worker.log.read_text().splitlines() if '"event":"alarm"' not in line]
        print(worker.log.name, *lines[-40:], sep="\n")
