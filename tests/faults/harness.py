"""Inject faults under load, then judge the outcome against an uninterrupted run on the same input."""

import time
from collections import Counter
from dataclasses import dataclass, replace

from tests.faults.faults import FAULTS
from tests.faults.scenario import Scenario
from tests.feeds.registry import Registry
from tests.support.incidents import flaws


@dataclass(frozen=True)
class Judgement:
    alarms: int
    dead_letters: int
    keys: int
    lost_alarms: int
    repeated_alarms: int
    wrong_alarms: int
    lost_dead_letters: int
    extra_dead_letters: int
    wrong_states: int
    flawed_incidents: int = 0
    incidents: int = 0

    @property
    def errors(self):
        return {name: count for name, count in list(vars(self).items())[3:-1] if count}


def run_faults(
    deployment, seed, names, defect="", announce=lambda name: None, commit_bytes=0, regroups=False
):
    """A small `commit_bytes` makes most commits go in portions."""
    with Registry() as registry:
        # As older registries, it has no call for GUIDs.
        registry.failure = lambda path: 404 if "/guids/" in path else None
        used = registry if any("registry" in name or name == "bad_messages" for name in names) else None
        # Its rule keeps messages from the compiled readers, so not every seed has it.
        # Regrouping lets the events of its wrong clocks go on by the wall clock, which no two runs share.
        fills = seed % 3 != 1 and not regroups
        scenario = Scenario(deployment, seed, defect, used, commit_bytes, fills, regroups)
        _inject(scenario, names, announce)
        expected = deployment.uninterrupted(expect=scenario.expected).outcome()
    # These recover by themselves, so the judge would not see a worker that imagines them.
    imagined = ["input_aged_out", "input_replaced", "progress_rebuilt"]
    # A replaced leader does make the input seem to go back.
    for event in imagined + ["input_went_back"] * ("split" not in names):
        assert not [entry for worker in deployment.workers for entry in worker.events(event)]
    restarting = [worker for worker in deployment.workers if worker.events("key_restarted")]
    assert len(restarting) == names.count("reshaping_and_rollback")
    doubts = sum(len(worker.events("gap_doubted")) for worker in deployment.workers)
    renewals = sum(len(worker.events("producer_renewed")) for worker in deployment.workers)
    announce(f"({doubts} false gaps were read again, and {renewals} producers renewed)")
    # Pages and info alarms are kept from repeating in different ways. The paper's profile only pages.
    if deployment.settings.get("profile") != "paper":
        assert {alarm["severity"] for alarm in expected[0]} == {"info", "critical"}
    judgement = judge(deployment.outcome(), expected)
    if defect or deployment.settings.get("delivery") or deployment.settings.get("profile") == "paper":
        return judgement
    found = _flaws_once_grouped(deployment, scenario.interrupted_pages)
    if found:
        announce(found[:10])
    return replace(judgement, flawed_incidents=len(found), incidents=len(deployment.incidents()))


def _flaws_once_grouped(deployment, interrupted):
    """The last worker may have stopped before the last notices were due."""
    worker, alarms = deployment.start().wait_until_ready(), deployment.alarms()
    deadline = time.monotonic() + 20
    while True:
        found = flaws(deployment.incident_records(), alarms, interrupted)
        if not found or time.monotonic() > deadline:
            break
        time.sleep(0.5)
    worker.stop()
    return found


def _inject(scenario, names, announce):
    with scenario:
        # Starting together, the two also race to create the topics.
        scenario.start(), scenario.start()
        scenario.settle()
        for name in names:
            announce(name)
            FAULTS[name](scenario)
            scenario.settle()
        scenario.finish()


def judge(outcome, expected):
    alarms, letters = (Counter(map(repr, part)) for part in outcome[:2])
    due_alarms, due_letters = (Counter(map(repr, part)) for part in expected[:2])
    states, due_states = outcome[2], expected[2]
    assert due_alarms, "a run without alarms proves nothing"
    extra = alarms - due_alarms
    repeated = sum(count for alarm, count in extra.items() if alarm in due_alarms)
    return Judgement(
        alarms=due_alarms.total(),
        dead_letters=due_letters.total(),
        keys=len(due_states),
        lost_alarms=(due_alarms - alarms).total(),
        repeated_alarms=repeated,
        wrong_alarms=extra.total() - repeated,
        lost_dead_letters=(due_letters - letters).total(),
        extra_dead_letters=(letters - due_letters).total(),
        wrong_states=sum(states.get(key) != due_states.get(key) for key in states | due_states),
    )
