import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import yaml
from pydantic import TypeAdapter

from chasm_stream.periods.added import KEPT_SECONDS, Added, InForce, Requests
from chasm_stream.periods.period import Period, Periods
from chasm_stream.periods.schedule import Schedule

HOUR = 3600 * 10**9
SIXTY = ",".join(map(str, range(60)))
PERIODS = TypeAdapter(Periods)
CALENDAR = """BEGIN:VCALENDAR
VERSION:2.0
X-WR-TIMEZONE:America/New_York
BEGIN:VEVENT
UID:1
SUMMARY:Día de Año Nuevo
DTSTART;VALUE=DATE:20200101
RRULE:FREQ=YEARLY
END:VEVENT
BEGIN:VEVENT
UID:2
SUMMARY:Patching
DTSTART;TZID=W. Europe Standard Time:20250323T100000
DTEND;TZID=W. Europe Standard Time:20250323T120000
RRULE:FREQ=WEEKLY;
 COUNT=3
EXDATE;TZID=W. Europe Standard Time:20250330T100000
END:VEVENT
BEGIN:VEVENT
UID:3
DTSTART:20250601T000000Z
DURATION:PT5H
STATUS:CANCELLED
END:VEVENT
END:VCALENDAR
"""


def hours_of(year):
    return (
        np.arange(f"{year}", f"{year + 1}", dtype="datetime64[h]").astype("datetime64[ns]").astype(np.int64)
    )


def covered(given, key="k", year=2025):
    """The spans of the year, to the hour."""
    periods, hours = PERIODS.validate_python(given), hours_of(year)
    assert PERIODS.validate_json(PERIODS.dump_json(periods)) == periods
    inside = Schedule(periods).covers(hours, 0, lambda indices: [key] * len(indices))
    edges = hours[0] + HOUR * np.flatnonzero(np.diff(inside, prepend=False, append=False))
    return [
        f"{start}"[5:13] + "/" + f"{end}"[5:13]
        for start, end in edges.astype("datetime64[ns]").reshape(-1, 2)
    ]


@pytest.mark.parametrize(
    "given",
    [
        "2025-12-24T00:00Z/2025-12-27T00:00Z",
        "2025-12-24/2025-12-26, 2025-12-25 01:00+01:00/2025-12-27",
        "[{from: 2025-12-24, until: 2025-12-27}]",
        yaml.safe_load(
            "{from: 2025-12-24T01:00:00, until: 2025-12-27 01:00, zone: Europe/Berlin, keys: [7, k*]}"
        ),
    ],
)
def test_a_period_can_be_written_in_several_ways(given):
    assert covered(given) == ["12-24T00/12-27T00"]


def test_patterns_choose_keys():
    given = {"keys": "pump-*", "from": "2025-01-01", "until": "2025-01-02"}
    assert (covered(given, "pump-\n7"), covered(given, "a-pump-7")) == (["01-01T00/01-02T00"], [])


def test_a_period_comes_again_on_the_local_clock():
    given = {"from": "2024-01-01T12:00", "until": "2024-01-01T15:00", "zone": "Europe/Berlin"}
    spans = covered(given | {"repeat": "monthly"})
    assert (len(spans), spans[2], spans[3]) == (12, "03-01T11/03-01T14", "04-01T10/04-01T13")
    for end in "20250201", "20250201T110000Z":
        assert covered(given | {"repeat": f"RRULE:FREQ=MONTHLY;UNTIL={end}"}) == spans[:2]


@pytest.mark.parametrize("seed", range(5))
def test_what_is_covered_doesnt_depend_on_the_order_of_asking(seed, tmp_path):
    (tmp_path / "c.ics").write_text(CALENDAR)
    rule = {"from": "2024-12-31T22:00", "until": "2025-01-01T03:00", "repeat": "FREQ=DAILY;INTERVAL=5"}
    periods = PERIODS.validate_python([rule | {"zone": "Asia/Tokyo"}, {"calendar": tmp_path / "c.ics"}])
    hours, rng = np.concatenate([hours_of(year) for year in range(2023, 2029)]), np.random.default_rng(seed)
    whole, schedule = Schedule(periods).covers(hours, HOUR, list), Schedule(periods)
    for piece in rng.permutation(np.arange(len(hours)).reshape(-1, 48))[:200]:
        assert (schedule.covers(hours[piece], HOUR, list) == whole[piece]).all()


def test_an_interval_that_overlaps_a_period_is_covered():
    schedule = Schedule(PERIODS.validate_python("2025-01-01T01:30/2025-01-01T03:00"))
    assert schedule.covers(hours_of(2025)[:4], HOUR, list).tolist() == [False, True, True, False]


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-8", "\n\n"), ("cp1252", "\n")])
def test_a_calendar_gives_its_events(tmp_path, encoding, end):
    (path := tmp_path / "plant.ics").write_bytes(CALENDAR.replace("\n", end).encode(encoding))
    assert covered({"calendar": path}) == ["01-01T05/01-02T05", "03-23T09/03-23T11", "04-06T08/04-06T10"]
    assert covered({"calendar": path, "zone": "UTC"}, year=2031) == ["01-01T00/01-02T00"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (CALENDAR, "", "doesn't start with BEGIN:VCALENDAR"),
        ("END:VCALENDAR", "", "cut short"),
        ("VEVENT", "VTODO", "has no events"),
        ("W. Europe Standard Time", "Plant", "'Patching': its time zone 'Plant' is not known"),
        ("20250323T120000", "20250323T080000", "'Patching': it ends before it starts"),
        ("20200101", "2020-13-01", "Nuevo"),
        ("DTSTART;VALUE=DATE:20200101\n", "", "no DTSTART"),
        ("20200101", "99991231", "outside the years"),
        ("DURATION:PT5H", "DURATION:-PT5H", "ends before it starts"),
        ("DURATION:PT5H", "DTSTART:20250602T000000Z", "DTSTART twice"),
        ("FREQ=YEARLY", "FREQ=MONTHLY;BYDAY=9MO", "never comes"),
        ("YEARLY", "MINUTELY", "too often"),
        ("FREQ=YEARLY", "FREQ=OFTEN", "Nuevo"),
    ],
)
def test_a_wrong_calendar_is_refused(tmp_path, old, new, message):
    (path := tmp_path / "plant.ics").write_text(CALENDAR.replace(old, new))
    with pytest.raises(ValueError, match=f"plant.ics can't be used.*{re.escape(message)}"):
        PERIODS.validate_python({"calendar": path})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("2025-01-02/2025-01-01", "ends before it starts"),
        ("2025-01-02/2025-01-02", "ends as it starts"),
        ("2025-01-02", "as FROM/UNTIL"),
        ("today/tomorrow", "'today' is not an ISO 8601 time"),
        ("0001-01-01/2025-01-01", "outside the years"),
        ({"from": "2025-01-01"}, "has no until"),
        ({"outside": "XNSY"}, "did you mean"),
        ({"form": "2025-01-01"}, "did you mean from"),
        ({"calendar": "absent.ics"}, "can't read the calendar absent.ics"),
        ({"calendar": "absent.ics", "repeat": "daily"}, "either a calendar"),
        *(
            ({"from": "2025-01-01", "until": "2025-01-02"} | more, message)
            for more, message in (
                ({"zone": "Berlin"}, "not a time zone"),
                ({"keys": []}, "give a pattern"),
                ({"repeat": "often"}, "can't be read"),
                ({"repeat": "FREQ=DAILY;INTERVAL=0"}, "too often"),
                ({"accept": "no"}, "true or false"),
                ({"outside": "XNYS"}, "either a calendar, or outside"),
                ({"repeat": "FREQ=HOURLY;BYDAY=SA;BYSETPOS=2"}, "never comes"),
                ({"repeat": "FREQ=DAILY;BYMONTH=2;BYMONTHDAY=30"}, "never comes"),
                ({"repeat": "FREQ=MONTHLY;BYDAY=9MO"}, "never comes"),
                ({"repeat": "FREQ=DAILY;BYHOUR=24"}, "can't be read"),
                ({"repeat": "FREQ=HOURLY;COUNT=999999999"}, "COUNT above"),
                ({"repeat": f"FREQ=DAILY;BYMINUTE={SIXTY};BYSECOND={SIXTY}"}, "too often"),
                ({"repeat": "FREQ=DAILY;UNTIL=20240101"}, "never comes"),
            )
        ),
    ],
)
def test_a_wrong_period_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        PERIODS.validate_python(given)


def test_an_added_period_holds_between_the_offsets_at_which_it_was_taken_up_and_dropped():
    start = datetime(2025, 1, 1, tzinfo=UTC)
    now, requests, held = start.timestamp(), Requests(), InForce()

    def offsets_covered(saved, epoch=0):
        times = np.full(30, hours_of(2025)[0])
        return np.flatnonzero(InForce(saved, epoch).covers(times, 0, list, lambda at: at)).tolist()

    assert requests.take(Requests.to_add(Added("a", Period.of([start, start + timedelta(hours=1)]), now)))
    assert not any(map(requests.take, (b"", b"[]", b'{"expect": {"id": 1}}', b'{"unexpect": []}')))
    held.follow(requests, 10, 0, now)
    lasting = InForce(held.saved)
    assert offsets_covered(held.saved, epoch=1) == list(range(30))
    requests.take(Requests.to_remove("a"))
    held.follow(requests, 20, 15, now)
    assert (offsets_covered(held.saved), held.current) == (list(range(10, 20)), {})
    held.follow(requests, 25, 20, now)
    assert not held.saved
    lasting.follow(Requests(), 20, 20, now + KEPT_SECONDS + 3601)
    assert not lasting.saved
