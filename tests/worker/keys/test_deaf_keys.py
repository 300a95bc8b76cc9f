"""Keys that are not being scored: they recover where they can, and say so where they can't."""

import json
import time

from tests.support.fleet import Fleet


def test_a_feed_that_resumes_after_longer_than_the_ttl_keeps_its_keys(deployment):
    fleet = Fleet(50)
    deployment.create_input(1)
    deployment.send(fleet.events(20))
    worker = deployment.start(key_ttl="2s")
    deployment.wait_until_caught_up()
    time.sleep(2.5)
    resumed = fleet.events(1)
    deployment.send(resumed[:10])
    worker.wait_for(lambda: worker.metric("chasm_committed_offset") == 1010, "a look at the keys")
    deployment.send(resumed[10:])
    deployment.wait_until_caught_up()
    worker.stop()
    assert deployment.observations() == dict.fromkeys(fleet.names, 21)


def test_a_key_with_a_wrong_clock_recovers_alarms_and_replays_exactly(deployment):
    events = Fleet(3, changes=1).events(500)
    for step, (key, value) in ((number // 3, event) for number, event in enumerate(events)):
        is_ahead = (key, step) in {("key-0", 0), ("key-1", 1)}
        value["ts"] += 10**8 * is_ahead - 10**7 * (key == "key-2" and step > 50)
    deployment.create_input(1)
    crashed = deployment.start()
    deployment.send(events[:165])
    deployment.wait_until_caught_up()
    crashed.wait_for(lambda: crashed.metric("chasm_clock_resets_total") == 2, "the resets are counted")
    crashed.kill()
    deployment.send(events[165:])
    deployment.run_to_end()
    assert {alarm["key"] for alarm in deployment.alarms()} == {"key-0", "key-1", "key-2"}
    assert deployment.outcome() == deployment.uninterrupted().outcome()


def test_a_key_that_is_silent_against_its_own_pace_shows_and_state_list_says_why_keys_are_not_scored(
    deployment,
):
    deployment.create_input(1)
    worker = deployment.start(min_silence="1s").wait_until_ready()
    rows = Fleet(1).rows(150)[:, 0].tolist()

    def history(key, step):
        return [(key, {"ts": 1_700_000_000 + step * i, "values": row}) for i, row in enumerate(rows)]

    hourly = [message for key in ("armed", "late", "malformed", "wider") for message in history(key, 3600)]
    deployment.send([*history("silent", 0.01), *hourly, *history("learning", 3600)[:20]])
    deployment.send([("armed", b"junk"), ("armed", {"ts": 1_700_540_000, "values": [0, 0]})])
    deployment.send([history("late", 3600)[77], ("malformed", b"junk"), ("wider", [1, 2, 3])])
    (series,) = worker.wait_for(lambda: worker.samples("chasm_key_silent_seconds"), "a key falls silent")
    assert (series.labels, series.value > 1, worker.metric("chasm_keys_silent")) == (
        {"key": "silent"},
        True,
        1,
    )
    worker.stop()

    listed = deployment.command("state", "list", "--json", min_silence="1s", checkpoint_interval=0.01).stdout
    keys = {key["key"]: key for key in map(json.loads, listed.splitlines())}
    assert {name: key["status"] for name, key in keys.items()} == {
        **{name: name for name in ("armed", "late", "learning", "silent")},
        **dict.fromkeys(["malformed", "wider"], "rejected"),
    }
    assert "wrong_channels" in keys["wider"]["why"]


def test_keys_in_a_period_of_the_settings_or_of_their_rule_are_not_silent(deployment):
    always = [{"from": "2020-01-01", "until": "2100-01-01"}]
    deployment.settings["expect"] = [always[0] | {"keys": "key-0"}]
    deployment.settings["rules"] = [{"match": "key-1", "expect": always}]
    deployment.create_input(1)
    deployment.send(
        (key, value | {"ts": 1_700_000_000 + n / 100}) for n, (key, value) in enumerate(Fleet(3).events(50))
    )
    worker = deployment.start(min_silence="1s")
    silent = worker.wait_for(lambda: worker.samples("chasm_key_silent_seconds"), "a key is silent")
    assert [sample.labels["key"] for sample in silent] == ["key-2"]
    assert worker.metric("chasm_keys_expected") == 2
