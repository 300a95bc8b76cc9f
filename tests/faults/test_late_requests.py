"""Requests that arrive after the client has sent them again, and has gone on."""

import pytest

from tests.faults.mishaps import LateRequest
from tests.support.fleet import Fleet
from tests.support.kafka import Cluster
from tests.support.network import Api


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("kafka"), proxied=True) as cluster:
        yield cluster


@pytest.fixture
def fleet(deployment):
    """One key that has been learned, and pages within its next 200 steps."""
    deployment.create_input(1)
    deployment.send((fleet := Fleet(1, changes=1)).events(200))
    return fleet


@pytest.mark.parametrize(
    ("api", "moment", "only_aborts"),
    [
        (Api.END_TXN, "between alarms and state", False),
        (Api.END_TXN, "before the offsets", True),
        (Api.PRODUCE, "before the offsets", False),
        (Api.TXN_OFFSET_COMMIT, "before the end", False),
    ],
    ids=["commit", "abort", "produce", "offsets"],
)
def test_a_late_request_neither_loses_nor_repeats_a_page(deployment, fleet, api, moment, only_aborts):
    worker = deployment.start().wait_until_ready()
    deployment.wait_until_caught_up()
    with deployment.kafka.network.ruled_by(LateRequest(deployment, api, moment, only_aborts)) as mishap:
        for steps, outcome in (1, mishap.was_resent), (199, mishap.has_arrived):
            deployment.send(fleet.events(steps))
            worker.wait_for(outcome.is_set, "the mishap")
    # Late offsets make the group seem behind until the next commit.
    deployment.send(fleet.events(1))
    deployment.wait_until_caught_up()
    worker.stop()
    assert [alarm["severity"] for alarm in deployment.alarms() if not alarm["ends"]] == ["critical"]
    assert deployment.outcome() == deployment.uninterrupted().outcome()
    assert not worker.events("commit_failed")
    # The other transactions kept their producer, so the client's log still says what is looked for.
    assert len(worker.events("producer_renewed")) == (api == Api.END_TXN)


def test_a_commit_that_a_rebalance_refuses_logs_no_error(deployment, fleet):
    with deployment.kafka.network.ruled_by(
        LateRequest(deployment, Api.END_TXN, "before the end", only_aborts=True)
    ):
        worker = deployment.run_to_end()
    assert worker.events("commit_deferred")
    assert '"level":"error"' not in worker.log.read_text()


def test_a_late_write_of_an_import_does_not_undo_what_workers_have_saved_since(deployment, fleet):
    deployment.run_to_end()
    backup, held = deployment.command("state", "export").stdout, []

    def hold_the_snapshot(request):
        is_victim = request.api == Api.PRODUCE and request.names("key/key-0") and not held
        return held.append(request) if is_victim else request.forward()

    with deployment.kafka.network.ruled_by(hold_the_snapshot):
        plain = {"compression.type": "none"}
        done = deployment.command("state", "import", "-", "--overwrite", stdin=backup, kafka=plain)
    assert done.returncode == 0, done.stderr
    deployment.send(fleet.events(200))
    deployment.run_to_end()
    held[0].deliver()
    assert deployment.observations() == {"key-0": 400}
