"""The console's view of the fleet, in Chromium."""

import math

import pytest

from chasm_stream.console.fleet.faults import Faults
from chasm_stream.console.fleet.overview import overview
from tests.console.support import AWKWARD, EPOCH, as_alarm, record
from tests.console.test_console import ODD_KEY
from tests.report.test_page import texts
from tests.support.console import ConsoleProcess, request
from tests.support.deployment import Deployment
from tests.support.incidents import plant


@pytest.fixture(scope="module")
def console(kafka, tmp_path_factory):
    """A shock to seven pumps has ended, and one more is still at fault. No alarm tells of an end."""
    events = plant(9, 1000, dict.fromkeys(range(7), range(700, 760)) | {8: range(900, 1000)})
    with Deployment(kafka, tmp_path_factory.mktemp("fleet")) as deployment:
        deployment.settings |= {"pages": "5/day", "min_severity": "critical"}
        deployment.create_input(1)
        worker = deployment.start().wait_until_ready()
        deployment.send([(AWKWARD if key == "pump-8" else key, value) for key, value in events])
        with ConsoleProcess(deployment) as console:
            worker.wait_for(lambda: len(deployment.incidents()) == 2, "two incidents")
            console.wait_for(lambda: "1 incident is open" in console.get("/")[1], "the console shows them")
            console.wait_for(lambda: console.get("/?ongoing")[1].count('class="row ') == 1, "the ends")
            yield console


@pytest.mark.parametrize("width", [1280, 360])
def test_from_what_is_wrong_now_to_an_incidents_readings(console, page, width):
    def assert_plain():
        assert page.locator("img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= width

    page.set_viewport_size({"width": width, "height": 800})
    page.goto(console.url)
    assert texts(page, "#now .what")[0].startswith(f"{ODD_KEY}: flow rose")
    assert (page.locator(".bar.ongoing").count(), page.locator(".bar.ended").count()) == (1, 7)
    assert_plain()
    page.click("#now .incident")
    assert texts(page, "figcaption bdi") == [ODD_KEY]
    assert_plain()

    page.goto(f"{console.url}/incidents")
    page.click(".incident:has-text('7 keys')")
    assert page.locator("figure .line.channel").count() == page.locator("figure .usual").count() == 12
    assert texts(page, ".rows .status") == ["closed, outcome not recorded"] * 7
    assert_plain()
    page.click("text=More keys")
    page.click("figcaption a")
    assert "an incident of 7 keys" in texts(page, ".facts")[0]
    assert not page.is_visible("#circle")
    band, line = (page.locator(each).first.bounding_box() for each in (".usual", ".line.channel"))
    assert band["height"] < line["height"] / 3, "the fault is not part of what is usual"


def test_wrong_addresses_are_refused(console):
    for path in ("/incidents/x", "/incidents/" + "0" * 32):
        assert request(console.port, path).status == 404
    for path in ("/?span=x", "/?span=hour", "/incidents?open&page=9"):
        assert request(console.port, path).status == 200


def alarm(key, index, **fields):
    return as_alarm(record(key, index, **fields), written=index)


def test_a_page_is_ongoing_until_it_or_the_page_that_escalates_it_ends():
    first, other = alarm("a", 100), alarm("b", 100, rarity=9.0)
    worse = alarm("a", 200, escalates=first.id, rarity=1.0)
    ongoing = Faults([worse, other, first], lambda _: False, True)
    assert [ongoing.of(its).status for its in (first, worse)] == ["ongoing", "ongoing"]
    assert ongoing.ongoing() == [other, worse]
    end = alarm("a", 300, severity="info", ends=worse.id)
    ended = Faults([end, worse, other, first], lambda _: False, True)
    assert [ended.of(its).until for its in (first, worse, other)] == [EPOCH + 300] * 2 + [math.inf]
    assert [key for key, _ in overview(ended, None).rows] == ["b", "a"]


def test_a_page_with_no_ending_alarm_is_over_once_its_checkpoint_says_so():
    page = alarm("a", 100)
    assert Faults([page], lambda _: True, True).of(page).status == "ended"
    assert Faults([page], lambda _: False, False).of(page).status == ""
