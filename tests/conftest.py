import pytest

from tests.support.kafka import Cluster


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("kafka")) as cluster:
        yield cluster
