"""Situations for the alert rules: what two workers expose each minute, and every alert that must fire."""

from typing import NamedTuple

MINUTES = 100
END = MINUTES - 1
LAST_ALARM = "chasm_key_last_alarm_timestamp_seconds"
LAST_PAGE = "chasm_key_last_page_timestamp_seconds"
OPEN_PAGE = "chasm_key_open_page_timestamp_seconds"
BUDGET = {"chasm_page_budget_per_week": 5}
PAGES = 'chasm_pages_total{kind="level"}'
STALLED = 'chasm_partition_stalled_seconds{partition="0"}'
LAG = 'chasm_lag_messages{partition="0"}'


def between(first, last, value, otherwise=None):
    return lambda minute: value if first <= minute <= last else otherwise


def counting(rate, first=0, last=END):
    return lambda minute: rate * max(min(minute, last) - first, 0)


def worker(changes=None, first=0, last=END, ready=1):
    """A healthy worker's series, with `changes`. Each is a number or a function of the minute."""
    series = {
        "up": 1,
        "chasm_ready": ready,
        "chasm_events_total": counting(6000, first),
        'chasm_alarms_total{kind="level"}': 0,
        PAGES: 0,
        "chasm_keys_silent": 0,
        'chasm_rejects_total{reason="malformed"}': 0,
        "chasm_input_lost_messages_total": 0,
        "chasm_checkpoint_age_seconds": 59,
        "chasm_keys": 700,
        "chasm_keys_limit": 1000,
        "chasm_state_bytes": 700,
        "chasm_state_limit_bytes": 1000,
    } | (changes or {})
    return {
        name: [
            (at(minute) if callable(at) else at) if first <= minute <= last else None
            for minute in range(MINUTES)
        ]
        for name, at in series.items()
    }


def standby(changes=None, **options):
    return worker(
        {"chasm_events_total": 0, "chasm_keys": 0, "chasm_state_bytes": 0} | (changes or {}), **options
    )


def unreachable(first):
    lost = {name: [*values[:first], *[None] * (MINUTES - first)] for name, values in worker().items()}
    return lost | {"up": [int(minute < first) for minute in range(MINUTES)]}


def alarm(minute, shown_from=None, key="pump-3", until=None):
    series = f'{LAST_ALARM}{{key="{key}",kind="level"}}'
    return {series: between(shown_from or minute, until or minute + 60, minute * 60)}


def page(minute, key="pump-3", channel="flow", **options):
    ((series, at),) = alarm(minute, key=key, **options).items()
    return {series: at, f'{LAST_PAGE}{{key="{key}",kind="level",channel="{channel}"}}': at}


def lasting(minute, ends, key="pump-3"):
    series = f'{OPEN_PAGE}{{key="{key}",kind="level",channel="flow"}}'
    return page(minute, key) | {series: between(minute, ends, minute * 60)}


def incident(first, last, closed_from=None):
    series = {'chasm_incident_keys{incident="i",summary="s"}': lambda m: m if first <= m <= last else None}
    closed = {'chasm_incident_closed{incident="i"}': between(closed_from, last, 1)} if closed_from else {}
    return series | closed | BUDGET


def each(series_of, minutes):
    return {
        name: at for n, minute in enumerate(minutes) for name, at in series_of(minute, key=f"k{n}").items()
    }


def silence(first, last=END, key="pump-3", count=1):
    seconds = {f'chasm_key_silent_seconds{{key="{key}"}}': between(first, last, 600)} if key else {}
    return seconds | {"chasm_keys_silent": between(first, last, count, 0)}


class Fires(NamedTuple):
    alert: str
    first: int
    last: int
    labels: dict


def fires(alert, first, last=END, **labels):
    return Fires(f"Chasm{alert}", first, last, labels)


def change(first, last=None, **labels):
    labels = {"key": "pump-3", "kind": "level", "channel": "flow"} | labels
    return fires("ChangeDetected", first, last or first + 14, **{n: v for n, v in labels.items() if v})


CRASH_LOOP = {"up": lambda minute: int(minute < 20 or minute % 6 == 0)}
CRASH_LOOP["chasm_ready"] = lambda minute: CRASH_LOOP["up"](minute) or None

# Each case: worker a, worker b, then the alerts.
CASES = {
    "healthy, with a standby": (worker(), standby()),
    "a key's first page": (worker(page(20)), standby(), change(20)),
    "its second page": (
        worker({name: lambda m: 1200 + 1800 * (m >= 50) if m >= 20 else None for name in page(20)}),
        standby(),
        change(20),
        change(50),
    ),
    "its second page, in another channel": (
        worker(page(20, until=24) | page(25, channel="heat")),
        standby(),
        change(20),
        change(25, channel="heat"),
    ),
    "routine alarms, however many": (
        worker(each(alarm, [20] * 30) | {'chasm_alarms_total{kind="level"}': counting(30, 19, 20)}),
        standby(),
    ),
    "a routine alarm doesn't hide the page that follows it": (
        worker(page(40) | alarm(20)),
        standby(),
        change(40),
    ),
    "an earlier release's alarm pages, and not again after the upgrade": (
        worker(alarm(20) | {PAGES: None}, last=49),
        worker(page(20, channel="", shown_from=50)),
        change(20, channel=""),
    ),
    "the key moves just after its page was scraped": (
        worker(page(20, until=20)),
        worker(page(20, shown_from=22)),
        change(20),
    ),
    "the key moves long after": (worker(page(20, until=40)), worker(page(20, shown_from=60)), change(20)),
    "the page is first seen after a long restore": (worker(), worker(page(20, shown_from=55)), change(55)),
    "keys beyond the cap": (worker(page(20, "", "")), standby(), change(20, key="", channel="")),
    "19 keys page": (worker(each(page, [20] * 19)), standby(), *(change(20, key=f"k{n}") for n in range(19))),
    "20 keys page before the first scrape": (
        worker(),
        worker(each(page, [20] * 20) | {PAGES: 20}, first=20),
        fires("AlarmStorm", 20, 49),
    ),
    "a storm's stragglers stay in it, and a later page stands alone": (
        worker(each(page, [20] * 20 + [22, 26, 30]) | page(60)),
        standby(),
        fires("AlarmStorm", 20, 49),
        change(60),
    ),
    "a burst of pages": (worker({PAGES: counting(30, 19, 20)}), standby(), fires("AlarmStorm", 20, 49)),
    "a large fleet's usual pages are no storm, but five times as many are": (
        worker({PAGES: lambda minute: minute + 4 * max(minute - 69, 0)}),
        standby(),
        fires("AlarmStorm", 20, 59),
        fires("AlarmStorm", 84),
    ),
    "a page lasts until its fault ends": (worker(lasting(20, 70)), standby(), change(20, 75)),
    "a storm's lasting faults don't page after it, and an earlier page outlasts it": (
        worker(each(lambda minute, key: lasting(minute, 90, key), [30] * 20) | lasting(10, 80)),
        standby(),
        change(10, 85),
        fires("AlarmStorm", 30, 59),
    ),
    "an hour's incident, which moves to another worker": (
        worker(incident(20, 45) | each(page, [20] * 30)),
        worker(incident(52, 95, closed_from=80)),
        fires("Incident", 20, 79, incident="i", summary="s"),
    ),
    "a key pages on a worker that has no budget yet": (worker(page(20)), worker(BUDGET), change(20)),
    "an incident that closes before its first scrape": (
        worker(incident(20, 35, closed_from=20) | page(20)),
        standby(BUDGET),
        fires("Incident", 20, 21, incident="i", summary="s"),
    ),
    "a key falls silent, moves and returns": (
        worker(silence(20, 39)),
        worker(silence(41, 59)),
        fires("KeySilent", 25, 61, key="pump-3"),
    ),
    "a key is silent for a moment": (worker(silence(20, 21)), standby()),
    "a silent key has no series": (worker(silence(20, key=None)), standby(), fires("KeySilent", 25)),
    "many keys fall silent": (
        worker(each(silence, [20] * 20 + [22, 30]) | silence(20, key=None, count=20)),
        standby(),
        fires("ManyKeysSilent", 23),
    ),
    "a key falls silent beside many that have long been": (
        worker(each(silence, [0] * 20) | silence(0, key=None, count=20)),
        worker(silence(85)),
        fires("ManyKeysSilent", 3),
        fires("KeySilent", 90, key="pump-3"),
    ),
    "a partition stalls": (
        worker({STALLED: counting(60, 20)}),
        standby(),
        fires("PartitionStalled", 26, partition="0"),
    ),
    "the feed stops": (
        worker({"chasm_events_total": counting(6000, 0, 20)} | silence(22, count=700)),
        standby(),
        fires("FeedSilent", 35),
    ),
    "the feed pauses": (worker({"chasm_events_total": lambda minute: (minute + 6) // 12}), standby()),
    "lag grows": (worker({LAG: counting(4000, 20)}), standby(), fires("LagGrowing", 41)),
    "a backlog drains": (worker({LAG: lambda minute: (minute >= 20) * (END - minute) * 10**5}), standby()),
    "lag comes in bursts": (worker({LAG: lambda minute: minute % 4 * 10**6}), standby()),
    "a small lag drifts up": (worker({LAG: counting(20)}), standby()),
    "checkpoints stop": (
        worker({"chasm_checkpoint_age_seconds": counting(60, 20)}),
        standby(),
        fires("CheckpointStale", 41, instance="a"),
    ),
    "one checkpoint is slow": (worker({"chasm_checkpoint_age_seconds": between(20, 30, 900, 59)}), standby()),
    "rejects rise": (
        worker({'chasm_rejects_total{reason="malformed"}': counting(600, 20)}),
        standby(),
        fires("RejectsRising", 31, reason="malformed"),
    ),
    "rejects trickle": (worker({'chasm_rejects_total{reason="malformed"}': counting(30)}), standby()),
    "max_keys and max_state_bytes are near": (
        worker({"chasm_keys": between(20, END, 850, 700)}),
        worker({"chasm_state_bytes": between(30, END, 850, 700)}),
        fires("KeyLimitNear", 35, instance="a"),
        fires("KeyLimitNear", 45, instance="b"),
    ),
    "a worker holds another's keys for a while": (
        worker({"chasm_keys": between(20, 30, 1400, 700)}),
        standby(),
    ),
    "a new worker finds input gone": (
        worker(),
        worker({"chasm_input_lost_messages_total": 500}, first=20),
        fires("InputLost", 20, 34),
    ),
    "a rolling update with a five-minute restore": (
        worker(last=22),
        worker(first=20, ready=between(20, 24, 0, 1)),
    ),
    "one worker is unreachable": (worker(), unreachable(20), fires("WorkerDown", 32, instance="b")),
    "one worker never ends its restore": (
        worker(),
        worker(ready=between(20, END, 0, 1)),
        fires("WorkerDown", 32, instance="b"),
    ),
    "Kafka is down": (
        worker(
            {"chasm_events_total": counting(6000, 0, 20), "chasm_checkpoint_age_seconds": counting(60, 20)},
            ready=between(20, END, 0, 1),
        ),
        standby(ready=between(20, END, 0, 1)),
        fires("AllWorkersDown", 27),
    ),
    "the workers crash in a loop": (worker(CRASH_LOOP), worker(CRASH_LOOP), fires("AllWorkersDown", 27)),
    "scaled to zero": (worker(last=19), standby(last=19), fires("AllWorkersDown", 25)),
}
