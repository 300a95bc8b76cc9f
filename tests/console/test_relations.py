"""Bands, limits, drivers, siblings and baskets, as the console draws them from a regrouped topic."""

import numpy as np
import pytest

from tests.console.test_console import run
from tests.report.test_page import texts
from tests.support.console import ConsoleProcess, readings_in
from tests.support.deployment import Deployment
from tests.support.relations import FAULT, SETTINGS, START, STEP, readings

KEYS = readings()


@pytest.fixture(scope="module")
def console(kafka, tmp_path_factory):
    with Deployment(kafka, tmp_path_factory.mktemp("relations")) as deployment:
        deployment.settings |= SETTINGS | {"checkpoint_interval": 1}
        deployment.create_input(3)
        worker = deployment.start().wait_until_ready()
        deployment.send(
            (key, {"ts": START + STEP * row, "values": {name: its[row] for name, its in channels.items()}})
            for row in range(FAULT + 200)
            for key, channels in KEYS.items()
        )

        def pages():
            return {its["key"]: its for its in reversed(deployment.alarms()) if its["severity"] == "critical"}

        worker.wait_for(lambda: pages().keys() >= {"turbine", "inv-0", "peg"}, "the pages")
        with ConsoleProcess(deployment) as console:
            console.wait_until_sure()
            worker.stop()
            console.wait_for(lambda: "No worker is running" in console.get("/")[1], "the last checkpoints")
            console.pages, console.deployment = pages(), deployment
            yield console


def test_a_channel_has_the_band_that_its_worker_learned_and_is_drawn_against_its_driver(
    console, page, tmp_path
):
    alarm = console.pages["turbine"]
    assert not run(console.deployment, "explain", alarm["id"], "--report", tmp_path / "out.html").exit_code
    for address in f"{console.url}/alarms/{alarm['id']}", (tmp_path / "out.html").as_uri():
        page.goto(address)
        assert texts(page, ".panel .title") == ["power", "wind (a driver)"]
        assert page.locator(".band").count() == page.locator(".curve").count() == 1
        values, times = readings_in(page.content(), ["low", "high"])
        rows = ((times - START) / STEP).astype(int)
        assert values["power"] == pytest.approx(KEYS["turbine"]["power"][rows], abs=0.1)
        is_inside = (values["low"] <= values["power"]) & (values["power"] <= values["high"])
        assert is_inside[rows < FAULT].mean() > 0.9
        assert is_inside[rows >= FAULT].mean() < 0.1


def test_all_readings_of_an_ongoing_fault_are_marked_on_the_curve(console, page):
    page.goto(f"{console.url}/alarms/{console.pages['turbine']['id']}")
    assert page.get_attribute(".dots.faulty", "d").count("M") > 120


def test_limits_are_drawn(console, page):
    page.goto(f"{console.url}/alarms/{console.pages['peg']['id']}")
    assert texts(page, ".panel .title") == ["price (min 0.995, max 1.005)"]
    assert page.locator(".line.limit").count() == 2
    assert "Rarity" not in texts(page, ".facts")[0]


def test_a_member_is_drawn_among_its_siblings_from_every_partition(console, page):
    for path in f"alarms/{console.pages['inv-0']['id']}", "key?name=inv-0":
        page.goto(f"{console.url}/{path}")
        assert page.locator(".line.companion[d^=M]").count() == 5
        assert page.locator("#usual").count() == 0
        values, times = readings_in(page.content())
        assert values["output"] == pytest.approx(
            KEYS["inv-0"]["output"][np.int64((times - START) / STEP)], abs=0.1
        )


def test_a_baskets_members_are_drawn_together(console, page):
    page.goto(f"{console.url}/key?name=pair")
    assert texts(page, ".panel .title") == ["left among the other members", "left", "right"]
    assert page.locator(".line.companion[d^=M]").count() == 1
