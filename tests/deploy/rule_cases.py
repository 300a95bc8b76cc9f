"""Situations for the alert rules: what two workers expose each minute, and every alert that must fire."""

from typing import NamedTuple

MINUTES = 100
END = MINUTES - 1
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
        "chasm_keys_expected": 0,
        "chasm_incidents_open": 0,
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
    idle = {"chasm_events_total": 0, "chasm_keys": 0, "chasm_state_bytes": 0, "chasm_incidents_open": None}
    return worker(idle | (changes or {}), **options)


def unreachable(first):
    lost = {name: [*values[:first], *[None] * (MINUTES - first)] for name, values in worker().items()}
    return lost | {"up": [int(minute < first) for minute in range(MINUTES)]}


def incident(first, last, closed_from=None):
    series = {'chasm_incident_keys{incident="i",summary="s"}': lambda m: m if first <= m <= last else None}
    closed = {'chasm_incident_closed{incident="i"}': between(closed_from, last, 1)} if closed_from else {}
    return series | closed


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


CRASH_LOOP = {"up": lambda minute: int(minute < 20 or minute % 6 == 0)}
CRASH_LOOP["chasm_ready"] = lambda minute: CRASH_LOOP["up"](minute) or None

# Each case: worker a, worker b, then the alerts.
CASES = {
    "healthy, with a standby": (worker(), standby()),
    "an hour's incident, which moves to another worker": (
        worker(incident(20, 45) | {PAGES: counting(30, 19, 20)}),
        worker(incident(52, 95, closed_from=80)),
        fires("Incident", 20, 79, incident="i", summary="s"),
    ),
    "an incident that closes before its first scrape": (
        worker(incident(20, 35, closed_from=20)),
        standby(),
        fires("Incident", 20, 21, incident="i", summary="s"),
    ),
    "pages that the budget holds back": (worker({PAGES: counting(30)}), standby()),
    "no worker groups the pages": (
        worker({PAGES: counting(1, 19, 20), "chasm_incidents_open": None}),
        standby(),
        fires("PagesUngrouped", 25, 49),
    ),
    "the market is closed": (
        worker(
            {"chasm_events_total": counting(6000, 0, 20), "chasm_keys_expected": between(20, END, 700, 0)}
        ),
        standby(),
    ),
    "the feed stops while only some keys are expected to": (
        worker({"chasm_events_total": counting(6000, 0, 20), "chasm_keys_expected": 699}),
        standby(),
        fires("FeedSilent", 35),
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
    "regrouping falls behind": (
        worker({LAG: 0, "chasm_regroup_lag_messages": counting(4000, 20)}),
        standby({"chasm_regroup_lag_messages": 0}),
        fires("LagGrowing", 41),
    ),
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
