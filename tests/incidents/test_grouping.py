"""The grouping and the budget, on notices that are made up."""

import random

import orjson
import pytest

from chasm_stream.detector.alarm import BREACH_RARITY
from chasm_stream.incidents import saving
from chasm_stream.incidents.backtest import group, last_states
from chasm_stream.incidents.grouping import Grouping
from chasm_stream.incidents.notice import Notice
from chasm_stream.incidents.ordering import Backlog
from tests.support.incidents import SCHEMA

SECOND = 10**9
ROW, HOUR, WEEK = 300 * SECOND, 3600 * SECOND, 7 * 86400 * SECOND
ROWS_A_WEEK = WEEK // ROW


def page(key, time, rarity=13_000.0, what="page", symptom="flow rose"):
    alarm_id = f"{random.Random(f'{key} {time}').getrandbits(128):032x}"
    return Notice(
        time,
        key,
        time // ROW,
        what,
        rarity,
        alarm_id,
        time - ROW,
        ROW,
        symptom,
        "flow rose to 9",
        symptom.split()[0],
    )


def end(key, time):
    return Notice(time, key, time // ROW, "end")


def fault(key, time, rarity=13_000.0):
    return [page(key, time, rarity), end(key, time + 4 * HOUR)]


def usual(seed, a_week=40, weeks=10):
    """What is n times as rare comes 1/n as often."""
    rng = random.Random(seed)
    times = sorted(rng.randrange(weeks * ROWS_A_WEEK) * ROW for _ in range(a_week * weeks))
    return [n for i, time in enumerate(times) for n in fault(f"usual-{i}", time, 12_000 // rng.random())]


def incidents(notices, a_week=1):
    return last_states(group(notices, a_week * SECOND / WEEK))


def of(key, found):
    (incident,) = (incident for incident in found if key in incident["keys"])
    return incident


@pytest.mark.parametrize("budget", [1, 10])
@pytest.mark.parametrize("rate", [40, 400])
def test_pages_keep_near_the_budget_whatever_the_fleets_rate(budget, rate):
    found = [its for seed in range(3) for its in incidents(usual(seed, rate), budget)]
    paged = sum(its["paged"] and its["opened"] >= "1970-01-15" for its in found)
    assert 0.6 < paged / (3 * 8 * budget) < 1.8


def test_the_budget_is_no_cap():
    grave = [n for i in range(30) for n in fault(f"grave-{i}", 5 * WEEK + 2 * i * HOUR + ROW, 1e9)]
    found = incidents(usual(1) + grave)
    assert all(of(f"grave-{i}", found)["paged"] for i in range(30))


def test_a_shock_is_one_incident_and_a_fault_meanwhile_is_its_own():
    rng, time = random.Random(0), 6 * WEEK
    shock = [n for i in range(60) for n in fault(f"hall-2/pump-{i}", time + rng.choice([0, 1, 1, 7]) * ROW)]
    found = incidents(usual(2) + shock + fault("alone", time + 3 * HOUR, 1e8))
    together, alone = of("hall-2/pump-0", found), of("alone", found)
    assert (together["key_count"], together["paged"], together["status"]) == (60, True, "closed")
    assert together["summary"].startswith("60 keys named hall-2/pump-* changed together: flow rose in all.")
    assert (alone["key_count"], alone["paged"], alone["summary"]) == (1, True, "alone: flow rose to 9")


@pytest.mark.parametrize(("rate", "count"), [(2, 1), (5000, 2)])
def test_what_counts_as_together_depends_on_the_usual_rate(rate, count):
    weeks = 1 if rate > 100 else 10
    time = weeks * WEEK + 9 * HOUR
    found = incidents(usual(3, rate, weeks) + fault("a", time) + fault("b", time))
    assert len({of(key, found)["id"] for key in "ab"}) == count


def test_chance_pages_of_a_large_fleet_are_seldom_grouped():
    found = incidents(usual(4, 16_000, 1))
    late = [its["key_count"] for its in found if its["opened"] >= "1970-01-03"]
    assert len(late) > 0.9 * sum(late)


@pytest.mark.parametrize("what", ["escalation", "update"])
def test_an_incident_below_the_bar_is_recorded_and_pages_when_it_grows_worse(what):
    time = 11 * WEEK
    worse = page("a", time + HOUR, 1e8, what)._replace(**{"alarm_id": ""} if what == "update" else {})
    records = [r for r in group([*usual(5), page("a", time), worse], SECOND / WEEK) if r["keys"] == ["a"]]
    assert [(r["paged"], r["status"]) for r in records] == [(False, "open"), (True, "open")]
    assert len(records[1]["alarms"]) == 1 + (what == "escalation")


def test_it_closes_with_its_last_fault():
    notices = [page(key, WEEK) for key in "abc"] + [end("a", WEEK + HOUR), end("b", WEEK + 2 * HOUR)]
    assert [its["closed"] for its in incidents(notices)] == [None]
    assert [its["closed"] for its in incidents([*notices, end("c", WEEK + 3 * HOUR)])] == [
        "1970-01-08T03:00:00Z"
    ]


def test_a_key_with_a_wrong_clock_closes_its_incident_and_spares_the_history():
    grouping, backlog = Grouping(SECOND / WEEK), Backlog()
    for notice in usual(6):
        backlog.add(notice)
    for moment in backlog.moments():
        grouping.take([notice for notice, _ in moment])
    now = grouping.last_time
    bar = grouping.bar(now)
    grouping.take([page("wrong", 5000 * WEEK)])
    assert grouping.bar(now) == bar > 50_000
    assert incidents([page("wrong", 5000 * WEEK), end("wrong", WEEK)])[0]["status"] == "closed"


@pytest.mark.parametrize("name", ["k", "\x01" * 1000, "é" * 16_000])
def test_a_storm_gives_few_and_small_records(name):
    count = 5000 if name == "k" else 150
    storm = [page(f"{i}{name}", WEEK + i * 60 * SECOND // count) for i in range(count)]
    records = list(group(storm, SECOND / WEEK))
    assert {record["id"] for record in records} == {records[0]["id"]}
    assert records[-1]["key_count"] == count
    assert len(records) < 40
    assert max(len(orjson.dumps(record)) for record in records) < 64_000
    SCHEMA.validate(records[-1])


@pytest.mark.parametrize("seed", range(3))
def test_saving_and_restoring_at_any_moment_changes_nothing(seed):
    rng = random.Random(seed)
    shock = [n for i in range(120) for n in fault(f"shocked-{i}", WEEK + rng.randrange(9) * ROW)]
    shock += dips("flapping", WEEK, 12)
    shock += [page("worse", WEEK), page("worse", WEEK + HOUR, 1e9, "escalation"), end("worse", 2 * WEEK)]
    notices, backlog, stored, records = usual(seed, 60, 3) + shock, Backlog(), {}, []
    for notice in notices:
        backlog.add(notice)
    grouping = Grouping(SECOND / WEEK)
    for moment in backlog.moments():
        records += grouping.take([notice for notice, _ in moment])
        if rng.random() < 0.3:
            stored |= {
                name: orjson.loads(orjson.dumps(part)) for name, part in saving.changed_parts(grouping)
            }
            stored = {name: part for name, part in stored.items() if part is not None}
            grouping = saving.restored(orjson.loads(orjson.dumps(stored)), SECOND / WEEK)
    assert records + grouping.flush() == list(group(notices, SECOND / WEEK))
    assert not grouping.faults.items


def dips(key, first, count, every=HOUR):
    starts = range(first, first + count * every, every)
    return [n for time in starts for n in (page(key, time), end(key, time + 2 * ROW))]


def test_without_a_budget_every_incident_pages():
    found = incidents(usual(7), a_week=0)
    assert len(found) > 300
    assert all(its["paged"] for its in found)


@pytest.mark.parametrize("every", [HOUR // 2, HOUR, 6 * HOUR])
def test_a_fault_that_flaps_is_held_open_and_closes_when_it_stays_away(every):
    notices = dips("a", WEEK, 12, every)
    first, held = incidents(notices, a_week=0)
    assert (first["status"], held["status"], held["ongoing"]) == ("closed", "open", 0)
    assert (len(held["alarms"]), held["key_count"], held["rarity"]) == (11, 1, first["rarity"])
    last_end = notices[-1].time
    assert last_states(group(notices, 0, last_end + 2 * every))[-1]["status"] == "open"
    assert last_states(group(notices, 0, last_end + 6 * every))[-1]["status"] == "closed"


def test_a_held_incident_hides_neither_another_channel_nor_a_far_worse_return():
    notices, later = dips("a", WEEK, 3), WEEK + 3 * HOUR
    other = incidents([*notices, page("a", later, symptom="heat rose")], a_week=0)
    worse = incidents([*notices, page("a", later, 1e9)], a_week=0)
    assert [(its["paged"], its["escalates"]) for its in other[2:]] == [(True, None)]
    assert [(its["paged"], its["escalates"]) for its in worse[2:]] == [(True, worse[1]["id"])]


def test_keys_that_become_much_worse_open_one_incident_that_escalates_the_paged_one():
    notices = [page(key, WEEK) for key in "abcde"] + [page("e", WEEK + ROW, 1e8, "escalation")]
    notices += [page(key, WEEK + 8 * HOUR, 1e8, "escalation") for key in "ab"]
    first, second = incidents(notices, a_week=5)
    assert (second["escalates"], second["keys"], second["paged"]) == (first["id"], ["a", "b"], True)
    assert (first["ongoing"], second["ongoing"]) == (5, 2)
    first, second = incidents(notices + [end(key, WEEK + 9 * HOUR) for key in "abcd"], a_week=5)
    assert (first["status"], first["ongoing"], second["status"]) == ("open", 1, "closed")
    assert first["summary"] == "1 of 5 keys is still at fault. The rarest is e: flow rose to 9"
    assert first["ongoing_keys"] == ["e"]


def test_calm_months_lower_the_bar_and_a_backfill_leaves_it_alone():
    grave = [n for i in range(200) for n in fault(f"grave-{i}", 60 * WEEK + 7 * i * HOUR, 1e9 + i)]
    assert of("a", incidents(grave + fault("a", 90 * WEEK, 1e5)))["paged"]
    grouping = Grouping(SECOND / WEEK)
    for notice in sorted(usual(8)):
        grouping.take([notice._replace(time=notice.time + 110 * WEEK)])
    bar = grouping.bar(120 * WEEK)
    for notice in sorted(grave):
        grouping.take([notice])
    assert grouping.bar(120 * WEEK) == bar


def test_an_incident_in_the_topics_history_pages_only_if_it_outlasts_it():
    history = [n._replace(is_history=True) for n in (*fault("over", WEEK), page("lasting", 2 * WEEK))]
    assert [its["paged"] for its in incidents(history, a_week=0)] == [False, False]
    found = incidents([*history, Notice(3 * WEEK, "lasting", 0, "heard")], a_week=0)
    assert [its["paged"] for its in found] == [False, True]


def test_a_silent_key_leaves_its_incident_and_opens_another_if_it_comes_back_at_fault():
    notices = [page("a", WEEK), Notice(WEEK + HOUR, "a", 0, "heard"), Notice(2 * WEEK, "a", 0, "silent")]
    (only,) = incidents(notices, a_week=0)
    assert (only["status"], only["outcomes"]) == ("closed", {"silent": 1})
    _, again = incidents([*notices, Notice(3 * WEEK, "a", 0, "heard")], a_week=0)
    assert (again["paged"], again["ongoing"], again["summary"]) == (True, 1, "a: flow rose to 9")


def test_pages_that_no_alarm_ends_are_grouped_and_close_by_themselves():
    storm = [page(f"k{i}", WEEK + i % 2 * ROW)._replace(lasts=False) for i in range(30)]
    (only,) = last_states(group(storm, 0, 2 * WEEK))
    assert (only["key_count"], only["paged"], only["status"]) == (30, True, "closed")


def test_the_state_of_format_3_goes_on():
    incident = {"id": "a" * 32, "prefix": "k", "is_crowd": False, "paged": True, "closed": None, "lead": "x"}
    incident |= dict.fromkeys(["opened", "latest", "first_began", "last_began", "joined"], WEEK)
    incident |= {"key_count": 1, "ongoing": 1, "rarity": 9.0, "keys": [[-9.0, "k"]], "symptoms": {}}
    parts = {
        f"incident/{'a' * 32}": incident | {"alarms": [[-9.0, "k", 7, "b" * 32]]},
        "fault/k": ["a" * 32, 9.0, "b" * 32],
        "fleet": [float(HOUR), WEEK, {}, {}],
    }
    (record,) = saving.restored(parts, SECOND / WEEK).take([end("k", 2 * WEEK)])
    assert (record["id"], record["status"], record["paged"]) == ("a" * 32, "closed", True)


def test_breaches_of_limits_always_page_and_leave_the_bar_where_it_was():
    breaches = [
        n for day in range(70) for n in fault(f"peg-{day}", day * 24 * HOUR + 7 * HOUR, BREACH_RARITY)
    ]
    found = incidents([*usual(1, a_week=4), *breaches])
    assert all(of(f"peg-{day}", found)["paged"] for day in range(70))
    grave = fault("grave", 10 * WEEK + 24 * HOUR, 1e9)
    assert of("grave", incidents([*usual(1, a_week=4), *breaches, *grave]))["paged"]
