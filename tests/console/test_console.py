"""The console, `alarms` and `explain`, on what a real worker wrote."""

import json
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlencode

import pytest
from click.testing import CliRunner
from confluent_kafka.cimpl import NewPartitions

from chasm_stream.cli.main import main
from chasm_stream.feeds.keys import key_text
from tests.console.support import AWKWARD, EPOCH, pump_events, pump_readings, record
from tests.report.test_page import texts
from tests.support.console import ConsoleProcess, content_of, readings_in, request
from tests.support.deployment import Deployment
from tests.support.waiting import free_port, wait_until

ODD_KEY = key_text(AWKWARD.encode())
PUMPS = {
    "calm": pump_readings(0, 900),
    "first": pump_readings(1, 900, fault_at=400),
    "second": pump_readings(2, 900, fault_at=405, channel="heat"),
    AWKWARD: pump_readings(3, 900, fault_at=700),
}


@pytest.fixture(scope="module")
def plant(kafka, tmp_path_factory):
    """Three pages. Beside them in the topic are a repeat of one, a routine alarm and a stray message."""
    with Deployment(kafka, tmp_path_factory.mktemp("plant")) as deployment:
        deployment.create_input(2)
        deployment.send(pump_events(PUMPS))
        deployment.run_to_end(arl0=1e10, min_severity="critical")
        deployment.pages = {alarm["key"]: alarm for alarm in deployment.alarms()}
        assert sorted(alarm["key"] for alarm in deployment.alarms()) == [ODD_KEY, "first", "second"]
        deployment.routine = record("retired", 100, severity="info", rarity=1234.5)
        extra = [("first", deployment.pages["first"]), ("retired", deployment.routine), ("stray", b"hello")]
        deployment.send(extra, deployment.alarm_topic)
        yield deployment


@pytest.fixture(scope="module")
def console(plant):
    with ConsoleProcess(plant) as console:
        console.wait_until_ready()
        console.wait_for(lambda: "Still reading" not in console.get("/")[1], "the keys are read")
        yield console
        console.stop()


def run(deployment, *arguments, **settings):
    return CliRunner().invoke(main, [*arguments, "--config", str(deployment.config_file(**settings))])


def listed(deployment, *options):
    done = run(deployment, "alarms", "--json", *options)
    assert done.exit_code == 0, done.output
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_each_page_leads_to_its_readings(console, plant, page):
    page.goto(console.url)
    assert texts(page, "#list .badge") == ["page"] * 3
    assert "not an alarm: 1 message" in texts(page, ".notice")[-1]
    page.click("#list .row:has-text('second')")

    alarm = plant.pages["second"]
    assert page.url == f"{console.url}/alarms/{alarm['id']}"
    assert texts(page, "h1") == [alarm["summary"]]
    assert texts(page, ".panel .title")[0] == texts(page, "#shares span")[0] == "heat"
    assert page.locator(".alarm.chosen").count() == 1
    assert "an incident of" in texts(page, ".facts")[0]
    values, times = readings_in(page.content())
    assert values["heat"] == pytest.approx(PUMPS["second"][(times - EPOCH).astype(int), 0], abs=1e-3)
    assert times[0] < EPOCH + 405 - 100 < EPOCH + alarm["index"] + 100 < times[-1]


def test_routine_alarms_are_a_click_away(console, page):
    page.goto(console.url)
    page.click("text=All alarms")
    assert texts(page, "#list .badge") == ["info", "page", "page", "page"]
    page.click(".row.info")
    assert "1,200 observations" in texts(page, ".facts")[0]


def test_a_key_without_alarms_can_be_found_with_its_status_and_latest_readings(console, page):
    page.goto(console.url)
    page.fill("[name=q]", " CAL")
    page.press("[name=q]", "Enter")
    page.click(".chips a")
    assert texts(page, "h1") == ["calm"]
    assert "900" in texts(page, "#status")[0]
    assert readings_in(page.content())[0]["flow"][-500:] == pytest.approx(PUMPS["calm"][-500:, 1], abs=1e-3)


def test_keys_stay_text_and_no_page_is_wider_than_a_phone(console, plant, page):
    page.set_viewport_size({"width": 360, "height": 700})

    def assert_plain():
        assert page.locator("img").count() == 0
        assert ODD_KEY in texts(page, "bdi")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360

    page.goto(f"{console.url}/?{urlencode({'q': ODD_KEY})}")
    assert_plain()
    page.click(".chips a")
    assert_plain()
    page.click("#timeline .alarm path")
    page.wait_for_url(f"**/alarms/{plant.pages[ODD_KEY]['id']}")
    assert_plain()


def test_a_key_and_a_time_lead_to_a_page(console, plant):
    def target(**query):
        return request(console.port, f"/page?{urlencode(query)}").getheader("Location")

    old = record("twice", 100)
    for alarm, age in (old, 5000), (record("twice", 900), 0):
        plant.send([("twice", alarm)], plant.alarm_topic, timestamp=int((time.time() - age) * 1000))
    console.wait_for(lambda: target(key="twice") == f"alarms/{record('twice', 900)['id']}", "the new page")
    assert target(key="twice", at=time.time() - 5010) == f"alarms/{old['id']}"
    assert target(key="twice", at=1) == "key?name=twice"
    assert target(key="retired") == "key?name=retired"
    assert target(key="", at="x") == "./"


def test_wrong_addresses_and_methods_are_refused(console, plant):
    for path in ("/alarms/x", "/alarms/" + "0" * 32, "/key", "/key?name=%00%ff", "/a/b/c"):
        assert request(console.port, path).status == 404, path
    for path in ("/?page=-1", "/?page=x&all", "/?page=" + "9" * 5000, "/?q=%00"):
        assert request(console.port, path).status == 200, path
    assert request(console.port, "/", "POST").status == 405
    assert request(console.port, "/", Host="console.example.com").status == 403
    # The index knows whole ids only, so this is also how an alarm that it has dropped is found.
    alarm = plant.pages["first"]
    assert content_of(request(console.port, f"/alarms/{alarm['id'][:12]}").text)["alarm"] == alarm


def test_a_crowd_is_answered_and_the_workers_group_is_left_alone(console, plant):
    offsets, path = plant.group_offsets(), f"/alarms/{plant.pages['first']['id']}"
    with ThreadPoolExecutor(12) as crowd:
        answers = list(crowd.map(lambda _: request(console.port, path), range(12)))
    assert all(answer.status == 200 and "first" in answer.text for answer in answers)
    assert any("key" in content_of(answer.text) for answer in answers)
    assert all("key" in content_of(answer.text) or "busy" in answer.text for answer in answers)
    assert plant.group_offsets() == offsets
    assert not plant.kafka.admin.describe_consumer_groups([plant.group])[plant.group].result().members


def test_it_asks_for_its_password_and_starts_before_the_topics_exist(deployment, tmp_path):
    (tmp_path / "password").write_text("sésame\r\n")
    with ConsoleProcess(deployment, "--password-file", tmp_path / "password") as console:
        console.wait_until_ready()
        for password in (None, "", "sesame"):
            for path in ("/", "/key?name=a", "/nowhere"):
                assert request(console.port, path, password=password).status == 401

        def front():
            return request(console.port, "/", password="sésame", Host="console.example.com").text

        assert "does not exist" in front()
        deployment.kafka.create_topic(deployment.alarm_topic, 1)
        deployment.send([("a", record(f"pump-{n}", 1000 * n)) for n in range(1, 61)], deployment.alarm_topic)
        console.wait_for(lambda: "pump-60<" in front(), "the alarms")
        assert "pump-10<" not in front().partition('id="list"')[2]
        assert "pump-10<" in request(console.port, "/?page=2", password="sésame").text


def test_it_is_ready_with_new_settings_only_if_they_fit_the_feed(plant):
    with ConsoleProcess(plant, time="tss") as refused, ConsoleProcess(plant, time="ts") as fitting:
        assert "no 'tss'" in refused.wait_for_event("settings_unproven")["message"]
        fitting.wait_until_ready()
        assert (refused.get("/healthz")[0], refused.get("/readyz")[0]) == (200, 503)
        assert "they reject 200 of the newest 200 messages" in refused.get("/")[1]
        refused.stop()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--host", "0.0.0.0"], "--password-file"),
        (["--password-file", "absent"], "can't read"),
        (["--password-file", "/dev/null"], "must hold a password"),
        (["--password-file", "/dev/null", "--no-password"], "not both"),
    ],
)
def test_an_unsafe_start_is_refused(plant, options, cause):
    with ConsoleProcess(plant, *options) as console:
        assert console.process.wait(120)
        assert cause in console.log.read_text()


def test_alarms_lists_by_key_time_and_severity(plant):
    first, second, odd = (plant.pages[key] for key in ("first", "second", ODD_KEY))
    ours = ["--key", "retired", "--key", "first", "--key", "second", "--key", ODD_KEY]
    assert listed(plant, *ours) == [plant.routine, first, second, odd]
    assert listed(plant, *ours, "--severity", "critical", "--last", "2") == [second, odd]
    assert listed(plant, "--severity", "info") == [plant.routine]
    assert listed(plant, *ours, "--since", second["time"], "--until", odd["time"][:-1]) == [second]
    assert listed(plant, "--since", "1h") == []

    table = run(plant, "alarms", "--key", ODD_KEY)
    (row,) = table.stdout.splitlines()[1:]
    assert row.startswith(odd["id"][:12])
    assert row.isprintable()
    assert "left out: 1" in table.stderr


def test_alarms_follows_new_alarms_new_partitions_and_a_topic_made_anew(deployment):
    topic, alarms = deployment.alarm_topic, [record("pump", index) for index in (100, 200, 300, 400)]
    deployment.kafka.create_topic(topic, 1)
    deployment.send([("pump", alarms[0])], topic)
    command = [sys.executable, "-m", "chasm_stream", "alarms", "-f", "--json", "--config"]
    # A suite that a script starts in the background ignores SIGINT, and so would its children.
    with subprocess.Popen(
        [*command, deployment.config_file()],
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as following:
        try:
            assert json.loads(following.stdout.readline()) == alarms[0]
            deployment.send([("pump", alarms[0]), ("pump", alarms[1])], topic)
            assert json.loads(following.stdout.readline()) == alarms[1]
            deployment.kafka.admin.create_partitions([NewPartitions(topic, 2)])[topic].result()
            wait_until(lambda: len(deployment.kafka.partitions(topic)) == 2, "the new partition")
            deployment.send([("pump", alarms[2])], topic, partition=1)
            assert json.loads(following.stdout.readline()) == alarms[2]
            deployment.kafka.delete_topic(topic)
            deployment.kafka.create_topic(topic, 2)
            with Deployment(deployment.kafka, deployment.folder) as fresh:
                fresh.send([("pump", alarms[3])], topic, partition=1)
            assert json.loads(following.stdout.readline()) == alarms[3]
        finally:
            following.send_signal(signal.SIGINT)
    assert following.returncode == 0


def test_explain_writes_a_page_that_needs_nothing_else(plant, page, tmp_path):
    alarm = plant.pages[ODD_KEY]
    done = run(plant, "explain", alarm["id"][:12], "--report", str(tmp_path / "out.html"))
    assert done.exit_code == 0, done.output
    assert alarm["summary"] in done.stdout
    assert all(line.isprintable() for line in done.stdout.splitlines())
    page.goto((tmp_path / "out.html").as_uri())
    assert (texts(page, "#key"), texts(page, ".panel .title")[0]) == ([ODD_KEY], "flow")
    assert page.locator("a, form, img").count() == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["explain", "0" * 32], "no alarm"),
        (["explain", "pump"], "hexadecimal"),
        (["explain", "abcdef", "--report", "absent/out.html"], "folder is missing"),
        (["explain", "abcdef", "--read-time", "0"], "greater than 0"),
        (["alarms", "--since", "yesterday"], "an age such as"),
        (["alarms", "--since", "1h", "--until", "2h"], "earlier than"),
        (["alarms", "--alarm-topic", "absent"], "does not exist"),
        (["alarms", "--timeout", "0", "--bootstrap-servers", f"127.0.0.1:{free_port()}"], "did not"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_command_names_its_cause(plant, arguments, cause):
    done = run(plant, *arguments)
    assert done.exit_code
    assert cause in done.stderr
