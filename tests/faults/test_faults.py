"""A short run of the fault harness. `python -m tests.faults` is the long one."""

import pytest

from tests.faults.harness import run_faults
from tests.faults.scenario import Scenario


def test_a_worker_killed_in_mid_stream_loses_and_repeats_nothing(deployment):
    judgement = run_faults(deployment, 101, ["sigkill"])
    assert judgement.alarms >= 20
    assert judgement.errors == {}


def test_kills_freezes_and_aborts_in_commits_lose_and_repeat_nothing(deployment):
    faults = ["sigkill_at_offsets", "freeze_at_before", "rebalance_in_restore", "aborted_transaction"]
    assert run_faults(deployment, 102, [*faults, "registry_outage"], commit_bytes=30_000).errors == {}


def test_each_page_is_in_one_incident_though_the_grouping_is_killed_and_frozen(deployment):
    deployment.settings["pages"] = "10/hour"
    judgement = run_faults(
        deployment, 106, ["sigkill_in_grouping", "freeze_in_grouping"], commit_bytes=30_000
    )
    assert judgement.incidents > 1
    assert judgement.errors == {}


def test_nothing_is_lost_or_repeated_though_the_regrouping_is_killed_and_frozen(deployment):
    faults = ["sigkill_in_regrouping", "freeze_in_regrouping", "registry_outage"]
    assert run_faults(deployment, 107, faults, commit_bytes=30_000, regroups=True).errors == {}
    assert {"majors", "inv", "spread"} <= {alarm["key"].split("-")[0] for alarm in deployment.alarms()}


@pytest.mark.parametrize(
    ("defect", "fault", "symptom"),
    [("fencing", "freeze_at_before", "repeated_alarms"), ("restore", "sigkill_at_after", "wrong_states")],
)
def test_the_judge_catches_a_worker_that_is_broken_on_purpose(deployment, defect, fault, symptom):
    deployment.settings["checkpoint_interval"] = 600
    assert symptom in run_faults(deployment, 103, [fault], defect).errors


def test_at_least_once_repeats_an_alarm_only_with_the_same_id(deployment):
    deployment.settings["delivery"] = "at-least-once"
    judgement = run_faults(deployment, 104, ["sigkill_at_outputs", "sigkill_at_snapshots"])
    assert judgement.repeated_alarms > 0
    assert judgement.errors.keys() <= {"repeated_alarms", "extra_dead_letters"}


def test_liveness_fails_when_the_loop_is_stuck(deployment):
    deployment.settings["stall_timeout"] = 3
    with Scenario(deployment, 105) as scenario:
        worker = scenario.start("before stall")
        worker.wait_for(lambda: worker.get("/healthz")[0] == 503, "liveness fails")
        worker.wait_for(lambda: worker.get("/healthz")[0] == 200, "liveness returns")
