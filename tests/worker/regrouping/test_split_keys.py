"""Keys that come from the body, and that producers spread over partitions."""

import json

import pytest
from confluent_kafka.cimpl import NewPartitions

from tests.support.deployment import source_of
from tests.support.fleet import Fleet
from tests.support.freezing import frozen
from tests.support.waiting import wait_until


@pytest.fixture
def devices(deployment):
    deployment.settings |= {"key": "device", "allowed_lateness": 1}
    deployment.create_input(6)
    return deployment


def send(deployment, events, is_spread=True):
    deployment.send(
        (f"{key}/{value['ts']}" if is_spread else key, value | {"device": key}) for key, value in events
    )


def detected(deployment, events):
    alarms = deployment.detected(events, key="key")
    assert len(alarms) >= 10
    return alarms


def test_with_only_key_set_spread_devices_get_the_alarms_of_detect(devices):
    del devices.settings["allowed_lateness"]
    send(devices, events := Fleet(12).events(700))
    devices.send([(b"odd", b"not json")], partition=4)
    assert "so workers regroup the input" in devices.command("check").stdout
    workers = devices.start(), devices.start()
    devices.wait_until_caught_up()
    wait_until(
        lambda: all(its.wait_until_ready().metric("chasm_partitions") for its in workers),
        "both hold partitions",
    )
    assert devices.findings() == detected(devices, events)

    inputs = {(m.topic(), m.partition(), m.offset()): m.value() for m in devices.read(devices.input)}
    for alarm in devices.alarms():
        cause = json.loads(inputs[tuple(alarm["source"][part] for part in ("topic", "partition", "offset"))])
        assert (cause["device"], cause["ts"]) == (alarm["key"], 1_700_000_000 + alarm["index"])
    ((key, value, headers),) = devices.dead_letters()
    assert (key, value) == (b"odd", inputs[source_of(headers)])


def test_keys_that_are_not_split_get_no_new_topic_even_when_partitions_are_added(devices):
    fleet = Fleet(12)
    send(devices, fleet.events(50), is_spread=False)
    devices.kafka.admin.create_partitions([NewPartitions(devices.input, 7)])[devices.input].result()
    devices.producer.list_topics(devices.input, timeout=10)
    send(devices, fleet.events(50), is_spread=False)
    devices.run_to_end()
    assert not devices.has_regrouped


def test_keys_that_are_split_later_keep_what_they_learned(devices):
    fleet = Fleet(12)
    send(devices, first := fleet.events(400), is_spread=False)
    workers = devices.start().wait_until_ready(), devices.start().wait_until_ready()
    devices.wait_until_caught_up()
    assert not devices.has_regrouped
    with frozen(workers[0].process), frozen(workers[1].process):
        send(devices, second := fleet.events(300))
    for worker in workers:
        worker.wait_for_event("regrouping")
    devices.wait_until_caught_up()
    for worker in workers:
        worker.stop()
    assert len(devices.state()) == 12
    assert devices.findings() == detected(devices, first + second)
    assert set(devices.observations(key="device").values()) == {700}


def test_a_deployment_that_starts_to_regroup_after_a_crash_repeats_and_loses_nothing(devices):
    fleet = Fleet(12)
    send(devices, first := fleet.events(400), is_spread=False)
    send(devices, [("key-0", {"values": [1, 2, 3], "ts": 1_700_000_400})], is_spread=False)
    worker = devices.start(checkpoint_interval=600)
    devices.wait_until_caught_up()
    worker.kill()
    send(devices, second := fleet.events(300), is_spread=False)
    devices.run_to_end(regroup="always")
    assert devices.findings() == detected(devices, first + second)
    assert len(devices.dead_letters()) == 1
    assert set(devices.observations(key="device").values()) == {700}


def test_with_never_a_split_key_is_an_error_that_names_it(devices):
    send(devices, Fleet(1).events(100))
    message = devices.start(regroup="never").fatal_message()
    assert "'key-0' has events in partitions 0, 1, 2, 3, 4, 5" in message
    assert "regroup is never" in message
    checked = devices.command("check", regroup="never")
    assert (checked.returncode, "'key-0'" in checked.stdout) == (1, True)
    assert not devices.has_regrouped


def test_a_message_that_a_key_refuses_is_dead_lettered_as_it_was_sent(devices):
    send(devices, Fleet(2).events(100))
    value = b'{"device": "key-0", "ts": 1700000100, "values": [1, 2, 3], "note": "kept"}'
    devices.send([(b"own", value)], partition=3, headers={"trace": b"abc"})
    devices.run_to_end()
    ((key, kept, headers),) = devices.dead_letters()
    assert (key, kept, headers["trace"], headers["chasm.reason"]) == (
        b"own",
        value,
        b"abc",
        b"wrong_channels",
    )
    assert source_of(headers) == (devices.input, 3, devices.kafka.end_offsets(devices.input)[3] - 1)


def test_a_backup_is_restored_in_place_and_an_export_moves_to_another_deployment(devices, tmp_path):
    fleet, file = Fleet(12), tmp_path / "state.jsonl"
    send(devices, first := fleet.events(350))
    devices.run_to_end()
    assert devices.command("state", "export", file).returncode == 0
    before = devices.findings()
    send(devices, second := fleet.events(350))
    devices.run_to_end()
    outcome = devices.outcome()
    assert devices.command("state", "import", file, "--overwrite").returncode == 0
    devices.run_to_end()
    assert devices.outcome() == outcome

    other = devices.sibling(4)
    other.settings |= {"key": "device", "allowed_lateness": 1}
    assert other.command("state", "import", file).returncode == 0
    send(other, second)
    other.run_to_end()
    moved = sorted(before + other.findings(), key=lambda alarm: (alarm["key"], alarm["index"]))
    assert moved == detected(devices, first + second)


def test_in_a_rollout_no_key_begins_with_the_channels_of_the_old_settings(devices):
    devices.settings |= {"regroup": "always", "fields": "values"}
    fleet = Fleet(12)

    def send_both(steps):
        send(devices, [(key, its | {"wider": [*its["values"], 1]}) for key, its in fleet.events(steps)])
        devices.wait_until_caught_up()

    old = devices.start().wait_until_ready()
    send_both(20)
    new = devices.start(fields="wider")
    new.wait_for_event("key_restarted")
    send_both(20)
    old.stop()
    send_both(30)
    new.stop()
    assert min(devices.observations(key="device", fields="wider").values()) >= 30
