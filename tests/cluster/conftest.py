"""`python -m tests.cluster` sets KUBECONFIG, IMAGE and CHART, and runs the files named *_check.py."""

import os
from contextlib import ExitStack

import pytest

from tests.cluster.broker import BrokerPod
from tests.cluster.namespace import Namespace
from tests.cluster.release import Release, image_values, merged
from tests.support.deployment import Deployment

# Small requests let a small node hold four workers, and a short hand-over shortens rollouts.
_SMALL_AND_QUICK = {
    "resources": {"requests": {"cpu": "10m", "memory": "256Mi"}},
    "config": {"handover_timeout": 10, "checkpoint_interval": 10, "arl0": 10**10},
}


@pytest.fixture(scope="session")
def namespace():
    with Namespace() as namespace:
        yield namespace


@pytest.fixture(scope="session")
def kafka(namespace, tmp_path_factory):
    with BrokerPod(namespace, os.environ["IMAGE"], tmp_path_factory.mktemp("kafka")) as broker:
        yield broker


@pytest.fixture
def new_release(namespace, kafka, tmp_path):
    """Prepares a release with a new input topic, or with that of the release `beside`."""
    with ExitStack() as cleanup:

        def new_release(name="pumps", major=4, values=_SMALL_AND_QUICK, beside=None):
            topics = cleanup.enter_context(Deployment(kafka, tmp_path, beside and beside.topics.input))
            if not beside:
                topics.create_input(4)
            config = {name: topics.settings[name] for name in ("input_topic", "alarm_topic", "group_id")}
            if beside:
                config["incident_topic"] = topics.incident_topic = f"{topics.group}.incidents"
            config["bootstrap_servers"] = kafka.address()
            values = merged(values, {"image": image_values(os.environ["IMAGE"]), "config": config})
            release = Release(namespace, topics, tmp_path / name, name, major, os.environ["CHART"], values)
            cleanup.callback(release.remove)
            return release

        yield new_release
        # pytest shows this only when the test has failed.
        print(namespace.kubectl("get", "pods"))
        print(
            namespace.kubectl("logs", "--selector=app.kubernetes.io/instance", "--prefix", "--ignore-errors")
        )
    namespace.kubectl("delete", "secrets,resourcequotas", "--all")
