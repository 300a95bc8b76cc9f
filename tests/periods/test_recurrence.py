"""Rules, calendars as other programs write them, and exchanges' hours."""

import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from dateutil.rrule import rrulestr

from chasm_stream.periods import recurrence
from chasm_stream.periods.period import Period
from chasm_stream.periods.schedule import Schedule
from tests.periods.test_schedule import covered, hours_of

BERLIN = "DTSTART;TZID=Europe/Berlin:20250303T100000\nDTEND;TZID=Europe/Berlin:20250303T110000"
FLOATING, WHOLE_DAY = BERLIN.replace(";TZID=Europe/Berlin", ""), "DTSTART;VALUE=DATE:20250303"
PLANT_ZONE = """BEGIN:VTIMEZONE
TZID:Plant
BEGIN:STANDARD
DTSTART:19700101T000000
TZOFFSETFROM:{0}
TZOFFSETTO:{0}
END:STANDARD
END:VTIMEZONE"""


def text_of(*events, head="VERSION:2.0"):
    body = "".join(f"BEGIN:VEVENT\nUID:{n}\n{event}\nEND:VEVENT\n" for n, event in enumerate(events))
    return f"BEGIN:VCALENDAR\n{head}\n{body}END:VCALENDAR\n"


@pytest.fixture
def calendar(tmp_path):
    def write(*events, **options):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.ics"
        path.write_text(text_of(*events, **options), newline="\r\n", encoding="utf-8")
        return {"calendar": path}

    return write


@pytest.mark.parametrize("seed", range(60))
def test_any_stretch_of_a_rule_is_what_dateutil_gives_by_walking_from_its_start(seed):
    rng = random.Random(seed)
    frequency = rng.choice(["HOURLY", "DAILY", "WEEKLY", "MONTHLY", "YEARLY"])
    days = ["BYDAY=MO,FR,SU", "BYMONTHDAY=1,15,-1", "BYHOUR=3,4,5,6,7", "BYMONTH=1,2,3,4,5,6,12"]
    days += ["BYDAY=2TU,-1FR", "BYDAY=MO,TU,WE;BYSETPOS=-1,2"] * (frequency in ("MONTHLY", "YEARLY"))
    days += ["BYWEEKNO=1,20;BYDAY=MO", "BYYEARDAY=60,-1"] * (frequency == "YEARLY")
    more = rng.sample(["COUNT=300", "WKST=SU", "BYMINUTE=0,30", "UNTIL=20280101T000000"], rng.randrange(2))
    text = ";".join([f"FREQ={frequency}", f"INTERVAL={rng.choice([1, 1, 5])}", *rng.sample(days, 1), *more])
    start = datetime(2023, 1, 1) + timedelta(minutes=rng.randrange(10**6))
    since = start + timedelta(days=rng.randrange(-9, 200))
    until = since + timedelta(days=2000 if frequency in ("MONTHLY", "YEARLY") else 200)
    expected = rrulestr(text, dtstart=start).between(since, until, inc=True)
    assert list(recurrence.Rule(text, start).between(since, until)) == expected, text


@pytest.mark.parametrize(
    ("event", "until", "zone"),
    [
        (BERLIN, "20250305", None),
        (BERLIN, "20250305T100000", None),
        (BERLIN, "20250305T090000Z", None),
        (FLOATING, "20250305", "Europe/Berlin"),
        (FLOATING, "20250305T090000Z", "Europe/Berlin"),
        (WHOLE_DAY, "20250305", None),
        (WHOLE_DAY, "20250304T230000Z", "Europe/Berlin"),
        (WHOLE_DAY, "20250304T183000Z", None),
        (WHOLE_DAY, "20250305T050000Z", None),
        (WHOLE_DAY, "20250306T045959Z", "America/New_York"),
    ],
)
def test_a_rule_ends_with_its_last_occurrence(calendar, event, until, zone):
    written, counted = (calendar(f"{event}\nRRULE:FREQ=DAILY;{end}") for end in (f"UNTIL={until}", "COUNT=3"))
    assert covered(written | {"zone": zone}) == covered(counted | {"zone": zone}) != []


def test_each_file_has_its_own_definition_of_a_zone(calendar, tmp_path):
    event = BERLIN.replace("Europe/Berlin", "Plant")
    east, west = (calendar(event, head=PLANT_ZONE.format(offset)) for offset in ("+0800", "-0500"))
    assert covered([east, west]) == ["03-03T02/03-03T03", "03-03T15/03-03T16"]
    (both := tmp_path / "both.ics").write_bytes(east["calendar"].read_bytes() + west["calendar"].read_bytes())
    with pytest.raises(ValueError, match="defines the time zone 'Plant' in two ways"):
        covered({"calendar": both})


@pytest.mark.parametrize(
    "note", ["SUMMARY:New \n seals", "DESCRIPTION:one\u2028two\x85three", "SUMMARY:a\n  \n b"]
)
def test_folds_and_a_windows_zone_are_read(calendar, note):
    written = calendar(f"{note}\n{FLOATING}", head="X-WR-TIMEZONE:W. Europe Standard Time")
    assert covered(written) == ["03-03T09/03-03T10"]


def test_an_hour_that_the_clocks_skip_comes_after_the_skip(calendar):
    event = BERLIN.replace("0303T10", "0329T02").replace("0303T11", "0329T03")
    rule = {"from": "2025-03-29T02:00", "until": "2025-03-29T03:00", "zone": "Europe/Berlin"}
    days = ["03-29T01/03-29T02", "03-30T01/03-30T02", "03-31T00/03-31T01"]
    assert covered(calendar(f"{event}\nRRULE:FREQ=DAILY;COUNT=3")) == days
    assert covered(rule | {"repeat": "FREQ=DAILY;COUNT=3"}) == days
    assert covered(rule | {"from": "2025-03-30T02:00", "until": "2025-03-30T03:00"}) == days[1:2]


def test_a_time_far_ahead_is_answered_without_the_years_between(calendar, monkeypatch):
    years, days_of = [], recurrence.Rule._days
    schedule = Schedule([Period(calendar(f"{BERLIN}\nRRULE:FREQ=DAILY"))])
    monkeypatch.setattr(recurrence.Rule, "_days", lambda *a: years.append(a[1].year) or days_of(*a))
    times = np.r_[hours_of(2098)[[100, 105]], 2**63 - 1, -(2**63)]
    assert schedule.covers(times, 0, list).tolist() == [False, True, False, False]
    assert [year for year in years if year not in (2097, 2098)] == []


def test_outside_an_exchanges_hours_are_its_nights_holidays_and_breaks():
    spans = covered({"outside": "xnys"})
    assert spans[0] == "01-01T00/01-02T15"
    # Good Friday in summer time, and the early close before Christmas.
    assert {"04-17T20/04-21T14", "12-24T18/12-26T15"} <= set(spans)
    assert "03-04T04/03-04T05" in covered({"outside": "XHKG"})
    # The library knows Shanghai's holidays only for some years, but its weekends go on.
    assert "03-02T07/03-05T02" in covered({"outside": "XSHG"}, year=2040)


def test_the_end_of_a_keys_latest_period_is_known_long_after():
    first = {"from": "2025-01-01T02:00", "until": "2025-01-01T05:00", "keys": "a"}
    schedule, hours = Schedule([Period(first | {"repeat": "yearly"})]), hours_of(2025)
    ends = schedule.latest_ends(hours[[1, 3, 8000, 8000]], lambda at: ["aaab"[i] for i in at])
    assert ends.tolist() == [-(2**63), hours[5], hours[5], -(2**63)]
    assert schedule.accepted_at(hours[:9], list).max() < datetime(1900, 1, 1, tzinfo=UTC).timestamp()


def test_a_period_that_names_no_zone_is_in_the_feeds(calendar):
    plain, hours = {"from": "2025-03-03T10:00", "until": "2025-03-03T11:00"}, hours_of(2025)

    def hour_of(written):
        schedule = Schedule([Period(written)], ZoneInfo("Asia/Tokyo"))
        return int(np.flatnonzero(schedule.covers(hours, 0, list))[0] % 24)

    assert [hour_of(plain), hour_of(calendar(FLOATING))] == [1, 1]
    assert hour_of(plain | {"zone": "UTC"}) == hour_of(calendar(FLOATING, head="X-WR-TIMEZONE:UTC")) == 10
