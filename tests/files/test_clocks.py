"""Times in their many spellings, second times, and summer time."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.files.support import (
    HEADER,
    TIMES,
    VALUES,
    assert_reads_as_the_clean_table,
    assert_takes_back_its_config,
    detect,
    rows,
    text,
)
from tests.files.writers import NAMES, epoch


def apart(clock, date="%d/%m/%Y", names=("Date", "Time")):
    spell = clock if callable(clock) else lambda moment: moment.strftime(clock)
    return text(rows(lambda moment: f"{moment:{date}};{spell(moment)}"), [*names, *NAMES], ";")


def beside(spell, name):
    return text(
        [[*row, spell(moment)] for row, moment in zip(rows(), TIMES, strict=True)], name and [*HEADER, name]
    )


CLOCKS = {
    "dotted clock": apart("%H.%M.%S"),
    "dotted clock and date": apart("%H.%M.%S", "%d.%m.%y"),
    "short dotted clock": apart("%H.%M"),
    "french clock": apart("%Hh%M", names=("Jour", "Heure")),
    "dashed clock": apart("%H-%M-%S"),
    "bare hours": apart(lambda moment: f"{moment.hour}", names=("date", "hour")),
    "hours of am and pm": apart("%I %p"),
    "clock as a number": apart(lambda moment: f"{moment.hour * 100}", "%Y%m%d", ("<DATE>", "<TIME>")),
    "clock with a colon before milliseconds": apart("%H:%M:%S:000"),
    "date and clock without a header": apart("%H.%M.%S").partition("\n")[2],
    "a column for each part": text(rows("%Y,%m,%d,%H"), ["year", "month", "day", "hour", *NAMES]),
    **{
        spelling: text(rows(spelling), separator=";")
        for spelling in (
            "%d/%m/%Y %H.%M.%S",
            "%Y-%m-%d %H.%M",
            "%Y-%m-%d-%H.%M.%S.000000",
            "%Y-%m-%d_%H-%M-%S",
            "%Y_%m_%d_%H_%M_%S",
            "%Y%m%d%H%M%S000",
            "%Y%m%d%H%M%S.000",
            "%Y%m%d %H%M%S000",
            "%Y%m%dT%H%M%S.000Z",
            "%Y%m%d-%H:%M:%S.000",
            "%Y%m%d_%H%M%S",
            "%Y%m%d%H%M",
            "%Y%m%d%H",
            "%Y年%m月%d日 %H時%M分",
            "%d %b %Y %Hh%M",
            "%a %b %d %H:%M:%S UTC %Y",
            "%Y-%m-%d %H:%M:%S +0000 UTC",
        )
    },
    "named zones": text(rows(lambda moment: f"{moment + timedelta(hours=1):%Y-%m-%d %H:%M} CET")),
    "compact milliseconds without a header": text(rows("%Y%m%d%H%M%S000"), None),
    "a second time": beside(lambda moment: str(epoch(moment) * 1000 + moment.day**3), "received"),
    "a second time without a header": beside(lambda moment: f"{epoch(moment) + moment.day / 7}", None),
    "a second, compact time": beside(lambda moment: f"{moment:%Y%m%d}", "batch"),
    "a second time in days": beside(lambda moment: str(epoch(moment) / 86_400 + 25_569), "serial"),
    "elapsed time": beside(lambda moment: str(epoch(moment) - epoch(TIMES[0]) + moment.hour / 50), "elapsed"),
    "seconds since the start, without a header": beside(
        lambda t: str(epoch(t) - epoch(TIMES[0]) + t.hour / 50), None
    ),
    "an epoch last, without a header": text([[a, b, t] for t, a, b in rows(lambda t: str(epoch(t)))], None),
}


@pytest.mark.parametrize("form", CLOCKS)
def test_form(form):
    assert_reads_as_the_clean_table(CLOCKS[form])


@pytest.mark.parametrize("form", ["dotted clock", "bare hours", "a column for each part"])
def test_detect_takes_back_the_config_that_it_printed(form):
    assert_takes_back_its_config(CLOCKS[form])


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    ("zone", "start", "minutes"),
    [
        ("Europe/Berlin", "2024-10-26T22:07", 1),
        ("Europe/London", "2023-10-27T00:00", 15),
        ("America/New_York", "2024-10-25T00:00", 60),
        ("Australia/Sydney", "2024-04-06T00:03", 10),
    ],
)
def test_the_hour_that_comes_twice(zone, start, minutes, newest_first):
    first = datetime.fromisoformat(start).replace(tzinfo=UTC)
    times = [(first + timedelta(minutes=minutes * i)).astimezone(ZoneInfo(zone)) for i in range(len(VALUES))]
    body = [
        [f"{t:%Y-%m-%d %H:%M}", *row[1:], key] for t, row in zip(times, rows(), strict=True) for key in "ab"
    ]
    run = detect(text(body[:: -1 if newest_first else 1], [*HEADER, "sensor"]))
    assert run.says("clocks go back(.|\n)* in 1,000 observations")
    assert [a["index"] for a in run.alarms if a["key"] == "b"] == [a["index"] for a in detect(text()).alarms]
    assert "gap" not in run.notes


def test_times_are_moved_only_until_the_clocks_go_forward():
    hours = [datetime(2023, 10, 1, tzinfo=UTC) + timedelta(hours=i) for i in range(5500)]
    local = [f"{hour.astimezone(ZoneInfo('Europe/Berlin')):%Y-%m-%d %H:%M}" for hour in hours]
    level = np.random.default_rng(0).normal(size=len(hours)) + 50 * (np.arange(len(hours)) > 5400)
    run = detect(text([[t, str(x)] for t, x in zip(local, level, strict=True)], ["time", "x"]))
    assert run.alarms[-1]["time"] == local[run.alarms[-1]["index"]].replace(" ", "T") + ":00Z"
    assert run.says("in 5,500 observations")


def test_a_json_time_may_carry_its_unit():
    def times(spell):
        lines = (f'{{"time": {spell(10 * i)}, "a": {a}, "b": {b}}}\n' for i, (a, b) in enumerate(VALUES))
        return [alarm["time"] for alarm in detect("".join(lines), "--time-unit", "ms", name="p.jsonl").alarms]

    assert times(lambda ms: f'"{ms} ms"') == times(str) != []
