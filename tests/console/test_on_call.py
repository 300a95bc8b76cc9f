"""What someone on call must be able to trust, in Chromium, with real workers."""

import re
import signal

import numpy as np
import pytest
from confluent_kafka import Producer, TopicPartition
from playwright.sync_api import expect

from tests.console.support import incident
from tests.report.test_page import texts
from tests.support.console import ConsoleProcess
from tests.support.deployment import QUICK_CLIENT, Deployment
from tests.support.incidents import START, STEP, plant

PREFIX = "region-eu-west/site-0042/line-7/cabinet-12/meter-"
STILL_WRONG = [f"{PREFIX}{number}" for number in (127, 128, 129)]
PATIENT = 90_000


def test_the_first_page_is_green_only_while_all_input_is_watched(deployment, page):
    def shows(selector, text):
        """The page must get there by itself."""
        expect(page.locator(selector).first).to_contain_text(text, timeout=PATIENT)
        assert page.locator(".calm").count() == (text == "No incident is open")

    events = plant(2, 300, {})
    deployment.create_input(1)
    deployment.send(events[:200])
    with ConsoleProcess(deployment) as console:
        page.goto(console.wait_until_ready().url)
        shows("#page .doubt", "No worker is running")
        worker = deployment.start(kafka=QUICK_CLIENT | {"session.timeout.ms": 120_000})
        # A transaction's marker is the last offset, and is no unread message.
        producer = Producer(deployment.kafka.client | {"transactional.id": f"{deployment.group}.feed"})
        producer.init_transactions()
        producer.begin_transaction()
        producer.produce(deployment.input, b'{"values":{"flow":1}}', "other")
        producer.commit_transaction()
        shows("#now h1", "No incident is open")
        assert re.search(r"As of \d{4}-.* was sent ", " ".join(page.inner_text("#now").split()))

        worker.process.send_signal(signal.SIGSTOP)
        deployment.send(events[200:])
        shows("#page .doubt", "yet to read about 400 messages")
        worker.process.send_signal(signal.SIGCONT)
        shows("#now h1", "No incident is open")
        worker.stop()
        deployment.kafka.delete_topic(deployment.input)
        shows("#page .doubt", f"{deployment.input} does not exist")


def test_a_page_says_how_old_it_is_once_the_console_is_gone(deployment, browser):
    deployment.create_input(1)
    deployment.send(plant(1, 10, {}))
    deployment.start().wait_until_ready()
    with ConsoleProcess(deployment) as console, browser.new_page() as tab:
        console.wait_for(lambda: 'class="calm"' in console.get("/")[1], "a green page")
        tab.clock.install()
        tab.goto(console.url)
        console.kill()
        tab.clock.fast_forward(185_000)
        expect(tab.locator("#age")).to_have_text("This page is 3 minutes old. The console is not answering.")
        assert tab.locator(".calm").count() == 0


def test_incidents_go_with_their_topic_and_are_abandoned_with_the_workers_state(deployment, page):
    topic = deployment.incident_topic
    deployment.create_input(1)
    deployment.kafka.create_topic(topic, 1, {"cleanup.policy": "compact"})
    deployment.send([("a", incident(0, summary="from before"))], topic)
    with ConsoleProcess(deployment) as console:
        page.goto(console.wait_until_ready().url)
        assert texts(page, "#now .what") == ["from before"]
        deployment.kafka.delete_topic(topic)
        deployment.kafka.create_topic(topic, 1, {"cleanup.policy": "compact"})
        deployment.sibling(1).send([("b", incident(1, summary="anew")), ("c", incident(2, True))], topic)
        expect(page.locator("#now .what")).to_have_text(["anew"], timeout=PATIENT)

        deployment.send(plant(1, 10, {}))
        deployment.start()
        expect(page.locator("#now h1")).to_have_text("No incident is open", timeout=PATIENT)
        page.goto(f"{console.url}/incidents?open")
        assert texts(page, ".empty") == ["The console knows of no open incident."]
        page.click(".tabs a:has-text('All 2')")
        assert sorted(texts(page, ".incident > .status")) == ["abandoned", "closed"]


def meters():
    """130 meters dip together, and the three that dipped least stay wrong. Two other keys fail too."""
    random, events = np.random.default_rng(0), []
    for step in range(900):
        volts = 230 + random.normal(size=130)
        volts[:127] -= 90 * (700 <= step < 740)
        volts[127:] -= 12 * (step >= 700)
        keys = {f"{PREFIX}{number}": {"volts": value} for number, value in enumerate(volts.round(2).tolist())}
        wide = random.normal(size=20).round(3) + 30 * (np.arange(20) == 17) * (step >= 850)
        keys["wide"] = {f"c{number}": value for number, value in enumerate(wide.tolist())}
        keys["stuck"] = {"heat": 70.0 if step >= 400 else round(random.normal(70), 3)}
        events += [(key, {"ts": START + STEP * step, "values": values}) for key, values in keys.items()]
    return events


@pytest.fixture(scope="module")
def console(kafka, tmp_path_factory):
    with Deployment(kafka, tmp_path_factory.mktemp("meters")) as deployment:
        deployment.settings["rules"] = [{"match": "stuck", "accept_after": 200}]
        deployment.create_input(8)
        worker = deployment.start().wait_until_ready()
        deployment.send(meters())
        deployment.wait_until_caught_up()

        def the_storm():
            return next(
                (its for its in deployment.incidents() if its["key_count"] > 100 > its["ongoing"]), None
            )

        worker.wait_for(lambda: (storm := the_storm()) and storm["ongoing"] == 3, "three are left")
        worker.wait_for(lambda: ["wide"] in [its["keys"] for its in deployment.incidents()], "the wide key")
        with ConsoleProcess(deployment) as console:
            console.wait_until_sure()
            console.storm, console.deployment = the_storm(), deployment
            yield console


def test_an_incident_leads_with_the_keys_that_are_still_wrong(console, page):
    page.goto(f"{console.url}/?utm_source=pager")
    (sentence,) = (text for text in texts(page, "#now .what") if "keys" in text)
    assert re.match(
        r"3 of 1\d\d keys named \S+meter-\* are still at fault. The rarest is \S+meter-12[789]:", sentence
    )
    assert set(texts(page, ".lane-name")) >= set(STILL_WRONG)
    page.click("#now .incident:has-text('still at fault')")
    assert sorted(texts(page, "#ongoing .name")) == STILL_WRONG
    assert sorted(texts(page, "figcaption bdi")[:3]) == STILL_WRONG
    assert all(text.startswith("recovered at 2023-") for text in texts(page, "#others .status"))


def test_a_page_tells_its_outcome_and_links_to_its_end(console, page):
    page.goto(f"{console.url}/key?name=stuck")
    assert page.locator("#fault").count() == 0
    page.click(".row.critical")
    (end,) = (alarm for alarm in console.deployment.alarms() if alarm["key"] == "stuck" and alarm["ends"])
    when = end["time"].replace("T", " ").rstrip("Z")
    assert texts(page, ".subject .status") == [f"accepted as the new usual at {when}"]
    page.click("#end")
    assert page.url.endswith(end["id"])


def test_a_wide_key_draws_the_channel_that_is_paging(console, page):
    page.goto(f"{console.url}/key?name=wide")
    assert texts(page, "#fault")[0].startswith("This key is at fault: c17 rose")
    assert texts(page, ".panel .title")[0] == "c17"
    assert "12 of the 20 channels" in texts(page, "#caption")[0]


def test_search_finds_an_incident_by_its_id_and_by_its_pattern(console, page):
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(console.url)
    for name in page.locator(".lane-name, #list .name").all():
        assert name.evaluate("name => name.scrollWidth <= name.clientWidth + 1"), "a name is cut off"
    for text, keys in (console.storm["id"], 0), (console.storm["id"][:12], 0), (f"{PREFIX}*", 130):
        page.fill("[name=q]", text)
        with page.expect_navigation():
            page.press("[name=q]", "Enter")
        assert page.locator(f"#found a[href$='{console.storm['id']}']").count() == 1
        assert texts(page, "#keys h2")[0].startswith(f"{keys} keys match")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_an_incidents_chart_says_when_it_was_cut_short(console, page):
    deployment = console.deployment
    alarm = next(its for its in deployment.alarms() if its["key"] == "wide" and its["severity"] == "critical")
    source = alarm["source"]
    place = TopicPartition(source["topic"], source["partition"], source["offset"] - 400)
    deployment.kafka.admin.delete_records([place])[place].result()
    page.goto(console.url)
    page.click("#now .incident:has-text('wide')")
    assert page.locator("figure .line.channel").count() == 2
    assert "aged out" in texts(page, "figure .notice")[0]
