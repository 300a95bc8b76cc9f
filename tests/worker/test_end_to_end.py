import json
import os
import zlib
from importlib.resources import files

import jsonschema
import pytest

from chasm_stream import Detector
from chasm_stream.feeds.errors import printable
from tests.support.fleet import Fleet
from tests.support.waiting import wait_until


@pytest.mark.parametrize("profile", ["robust", "paper"])
def test_the_worker_raises_the_alarms_of_the_detector_and_of_detect(deployment, profile, tmp_path):
    deployment.create_input(4)
    deployment.send(events := Fleet(12).events(700))
    deployment.run_to_end(profile=profile, batch_size=97)
    alarms = deployment.alarms()

    fleet = Fleet(12)
    rows = fleet.rows(700)
    expected = [
        (name, alarm.index, alarm.kind, alarm.d2)
        for number, name in enumerate(fleet.names)
        for alarm in Detector(2, profile=profile).update_many(rows[:, number])
    ]
    assert len(expected) >= 12
    assert [(a["key"], a["index"], a["kind"], a["d2"]) for a in alarms] == sorted(expected)

    file = tmp_path / "events.jsonl"
    file.write_text("".join(json.dumps({"key": key} | value) + "\n" for key, value in events))
    detected = map(json.loads, deployment.command("detect", file, profile=profile).stdout.splitlines())
    assert sorted((a["key"], a["index"], a["kind"], a["d2"]) for a in detected) == sorted(expected)

    schema = json.loads((files("chasm_stream.streams") / "alarm.schema.json").read_text())
    inputs = {(m.partition(), m.offset()): m for m in deployment.read(deployment.input)}
    for message in deployment.read(deployment.alarm_topic):
        alarm = json.loads(message.value())
        jsonschema.validate(alarm, schema)
        cause = inputs[alarm["source"]["partition"], alarm["source"]["offset"]]
        assert (message.key(), message.partition()) == (cause.key(), cause.partition())
        assert json.loads(cause.value())["ts"] == 1_700_000_000 + alarm["index"]


def test_unusable_messages_are_dead_lettered_whole_and_leave_state_alone(deployment):
    bad = [
        (b"key-0", b"\xff\xfenot json", b"malformed"),
        (b"key-0", b'{"values": [1, 2, 3]}', b"wrong_channels"),
        (None, b'{"values": [1, 2]}', b"no_key"),
        (b"key-0", b'{"values": ["one", true]}', b"not_a_number"),
        (b"key-0", b'{"values": [1, 2], "deep": ' + b"[" * 5000 + b"]" * 5000 + b"}", b"too_deep"),
        (b"k" * 5000, b"[1, 2]", b"bad_key"),
        (b"wide", json.dumps([0.5] * 5000).encode(), b"too_many_channels"),
        (b"key-0", os.urandom(1_040_000), b"too_large"),
    ]
    events = Fleet(1).events(200)
    deployment.create_input(1)
    deployment.send(events[:150])
    deployment.send([message[:2] for message in bad], headers={"trace": b"abc"})
    deployment.send(events[150:])
    worker = deployment.start()
    deployment.wait_until_caught_up()
    worker.wait_for(lambda: worker.metric("chasm_rejects_total") == len(bad), "the rejects are counted")
    assert worker.metric("chasm_rejects_total", reason="no_key") == 1
    worker.stop()

    letters = deployment.dead_letters()
    assert [(key, value, headers["chasm.reason"]) for key, value, headers in letters] == bad
    for offset, (_, _, headers) in enumerate(letters, 150):
        source = [headers[f"chasm.source.{part}"].decode() for part in ("topic", "partition", "offset")]
        assert source == [deployment.input, "0", str(offset)]
        assert headers["trace"] == b"abc"
        assert headers["chasm.detail"]

    clean = deployment.sibling(1)
    clean.send(events)
    clean.run_to_end()
    assert deployment.state() == clean.state()


def test_a_message_too_large_for_the_dead_letter_topic_is_cut_and_says_so(deployment):
    deployment.kafka.create_topic(deployment.dead_letter_topic, 1, {"max.message.bytes": "50000"})
    deployment.create_input(1)
    value = os.urandom(200_000)
    deployment.send([(b"key", value)] * 5)
    deployment.run_to_end()
    letters = deployment.dead_letters()
    assert len(letters) == 5
    for key, kept, headers in letters:
        assert (key, headers["chasm.truncated.from"]) == (b"key", b"200003")
        assert len(kept) > 40_000
        assert value.startswith(kept)


def test_a_storm_of_bad_input_is_logged_sparingly(deployment):
    deployment.create_input(1)
    deployment.send([(b"key", b"garbage %d" % zlib.crc32(b"%d" % n)) for n in range(5000)])
    worker = deployment.run_to_end()
    assert len(deployment.dead_letters()) == 5000
    assert 1 <= len(worker.events("message_rejected")) < 20


def test_metrics_describe_the_work_and_follow_keys_to_their_next_worker(deployment):
    deployment.settings |= {"checkpoint_interval": 0.2}
    deployment.create_input(4)
    fleet = Fleet(20, prefix='say "hi"\\\n{é}', changes=1)
    deployment.send(fleet.events(520))
    first = deployment.start().wait_until_ready()
    deployment.wait_until_caught_up()
    alarms = [alarm | {"key": printable(alarm["key"])} for alarm in deployment.alarms()]
    alarmed = {alarm["key"] for alarm in alarms}

    def keys(worker, metric="chasm_key_d2_threshold"):
        return {sample.labels["key"] for sample in worker.samples(metric)}

    last_alarm = "chasm_key_last_alarm_timestamp_seconds"
    first.wait_for(lambda: keys(first, last_alarm) == alarmed, "every alarm has a series")
    first.wait_for(lambda: first.metric("chasm_committed_offset") == 20 * 520, "the gauges catch up")
    pages = [alarm for alarm in alarms if alarm["severity"] == "critical"]
    last_pages = {
        a["key"]: {"key": a["key"], "kind": a["kind"], "channel": a["channels"][0]["name"]} for a in pages
    }

    def paged(*workers):
        samples = (s for worker in workers for s in worker.samples("chasm_key_last_page_timestamp_seconds"))
        return {sample.labels["key"]: sample.labels for sample in samples}

    assert paged(first) == last_pages
    assert first.metric("chasm_pages_total") == len(pages) > 0
    assert first.metric("chasm_events_total") == 20 * 520
    assert first.metric("chasm_alarms_total") == len(alarms)
    assert first.metric("chasm_event_to_alarm_seconds_count") == len(pages)
    assert 0 < first.metric("chasm_d2_count") == first.metric("chasm_d2_bucket", le="+Inf") < 20 * 520
    assert first.metric("chasm_processing_seconds_count") > 0
    assert first.metric("chasm_keys") == 20
    assert [sample.value for sample in first.samples("chasm_lag_messages")] == [0] * 4
    assert first.metric("chasm_restore_seconds_count") == 4
    # A key is saved with its page, so if all paged in the last batch, no round has had anything to save.
    deployment.send(fleet.events(1))
    first.wait_for(lambda: first.metric("chasm_committed_offset") == 20 * 521, "one more event of each key")
    first.wait_for(lambda: first.metric("chasm_checkpoint_duration_seconds") > 0, "a checkpoint round")
    everyone = keys(first)
    assert len(everyone) == 20
    assert alarmed <= everyone
    assert first.get("/healthz") == (200, "ok\n")

    second = deployment.start()
    wait_until(lambda: keys(second) and keys(first) == everyone - keys(second), "the series to move")
    wait_until(lambda: keys(second, last_alarm) == alarmed & keys(second), "the alarms' series to move")
    assert keys(first, last_alarm) == alarmed & keys(first)
    assert paged(first, second) == last_pages
    assert first.events("partitions_released")[0]["saved"]
    assert second.metric("chasm_events_total") == 0, "a clean hand-over leaves nothing to replay"


def test_only_a_few_keys_get_series_and_watched_ones_come_first(deployment):
    deployment.create_input(2)
    deployment.send(Fleet(100, changes=1).events(520))
    worker = deployment.start(max_key_series=7, max_alarm_series=5, watch_keys="key-42,key-43")
    deployment.wait_until_caught_up()
    worker.wait_for(lambda: worker.metric("chasm_committed_offset") == 52_000, "the gauges catch up")
    shown = {sample.labels["key"] for sample in worker.samples("chasm_key_d2")}
    assert len(shown) == 7
    assert {"key-42", "key-43"} <= shown
    assert len(worker.samples("chasm_key_last_alarm_timestamp_seconds")) == 5
