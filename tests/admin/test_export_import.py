import io
import json
import random

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import NewPartitions

from chasm_stream.admin.placement import PARTITIONERS, Arrivals, place_keys
from chasm_stream.admin.state_file import Origin, Saved, StateFile, write_state
from chasm_stream.errors import ChasmError
from chasm_stream.kafka.records import has_open_page
from tests.support.fleet import Fleet
from tests.support.incidents import plant
from tests.support.waiting import wait_until

KEYS = [b"key-%d" % number for number in range(40)]


def succeeds(done):
    assert done.returncode == 0, done.stderr
    return done


def test_a_move_to_other_partitions_and_a_restored_backup_give_the_undisturbed_alarms(deployment, tmp_path):
    fleet, file = Fleet(12), tmp_path / "state.jsonl"
    deployment.create_input(2)
    deployment.send(fleet.events(300))
    worker = deployment.start()
    deployment.wait_until_caught_up()
    early = succeeds(deployment.command("state", "export"))
    assert "may lack the last" in early.stderr
    assert "has a running worker" in deployment.command("state", "import", "-", stdin=early.stdout).stderr
    worker.stop()
    assert succeeds(deployment.command("state", "export", file)).stderr == "Exported 12 keys.\n"
    so_far = deployment.findings()

    moved = deployment.sibling(5)
    succeeds(moved.command("state", "import", file))
    events = fleet.events(400)
    for each in deployment, moved:
        each.send([*events, ("key-0", b"bad")])
        each.run_to_end()
    undisturbed = deployment.outcome()
    assert 0 < len(so_far) < len(undisturbed[0])
    assert moved.findings() == [a for a in deployment.findings() if a not in so_far]

    assert "already has 12 of these keys" in deployment.command("state", "import", file).stderr
    assert deployment.outcome() == undisturbed
    deployment.kafka.delete_topic(deployment.state_topic)
    succeeds(deployment.command("state", "import", "-", stdin=early.stdout))
    worker = deployment.start()
    worker.wait_for(lambda: worker.metric("chasm_events_total") >= 12 * 400, "it reads the input again")
    worker.wait_for(lambda: worker.metric("chasm_committed_offset") == 12 * 700 + 1, "it has caught up")
    worker.stop()
    assert deployment.outcome() == undisturbed


def test_keys_learn_from_a_file_of_history_that_overlaps_the_topic(deployment, tmp_path):
    history, state = tmp_path / "history.jsonl", tmp_path / "state.jsonl"
    events = Fleet(6).events(700)
    history.write_text("".join(json.dumps({"key": key} | value) + "\n" for key, value in events[: 6 * 200]))
    succeeds(deployment.command("detect", history, "--save-state", state))
    deployment.create_input(3)
    deployment.send(events[6 * 100 :])

    refused = deployment.command("state", "import", state, profile="paper")
    assert "Give the settings that it was learned with" in refused.stderr
    assert not deployment.kafka.partitions(deployment.state_topic)
    succeeds(deployment.command("state", "import", state))
    deployment.run_to_end()

    whole = deployment.sibling(1)
    whole.send(events)
    whole.run_to_end()
    assert deployment.findings() == whole.findings() != []


@pytest.mark.parametrize(
    ("ours", "theirs"), [("murmur2", "murmur2"), ("crc32", "consistent"), ("fnv1a", "fnv1a")]
)
def test_partitioners_agree_with_the_clients(deployment, ours, theirs):
    deployment.create_input(7)
    producer, chance = Producer(deployment.kafka.client | {"partitioner": theirs}), random.Random(0)
    for length in range(1, 200):
        producer.produce(deployment.input, b"", chance.randbytes(length))
    producer.flush()
    messages = deployment.read(deployment.input)
    assert len(messages) == 199
    assert [PARTITIONERS[ours](m.key()) % 7 for m in messages] == [m.partition() for m in messages]


def placed(name, count):
    return {key: PARTITIONERS[name](key) % count for key in KEYS}


def place(before, count_before, seen, count, say=print, partitioner=None, is_key_mapped=False):
    arrivals = Arrivals(seen, {key: key for key in seen})
    return place_keys(before, count_before, arrivals, count, partitioner, is_key_mapped, say)


@pytest.mark.parametrize("name", PARTITIONERS)
def test_the_partitioner_is_told_from_the_old_topic_or_the_new(name):
    said, due = [], placed(name, 5)
    assert place(placed(name, 3), 3, {}, 5, said.append) == due
    assert place(dict.fromkeys(KEYS, 0), 0, dict(list(due.items())[:10]), 5, said.append) == due
    assert place(placed("crc32", 5), 5, dict(list(due.items())[:10]), 5, said.append) == due
    assert not said


def test_a_guess_is_said_and_a_partitioner_that_is_unknown_is_not_guessed():
    said, custom = [], {key: number % 3 for number, key in enumerate(KEYS)}
    assert place(dict.fromkeys(KEYS, 0), 1, {}, 5, said.append) == placed("murmur2", 5)
    assert "--partitioner crc32" in said[0]
    assert place(custom, 3, {}, 3) == place(custom, 3, custom, 5) == custom
    with pytest.raises(ChasmError, match="Can't tell in which partition"):
        place(custom, 3, {}, 5)


def test_a_named_partitioner_is_used_and_doubts_are_said():
    said, due = [], placed("crc32", 5)
    assert place(placed("crc32", 3), 3, {}, 5, said.append, "crc32", is_key_mapped=True) == due
    assert not said
    assert place(dict.fromkeys(KEYS, 0), 0, {}, 5, said.append, "crc32", is_key_mapped=True) == due
    assert "taken to be their messages' Kafka keys" in said.pop()
    place(dict.fromkeys(KEYS, 0), 0, dict(list(due.items())[:10]), 5, said.append, "murmur2")
    assert "not where murmur2 would put them" in said.pop()


def test_keys_that_are_not_kafka_keys_go_where_their_messages_will_or_are_named(deployment, tmp_path):
    fleet, file = Fleet(30), tmp_path / "state.jsonl"

    def events(steps):
        return [(f"gateway-{key}", value | {"device": key}) for key, value in fleet.events(steps)]

    deployment.settings["key"] = "device"
    deployment.create_input(2)
    deployment.send(events(5))
    deployment.run_to_end()
    succeeds(deployment.command("state", "export", file))

    moved, named = deployment.sibling(3), ("state", "import", file, "--partitioner", "murmur2")
    moved.settings["key"] = "device"
    refused = moved.command(*named)
    assert refused.returncode == 1
    assert "29 more keys: the keys are not the messages' Kafka keys" in refused.stderr
    moved.send(events(1)[:10])
    partly = succeeds(moved.command(*named))
    assert "and 19 more keys" in partly.stderr
    assert {key.decode() for _, key in moved.state()} == set(fleet.names[:10])

    deployment.kafka.admin.create_partitions([NewPartitions(deployment.input, 3)])[deployment.input].result()
    wait_until(
        lambda: len(deployment.producer.list_topics().topics[deployment.input].partitions) == 3, "growth"
    )
    succeeds(deployment.command("state", "import", file, "--overwrite"))
    deployment.send(events(5))
    deployment.run_to_end()
    assert len(deployment.state()) == 30
    assert deployment.observations(key="device") == dict.fromkeys(fleet.names, 10)


def test_a_file_that_is_damaged_or_cut_anywhere_is_refused():
    entries = [Saved(1, b"key/\xff", b"record"), Saved(0, b"progress", b"\0")]
    write_state(file := io.BytesIO(), Origin("topic", "id", 2), entries)
    data = file.getvalue().rstrip()
    for sound in data, b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n") + b"\r\n\r\n":
        assert list(StateFile(io.BytesIO(sound), "file")) == entries
    flipped = [data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :] for at in range(len(data))]
    for damaged in *flipped, *(data[:cut] for cut in range(len(data))), data + b"\n" + data, b"[1]", b"3":
        with pytest.raises(ChasmError):
            list(StateFile(io.BytesIO(damaged), "file"))


@pytest.mark.parametrize("is_backup", [True, False])
def test_an_import_leaves_open_just_the_faults_that_go_on(deployment, tmp_path, is_backup):
    """One fault ends after the export, and another begins. A file of history knows nothing of the second."""
    events, file = plant(2, 1300, {0: range(700, 760), 1: range(1000, 1060)}), tmp_path / "state.jsonl"
    deployment.settings["pages"] = "5/day"
    deployment.create_input(2)

    def run_until(steps, closed):
        deployment.send(events[sum(deployment.kafka.end_offsets(deployment.input).values()) : 2 * steps])
        worker = deployment.start().wait_until_ready()
        deployment.wait_until_caught_up()
        worker.wait_for(lambda: worker.metric("chasm_committed_offset") == 2 * steps, "it has caught up")
        worker.wait_for(
            lambda: [bool(its["closed"]) for its in deployment.incidents()] == closed, f"{closed}"
        )
        worker.stop()
        stored = deployment.state_records().items()
        return [key for (_, key), record in stored if key.startswith(b"key/") and has_open_page(record)]

    assert run_until(730, [False]) == [b"key/pump-0"]
    if is_backup:
        succeeds(deployment.command("state", "export", file))
    else:
        history = tmp_path / "history.jsonl"
        history.write_text("".join(json.dumps({"key": key} | value) + "\n" for key, value in events[:1200]))
        succeeds(deployment.command("detect", history, "--save-state", file))
    assert run_until(1030, [True, False]) == [b"key/pump-1"]
    succeeds(deployment.command("state", "import", file, "--overwrite"))
    if is_backup:
        assert run_until(1031, [True, False]) == [b"key/pump-1"]
        assert run_until(1300, [True, True]) == []
    else:
        assert run_until(1030, [True, True]) == []
