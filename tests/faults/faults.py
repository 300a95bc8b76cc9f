"""The faults. Each finds two settled workers and leaves two running."""

import signal
import time
from datetime import timedelta
from functools import partial

from tests.faults.mishaps import MISLED, MOMENTS, Flaky, LateRequest, StaleMetadata
from tests.faults.scenario import PARTITIONS
from tests.support.deployment import QUICK_CLIENT
from tests.support.freezing import frozen
from tests.support.network import Api
from tests.support.raw_produce import send_raw
from tests.support.waiting import wait_until

COMMIT_STEPS = ("before", "outputs", "snapshots", "progress", "offsets", "after")
TYPOS = ({"time": "tss"}, {"fields": "valeus"}, {"key": "devcie"}, {"format": "influx"})


def sigkill(scenario):
    scenario.pause(1)
    scenario.kill(scenario.pick())
    scenario.start()


def sigkill_in_commit(scenario, step):
    victim = scenario.pick()
    scenario.trip(victim, step, "kill")
    scenario.kill(victim)
    scenario.start()


def stop_by_signal(scenario, by):
    scenario.pause(1)
    scenario.stop(scenario.pick(), by)
    scenario.start()


def freeze(scenario, step=None):
    """The worker sleeps through its own replacement, then carries on as if nothing had happened."""
    zombie, survivor = scenario.random.sample(scenario.workers, 2)
    if step:
        scenario.trip(zombie, step, "freeze")
    else:
        scenario.pause(1)
        zombie.process.send_signal(signal.SIGSTOP)
    scenario.settle([survivor])
    zombie.process.send_signal(signal.SIGCONT)


def _first_worker(scenario, role):
    """The one that groups pages and regroups the input, and the prefix of that role's steps."""
    found = wait_until(lambda: [w for w in scenario.workers if w.samples("chasm_incidents_open")], "grouping")
    return found[0], f"{role}_" if role == "grouping" or scenario.regroups else ""


def sigkill_in_role(scenario, role):
    victim, prefix = _first_worker(scenario, role)
    scenario.trip(victim, prefix + scenario.random.choice(COMMIT_STEPS), "kill")
    scenario.kill(victim)
    scenario.start()


def freeze_in_role(scenario, role):
    zombie, prefix = _first_worker(scenario, role)
    scenario.trip(zombie, prefix + scenario.random.choice(["before", "progress", "offsets"]), "freeze")
    scenario.settle([worker for worker in scenario.workers if worker is not zombie])
    zombie.process.send_signal(signal.SIGCONT)


def scale_1_3_1(scenario):
    scenario.stop(scenario.pick())
    scenario.settle()
    scenario.start(), scenario.start()
    scenario.settle()
    for _ in range(2):
        scenario.stop(scenario.pick())
    scenario.settle()
    scenario.start()


def cold_start_together(scenario):
    for worker in scenario.workers:
        scenario.kill(worker)
    for _ in range(3):
        scenario.start()
    scenario.settle()
    scenario.stop(scenario.pick())


def rebalance_in_restore(scenario):
    scenario.stop(scenario.pick())
    (incumbent,) = scenario.workers
    restorer = scenario.start("restore hold")
    restorer.wait_for(lambda: restorer.metric("chasm_partitions_restoring"), "a restore begins")
    newcomer = scenario.start()
    restorer.wait_for_event("partitions_released")
    restorer.orders.unlink()
    scenario.stop(scenario.random.choice([incumbent, newcomer.wait_until_ready()]))


def sigkill_in_restore(scenario):
    scenario.stop(scenario.pick())
    victim = scenario.start("loading kill")
    victim.process.wait(240)
    assert not victim.orders.exists()
    scenario.kill(victim)
    scenario.start()


def aborted_transaction(scenario):
    """The worker stays in the group, but dawdles until the broker aborts its transaction."""
    victim = scenario.pick()
    failures = len(victim.events("commit_failed"))
    scenario.trip(victim, scenario.random.choice(["outputs", "progress", "offsets"]), "stall")
    victim.wait_for(lambda: len(victim.events("commit_failed")) > failures, "the commit fails")


def dead_workers_open_transaction(scenario):
    """A zombie opens a transaction and dies. The owner commits behind it and leaves; the next must wait."""
    zombie, owner = scenario.random.sample(scenario.workers, 2)
    scenario.trip(zombie, "before", "freeze")
    scenario.settle([owner])
    zombie.orders.write_text("progress kill")
    zombie.process.send_signal(signal.SIGCONT)
    zombie.process.wait(240)
    assert not zombie.orders.exists()
    scenario.kill(zombie)
    scenario.start(), scenario.start()
    scenario.pause(1)
    scenario.stop(owner)


def _a_leader(scenario):
    partitions = scenario.kafka.partitions(scenario.deployment.state_topic)
    return scenario.kafka.brokers[partitions[scenario.random.randrange(PARTITIONS)].leader]


def late_request(scenario, apis, moment=None, only_aborts=False):
    api, moment = scenario.random.choice(apis), moment or scenario.random.choice(list(MOMENTS))
    with scenario.kafka.network.ruled_by(
        LateRequest(scenario.deployment, api, moment, only_aborts)
    ) as mishap:
        wait_until(mishap.has_arrived.is_set, f"a late {api.name} {moment}")


def flaky_network(scenario, ways):
    with scenario.kafka.network.ruled_by(Flaky(scenario.random.random(), ways, share=0.1)) as mishap:
        wait_until(lambda: mishap.mistreated >= 60, "requests to be mistreated")


def split(scenario):
    """A leader is cut off and replaced. It then answers a worker that restores. A lone one goes silent."""
    kafka, network = scenario.kafka, scenario.kafka.network
    node = kafka.brokers.index(_a_leader(scenario))
    scenario.pause(1)
    network.isolate(node, from_clients=True)
    if len(kafka.brokers) == 1:
        scenario.pause(10)
    else:
        wait_until(lambda: kafka.has_dropped(node), "new leaders")
        scenario.settle()
        scenario.stop(scenario.pick())
        network.isolate(node)
        with network.ruled_by(StaleMetadata(kafka, node)):
            restorer = scenario.start(kafka=QUICK_CLIENT | MISLED, topic_setup="skip")
            # It may have gone to the old leader for its group too, and then gets no partition.
            deadline = time.monotonic() + 20
            while time.monotonic() < deadline and not restorer.events("partitions_assigned"):
                time.sleep(0.1)
            time.sleep(scenario.random.uniform(3, 8))
    network.isolate(None)
    wait_until(kafka.is_in_sync, "the replicas to catch up")


def bad_messages(scenario):
    """They meet a worker at work, and again in the replay of the one that follows it."""
    chance, deployment = scenario.random, scenario.deployment
    values = [None, b"", b"[" * 100_000, b'{"values": [1e999, NaN]}', b'{"values": [1, 2], "ts": "\xff"}']
    # The first byte of a message can announce a schema's id, or its GUID.
    values += [bytes([first]) + chance.randbytes(size) for first in (0, 1, 255) for size in (2, 40)]
    keys = [None, b"", b"\xff\0", b"k" * 5000, b"key-0"]
    records = [(chance.choice(keys), value, []) for value in values]
    records += [(b"key-0", b"bad", [(name, b"\1")]) for name in (b"\xff", b"__value_schema_id")]
    send_raw(
        scenario.kafka.brokers[scenario.kafka.partitions(deployment.input)[0].leader],
        deployment.input,
        records,
    )
    scenario.settle()
    for worker in scenario.workers:
        scenario.kill(worker)
    scenario.start(), scenario.start()


def broker_frozen_in_restore(scenario):
    """A restore asks a leader that doesn't answer. The next may ask one that has been replaced meanwhile."""
    broker = _a_leader(scenario)
    leaving, restorer = scenario.random.sample(scenario.workers, 2)
    scenario.trip(restorer, "bounds", "freeze", cause=partial(scenario.stop, leaving))
    with frozen(broker.process):
        restorer.process.send_signal(signal.SIGCONT)
        time.sleep(scenario.random.uniform(9, 12))
    scenario.start()
    # Not `wait_until_up`: librdkafka has aborted on describing a cluster that had just thawed.
    wait_until(scenario.kafka.is_in_sync, "the replicas to catch up")


def broker_restart(scenario):
    """In a cluster of three this is the loss of a leader, and work goes on without it."""
    kafka, broker = scenario.kafka, _a_leader(scenario)
    scenario.pause(1)
    if len(kafka.brokers) > 1:
        broker.kill()
        scenario.settle()
    else:
        # A lone broker that ends a transaction as it goes down can break Kafka's own promise: see
        # docs/guarantees.md. So the workers are held meanwhile, wherever in a commit they are.
        first, second = scenario.workers
        with frozen(first.process), frozen(second.process):
            time.sleep(0.5)
            broker.stop()
    broker.start()
    kafka.wait_until_up()
    wait_until(kafka.is_in_sync, "the replicas to catch up")


def typo_and_rollback(scenario):
    """Every worker goes, and the only one left has settings that reject the feed."""
    incumbents = scenario.workers
    mistaken = scenario.start(**scenario.random.choice(TYPOS))
    mistaken.wait_until_unready("on trial")
    for worker in incumbents:
        scenario.random.choice([scenario.stop, scenario.kill])(worker)
    scenario.pause(1)
    scenario.stop(mistaken)
    scenario.start(), scenario.start()


def reshaping_and_rollback(scenario):
    """Valid settings replace every key's state. The feed waits, or the outcome would rightly differ."""
    with scenario.feed_paused():
        scenario.deployment.wait_until_caught_up()
        for worker in scenario.workers:
            scenario.stop(worker)
        # The last to stop may have been in mid-restore, so one more brings every snapshot up to date.
        scenario.kill(scenario.deployment.run_to_end())
        # A key whose state is replaced ends its part in an incident, even if the state comes back.
        scenario.interrupted_pages |= {alarm["id"] for alarm in scenario.deployment.alarms()}
        changed = scenario.start(order=3)
        changed.wait_for_event("key_restarted")
        scenario.pause(0.5)
        scenario.random.choice([scenario.stop, scenario.kill])(changed)
    scenario.start(), scenario.start()


def harmless_change_and_rollback(scenario):
    """New settings that pass their trial work beside the old for a while."""
    scenario.stop(scenario.pick())
    changed = scenario.start(max_nesting=scenario.random.randrange(40, 200))
    changed.wait_for_event("settings_proven")
    scenario.settle()
    scenario.stop(changed)
    scenario.start()


def registry_outage(scenario, with_kill=False):
    usual = scenario.registry.failure
    scenario.registry.failure = scenario.random.choice([500, 503, "hang up"])
    scenario.send_with_new_schema()
    for worker in [_first_worker(scenario, "regrouping")[0]] if scenario.regroups else scenario.workers:
        worker.wait_until_unready("schema registry")
    if with_kill:
        scenario.kill(scenario.pick())
        scenario.start()
    scenario.pause(2)
    scenario.registry.failure = usual


def period_added_and_removed(scenario):
    """It reaches into the past, so a replay that took it up too early or dropped it too soon would differ."""

    def expect(*arguments):
        result = scenario.deployment.command("expect", *arguments, "--timeout", "200")
        assert result.returncode == 0, result.stderr
        assert "confirmed" not in result.stderr
        return result.stdout.strip()

    def replay():
        scenario.pause(2)
        scenario.kill(scenario.pick())
        scenario.start()
        scenario.settle()

    keys = f"key-{scenario.random.randrange(1, 10)}*"
    with scenario.feed_paused():
        scenario.deployment.wait_until_caught_up()
        began = scenario.event_time
        added = expect("add", keys, "--from", "2020-01-01", "--until", "2030-01-01")
        soon = [(began + timedelta(seconds=seconds)).isoformat() for seconds in (5, 45)]
        expect("add", "meter-1*", "--from", soon[0], "--until", soon[1])
    replay()
    with scenario.feed_paused():
        scenario.deployment.wait_until_caught_up()
        expect("remove", added)
        scenario.expected += [
            {"keys": keys, "from": began.isoformat(), "until": scenario.event_time.isoformat()},
            {"keys": "meter-1*", "from": soon[0], "until": soon[1]},
        ]
    replay()


FAULTS = {
    **{f"sigkill_in_{role}": partial(sigkill_in_role, role=role) for role in ("grouping", "regrouping")},
    **{f"freeze_in_{role}": partial(freeze_in_role, role=role) for role in ("grouping", "regrouping")},
    "sigkill": sigkill,
    **{f"sigkill_at_{step}": partial(sigkill_in_commit, step=step) for step in COMMIT_STEPS},
    "sigterm": partial(stop_by_signal, by=signal.SIGTERM),
    "sighup": partial(stop_by_signal, by=signal.SIGHUP),
    "freeze": freeze,
    **{f"freeze_at_{step}": partial(freeze, step=step) for step in ("before", "progress", "offsets")},
    "scale_1_3_1": scale_1_3_1,
    "cold_start_together": cold_start_together,
    "rebalance_in_restore": rebalance_in_restore,
    "sigkill_in_restore": sigkill_in_restore,
    "aborted_transaction": aborted_transaction,
    "dead_workers_open_transaction": dead_workers_open_transaction,
    "broker_restart": broker_restart,
    "broker_frozen_in_restore": broker_frozen_in_restore,
    "typo_and_rollback": typo_and_rollback,
    "reshaping_and_rollback": reshaping_and_rollback,
    "harmless_change_and_rollback": harmless_change_and_rollback,
    "registry_outage": registry_outage,
    "sigkill_in_registry_outage": partial(registry_outage, with_kill=True),
    "late_commit": partial(late_request, apis=[Api.END_TXN], moment="between alarms and state"),
    "late_abort": partial(late_request, apis=[Api.END_TXN], moment="before the offsets", only_aborts=True),
    "late_write": partial(late_request, apis=[Api.PRODUCE, Api.ADD_PARTITIONS_TO_TXN]),
    "late_offsets": partial(late_request, apis=[Api.TXN_OFFSET_COMMIT, Api.ADD_OFFSETS_TO_TXN]),
    "requests_delayed": partial(flaky_network, ways=["delay"]),
    "requests_doubled": partial(flaky_network, ways=["double"]),
    "requests_cut_off": partial(flaky_network, ways=["drop", "lose_answer"]),
    "split": split,
    "bad_messages": bad_messages,
    "period_added_and_removed": period_added_and_removed,
}
