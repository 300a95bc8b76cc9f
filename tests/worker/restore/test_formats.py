"""State-topic records as each released format has them. They must never be regenerated.

Each fixture holds the first 200 steps of a fleet of three. Those of format 2 may also hold a key that has
only just been admitted, or the fleet's state as it was set aside for other settings.
"""

import base64
import json
from pathlib import Path

import numpy as np
import pytest

from chasm_stream.kafka import records
from tests.support.fleet import Fleet

FIXTURES = sorted(Path(__file__).parent.glob("format-*/*.json"))
_NEVER_EXPIRING = {"key_ttl": 1e10, "replaced_state_ttl": 1e10}
_WIDE = 16


def name_of(path):
    return f"{path.parent.name}/{path.stem}"


def events(fleet, steps, settings):
    """A wide key sees the fleet's two channels through a fixed mixture."""
    plain = fleet.events(steps)
    if settings["profile"] != "wide":
        return plain
    angles = np.arange(_WIDE)
    mixture = np.array([np.cos(angles), np.sin(angles)])
    noise = np.random.default_rng(fleet.step).normal(0, 0.1, (len(plain), _WIDE))
    values = ([event["values"] for _, event in plain] @ mixture + noise).tolist()
    return [(key, event | {"values": row}) for (key, event), row in zip(plain, values, strict=True)]


def fields_of(record_key, record):
    if record_key == records.PROGRESS_KEY:
        fields = records.read_progress(record)._asdict()
        return {name: each.hex() if isinstance(each, bytes) else each for name, each in fields.items()}
    if record_key.startswith(records.START_PREFIX):
        return {"history_end": records.read_start(record)}
    if record_key.startswith(records.REPLACED_PREFIX):
        replaced_at, snapshot = records.read_replaced(record_key, record)
        own_key = records.SNAPSHOT_PREFIX + records.key_of_replaced(record_key)
        return {"replaced_at": replaced_at} | fields_of(own_key, snapshot)
    if not record_key.startswith(records.SNAPSHOT_PREFIX):
        return {"part": bytes(records.read_part(record_key, record)).hex()}
    facts, _ = records.read_snapshot(records.key_of_snapshot(record_key), record)
    return facts._asdict() | {"rejected_as": facts.rejected_as.decode()}


def test_every_profile_of_every_format_has_a_fixture():
    pinned = {(path.parent.name, json.loads(path.read_text())["settings"]["profile"]) for path in FIXTURES}
    formats = [f"format-{number}" for number in range(1, records.FORMAT_VERSION + 1)]
    expected = {(name, profile) for name in formats for profile in ("robust", "paper", "wide")}
    assert pinned == expected - {("format-1", "wide")}


@pytest.mark.parametrize("path", [path for path in FIXTURES if path.parent.name != "format-1"], ids=name_of)
def test_each_field_reads_as_it_was_written(path):
    fixture = json.loads(path.read_text())
    for key, value in fixture["records"].items():
        assert fields_of(key.encode(), base64.b64decode(value)).items() >= fixture["fields"][key].items()


@pytest.mark.parametrize("path", FIXTURES, ids=name_of)
def test_a_worker_opens_them_whole_and_goes_on_to_find_a_change(deployment, path):
    fixture = json.loads(path.read_text())
    deployment.settings |= fixture["settings"] | _NEVER_EXPIRING
    deployment.create_input(1)
    deployment.kafka.create_topic(deployment.state_topic, 1, {"cleanup.policy": "compact"})
    stored = [(key, base64.b64decode(value)) for key, value in fixture["records"].items()]
    deployment.send(stored, deployment.state_topic)

    # The fleet's change comes too soon for a new key to see.
    fleet = Fleet(3, changes=1)
    fleet.delays[:] = 0
    fleet.events(200)
    deployment.send(events(fleet, 90, fixture["settings"]))
    worker = deployment.run_to_end()
    (restored,) = worker.events("partition_restored")
    keys, set_aside = (sum(key.startswith(kind) for key, _ in stored) for kind in ("key/", "replaced/"))
    assert (restored["keys"], restored["revived_keys"], restored["restarted_keys"]) == (keys, set_aside, 0)
    assert not worker.events("progress_rebuilt")
    assert {alarm["key"] for alarm in deployment.alarms() if alarm["index"] >= 220} == set(fleet.names)
