"""The report, in Chromium."""

import json
from itertools import count
from pathlib import Path

import numpy as np
import pytest

from chasm_stream import Alarm
from tests.feeds.support import changing_series
from tests.files.conftest import _in_an_empty_folder  # noqa: F401
from tests.files.support import HEADER, detect, rows, text
from tests.support import relations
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
    assert "1 page; the rest did not page" in texts(page, "#totals")[0]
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
    assert texts(page, "#incident-rows .sentence")[0].startswith("3 keys named pump-* changed together")
    page.click("#incident-rows td:text('still open')")
    assert texts(page, "#key option:checked")[0].startswith("pump-3")


def test_shades_an_expected_period(report):
    page, _ = report(text(), "--expect", "2024-01-05T04:00/2024-01-09T08:00")
    axis = page.locator(".line.channel").first.evaluate(
        "path => (({x, width}) => [x, width])(path.getBBox())"
    )
    band = page.locator("rect.expected").evaluate("r => [r.x.baseVal.value, r.width.baseVal.value]")
    assert (np.cumsum(band) - axis[0]) / axis[1] * 499 == pytest.approx([100, 200], abs=0.5)
    assert "an expected period" in page.locator("#caption").text_content()


def table_of(keys, step=60):
    """`keys` maps a name to its channels' readings, by name."""
    names = list(next(iter(keys.values())))
    lines = sorted(
        (1_700_000_000 + step * index, key, ",".join(f"{value:.4f}" for value in row))
        for key, channels in keys.items()
        for index, row in enumerate(zip(*channels.values(), strict=True))
    )
    return "\n".join([",".join(["time", "key", *names]), *(",".join(map(str, line)) for line in lines)])


def noise(seed, rows, *faults):
    """Each fault is its first row, its last and its size."""
    values = np.random.default_rng(seed).normal(size=rows)
    for first, last, size in faults:
        values[first:last] += size
    return values


def test_each_alarm_of_a_wide_key_draws_its_own_channels(report):
    faults = {f"c{n}": (700 + 150 * (n - 5), 760 + 150 * (n - 5), 30) for n in range(5, 20)}
    channels = {f"c{n}": noise(n, 3200, *filter(None, [faults.get(f"c{n}")])) for n in range(20)}
    page, alarms = report(table_of({"wide": channels}))
    assert {alarm["channels"][0]["name"] for alarm in alarms} >= faults.keys()
    for row, alarm in zip(page.locator("#alarms tr").all(), alarms[:50], strict=True):
        row.dispatch_event("click")
        assert texts(page, ".panel .title")[0] == alarm["channels"][0]["name"]
        assert page.locator(".line.channel").count() == 12


def test_a_zoom_holds_the_change_and_what_came_before_even_for_a_faults_end(report):
    page, alarms = report(table_of({"a": {"flow": noise(1, 40_000, (30_000, 30_600, 12))}}))
    assert any(alarm["ends"] for alarm in alarms)
    for row, alarm in zip(page.locator("#alarms tr").all(), alarms, strict=True):
        row.click()
        page.click("#zoom")
        first, last = page.evaluate("state.range")
        start = next((its for its in alarms if its["id"] == alarm["ends"]), alarm)["start"]["index"]
        assert first <= max(start - max(alarm["index"] - start, 150), 0) < alarm["index"] <= last


def test_on_a_phone_it_names_an_incidents_keys_keeps_sentences_in_view_and_keeps_the_focus(report):
    names = [f"region-eu-west/site-0042/line-7/cabinet-12/meter-{number}" for number in range(8)]
    page, _ = report(
        table_of({name: {"volts": noise(n, 1000, (700, 760, 30))} for n, name in enumerate(names)})
    )
    page.set_viewport_size({"width": 360, "height": 700})
    page.click("text=and 2 more keys")
    assert sorted(texts(page, ".keys button")) == names
    page.click(f".keys button:text('{names[5]}')")
    assert texts(page, "#key-name") == [names[5]]
    assert "meter-5 (" in texts(page, "#key option:checked")[0]
    assert texts(page, "#end")[0].startswith("Outcome: recovered at 2023-11-15")
    for sentence in page.locator("td.marked, .sentence").all():
        box = sentence.bounding_box()
        assert 0 <= box["x"] < box["x"] + box["width"] <= 360

    page.locator("#alarms tr").nth(2).focus()
    page.keyboard.press("Enter")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert page.locator("#alarms tr").nth(3).evaluate("row => row.matches('.chosen:focus')")


def test_an_alarm_that_min_change_held_back_is_not_called_usual(report):
    page, alarms = report(
        table_of({"a": {"flow": noise(0, 1000, (700, 1000, 30))}}), "--min-change", "flow=100"
    )
    held = next(n for n, alarm in enumerate(alarms) if "min_change" in alarm["summary"])
    page.locator("#alarms tr").nth(held).click()
    assert "usual" not in texts(page, "#totals")[0]
    assert "min_change" in texts(page, "#detail-summary")[0]


def test_draws_bands_limits_drivers_siblings_baskets_and_labels(report):
    keys, times = relations.readings(), relations.START + relations.STEP * np.arange(relations.ROWS)
    lines = (
        json.dumps({"key": key, "ts": time, "values": {name: its[row] for name, its in channels.items()}})
        for row, time in enumerate(times.tolist())
        for key, channels in keys.items()
    )
    Path("settings.json").write_text(json.dumps(relations.SETTINGS))
    Path("labels.csv").write_text(f"key,from,until\nturbine,{times[2000]},{times[2300]}\n")
    page, _ = report(
        "\n".join(lines), "--config", "settings.json", "--labels", "labels.csv", name="all.jsonl"
    )

    def counts(key, *selectors):
        page.fill("#key-search", key)
        return [page.locator(selector).count() for selector in selectors]

    assert counts("turbine", ".band", ".curve", ".label", ".line.companion") == [1, 1, 1, 0]
    assert texts(page, ".panel .title")[:2] == ["power", "wind (a driver)"]
    assert page.locator(".label").evaluate(
        "label => [label.x.baseVal.value, label.x.baseVal.value + label.width.baseVal.value]"
        ".map((x) => timeline.indexAt(x))"
    ) == pytest.approx([2000, 2300], abs=1)
    assert 100 < page.get_attribute(".dots.faulty", "d").count("M") < 400
    assert counts("peg", ".line.limit", ".band", ".label") == [2, 0, 0]
    assert counts("inv-0", ".line.companion", ".band") == [5, 1]
    assert counts("pair", ".line.companion") == [1]
