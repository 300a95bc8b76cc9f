"""The report, in Chromium."""

from itertools import count
from pathlib import Path

import numpy as np
import pytest

from chasm_stream import Alarm
from tests.feeds.support import changing_series
from tests.files.conftest import _in_an_empty_folder  # noqa: F401
from tests.files.support import HEADER, detect, rows, text
from tests.support.incidents import plant


@pytest.fixture
def report(browser):
    """Opens the report of some data. It must raise no error and fetch nothing."""
    page, troubles = browser.new_page(viewport={"width": 1300, "height": 1000}), []
    page.on("pageerror", troubles.append)
    page.on("console", troubles.append)
    page.on("request", lambda request: request.url.endswith("/out.html") or troubles.append(request))

    def open_for(data, *options, **more):
        run = detect(data, "--report", "out.html", *options, **more)
        page.goto(Path("out.html").resolve().as_uri())
        return page, run.alarms

    yield open_for
    page.close()
    assert not troubles


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def test_shows_channels_charts_alarms_and_eigenvalues(report):
    page, alarms = report(text())
    first = alarms[0]
    titles = [title.removesuffix(", as a score") for title in texts(page, ".panel .title")]
    assert titles == ["flow", "température", "D² of the spectrum", "Operator", "Covariance", "Level"]
    assert page.locator(".line.threshold").count() == page.locator(".line.statistic").count() == 4
    assert texts(page, "#alarms td.marked") == [alarm["summary"] for alarm in alarms]

    axis = page.locator(".line.channel").first.evaluate(
        "path => (({x, width}) => [x, width])(path.getBBox())"
    )
    band = page.locator(".alarm.chosen rect").evaluate("r => [r.x.baseVal.value, r.width.baseVal.value]")
    span = (np.cumsum(band) - axis[0]) / axis[1] * 499
    assert span == pytest.approx([first["start"]["index"], first["index"]], abs=0.5)

    unit = float(page.locator("#circle .unit").get_attribute("r"))
    for when, values in first["eigenvalues"].items():
        dots = page.locator(f"#circle .{when}").all()
        drawn = [
            complex(float(dot.get_attribute("cx")), -float(dot.get_attribute("cy"))) / unit for dot in dots
        ]
        assert drawn == pytest.approx([complex(value["real"], value["imag"]) for value in values])


def test_dragging_zooms_and_the_pointer_reads_true_values(report):
    page, _ = report(text())
    box = page.locator("#timeline").bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 80)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 80)
    page.mouse.up()
    page.mouse.move(box["x"] + 500, box["y"] + 80)
    time, flow, *_ = texts(page, ".readout")
    (row,) = (row for row in rows("%Y-%m-%d %H:%M:%S") if row[0].removesuffix(" 00:00:00") == time)
    assert float(flow) == pytest.approx(float(row[1]), rel=1e-3, abs=0.2)
    page.click("#whole")
    assert page.locator("#whole").is_disabled()


def test_pages_stand_out_from_routine_alarms(report, monkeypatch):
    to_dict, raised = Alarm.to_dict, count()

    def second_is_a_page(alarm, *arguments):
        severity = "critical" if next(raised) == 1 else "info"
        return to_dict(alarm, *arguments) | {"severity": severity, "rarity": 123_456}

    monkeypatch.setattr(Alarm, "to_dict", second_is_a_page)
    page, alarms = report(text([[*row, key] for row in rows() for key in "abc"], [*HEADER, "key"]))
    assert texts(page, "#alarms .badge") == ["info", "page", *["info"] * (len(alarms) - 2)]
    assert "1 page; the rest are usual" in texts(page, "#totals")[0]
    assert texts(page, "#key option:checked")[0].startswith(f"{alarms[1]['key']} (")
    assert "once in 120,000 observations" in texts(page, "#detail-text")[0]
    assert page.locator(".alarm.critical.chosen").count() == 1
    page.check("#only-pages")
    assert texts(page, "#alarms .badge") == ["page"]


def test_keys_and_names_stay_text(report):
    markup = "</script><img src=x onerror=alert(1)>$x"
    body = [[*row, key] for row in rows() for key in (markup, "<b>")]
    page, _ = report(text(body, ["time", markup, "<!--", "key"]), name="<i>&amp;.csv")
    assert texts(page, "h1") == ["<i>&amp;.csv"]
    assert texts(page, ".panel .title")[:2] == [markup, "<!--"]
    assert set(texts(page, "#alarms td.key")) == {markup, "<b>"}
    assert page.locator("img, b, i").count() == 0


def test_a_long_series_keeps_its_spike_and_has_close_ups_of_alarms(report):
    values = changing_series(2, 40_000)
    values[12_345, 0] = 777
    page, _ = report("a,b\n" + "".join(f"{a},{b}\n" for a, b in values.tolist()))
    assert "777" in texts(page, ".panel text")
    assert "range of 5 observations" in texts(page, "#caption")[0]
    page.click("#zoom")
    assert "range of 5" not in texts(page, "#caption")[0]
    assert Path("out.html").stat().st_size < 1_000_000


def test_a_thousand_keys_can_be_searched_and_their_alarms_paged(report):
    lengths = [500] * 60 + [5] * 940
    body = [[*row, f"pump {key}"] for key, length in enumerate(lengths) for row in rows()[:length]]
    page, alarms = report(text(body, [*HEADER, "key"]))
    assert page.locator("#key option").count() == 1000
    assert page.locator("#alarms tr").count() == 50
    page.click("#next")
    page.locator("#alarms tr").first.click()
    assert texts(page, "#key option:checked")[0].startswith(f"{alarms[50]['key']} (")
    page.fill("#key-search", "pump 999")
    assert texts(page, "#key option") == ["pump 999 (0 alarms)"]
    assert page.locator("#detail").is_hidden()


@pytest.mark.parametrize("options", [[], ["--resample", "1w", "--fields", "flow"]], ids=["few rows", "none"])
def test_too_little_data_says_so(report, options):
    page, _ = report(text(rows()[:5]), *options)
    assert texts(page, "#alarms") == ["No alarms."]
    assert "too short to arm" in texts(page, "#totals")[0]


@pytest.mark.parametrize(
    ("path", "cause"), [("absent/out.html", "folder is missing"), ("pump.csv", "overwrite")]
)
def test_a_bad_destination_is_refused_before_the_work(path, cause):
    run = detect(text(), "--report", path)
    assert (run.status, run.alarms) == (1, [])
    assert cause in run.notes


def test_with_a_budget_it_lists_incidents_and_each_leads_to_its_rarest_page(report):
    events = plant(4, 900, {0: range(700, 760), 1: range(700, 760), 2: range(700, 760), 3: range(850, 900)})
    lines = [f"{e['ts']},{key},{e['values']['flow']},{e['values']['heat']}" for key, e in events]
    page, _ = report("\n".join(["ts,key,flow,heat", *lines]), "--pages", "5/day")
    assert texts(page, "#incident-totals") == ["2 incidents, 2 paged at 5/day."]
    assert texts(page, "#incident-rows .prose")[0].startswith("3 keys named pump-* changed together")
    page.click("#incident-rows tr:has-text('still open')")
    assert texts(page, "#key option:checked")[0].startswith("pump-3")


def test_shades_an_expected_period(report):
    page, _ = report(text(), "--expect", "2024-01-05T04:00/2024-01-09T08:00")
    axis = page.locator(".line.channel").first.evaluate(
        "path => (({x, width}) => [x, width])(path.getBBox())"
    )
    band = page.locator("rect.expected").evaluate("r => [r.x.baseVal.value, r.width.baseVal.value]")
    assert (np.cumsum(band) - axis[0]) / axis[1] * 499 == pytest.approx([100, 200], abs=0.5)
    assert "an expected period" in page.locator("#caption").text_content()
