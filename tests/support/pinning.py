"""python -m tests.support.pinning: write the fixtures of a state format that has not been released."""

import base64
import json
import sys
import tempfile
import zlib
from pathlib import Path

import numpy as np

from benchmarks.paging import routines
from chasm_stream import Detector
from chasm_stream.detector.snapshot import FORMAT
from chasm_stream.kafka import records
from chasm_stream.streams.table import Streams
from chasm_stream.together.gathering import Together
from chasm_stream.worker.regrouping import parcels
from chasm_stream.worker.regrouping.places import Placed
from tests.detector.test_formats import fixture, minutes, stored_fields
from tests.detector.wide.streams import plant
from tests.support.deployment import Deployment
from tests.support.fleet import Fleet, Plant, Turbines
from tests.support.kafka import Cluster
from tests.worker.regrouping import test_saved_bytes as saved
from tests.worker.restore import test_formats

RELEASED = 3

_SAVED_AT, _FAULT_AT, _ROWS = 4100, 4400, 4500
_SETTINGS = {
    "robust": {"profile": "robust"},
    "robust-resampled": {"profile": "robust", "resample": 1},
    "paper": {"profile": "paper", "threshold": 28},
    "wide": {"profile": "wide"},
}


def rows_for(profile):
    rng = np.random.default_rng(0)
    if profile == "robust":
        rows = routines.machine(rng, 1.0 * (np.arange(_ROWS) // 200 % 2)).values
    else:
        rows = plant(_ROWS, tags=24, factors=2) if profile == "wide" else rng.normal(size=(_ROWS, 2))
    rows[_FAULT_AT:, 1] += 10 * rows[:, 1].std()
    return rows


def pin_detector(profile):
    rows = rows_for(profile)
    detector = Detector(rows.shape[1], profile=profile, **{"threshold": 28} if profile == "paper" else {})
    detector.update_many(rows[:_SAVED_AT], minutes(0, _SAVED_AT))
    fixture(FORMAT, "").mkdir(exist_ok=True)
    fixture(FORMAT, f"{profile}.bin").write_bytes(detector.to_bytes())
    fixture(FORMAT, f"{profile}.json").write_text(json.dumps(detector.describe()) + "\n")
    fixture(FORMAT, f"{profile}-fields.txt").write_text(
        "\n".join([*stored_fields(profile, detector.dim), ""])
    )
    np.savetxt(fixture(FORMAT, f"{profile}.csv"), rows[_SAVED_AT:], "%.7g", ",")


def pin_relations():
    rng = np.random.default_rng(0)
    wind, heat = rng.uniform(4, 12, _ROWS), rng.normal(50, 1, _ROWS)
    power = wind**3 * rng.normal(1, 0.03, _ROWS) * np.where(np.arange(_ROWS) < _FAULT_AT, 1, 2 / 3)
    heat[_SAVED_AT - 20 : _SAVED_AT + 20] += 30
    rows, detector = np.c_[wind, power, heat], Detector(3, given={"x1": "x0"}, limits={"x2": {"max": 60}})
    detector.update_many(rows[:_SAVED_AT], minutes(0, _SAVED_AT))
    fixture(FORMAT, "relations.bin").write_bytes(detector.to_bytes())
    np.savetxt(fixture(FORMAT, "relations.csv"), rows[_SAVED_AT:], "%.7g", ",")


def pin_regrouping():
    together = Together(*saved.sections(saved.GROUPED))
    together.add(saved.decoded(Plant().events(200)))
    placed = Placed(saved.decoded(Plant().events(1)), np.zeros(11, np.int64))
    streams, events = Streams(*saved.sections(Turbines.SETTINGS)), saved.decoded(Turbines(1).events(380))
    streams.apply(np.full(380, slot := streams.open(events, 0)), events)
    facts = records.KeyFacts(0, 380, 1.0, 1.0, 0.0, 0.0, 0)
    parts = {
        "position": saved.POSITION.record()[1],
        "parcel": next(parcels.pack(placed, saved.POSITION, 0.5, 1, 7))[1],
        "groups": together.dump(),
        "key": records.write_snapshot(b"turbine-0", facts, streams.dump(slot)),
    }
    texts = {name: base64.b64encode(zlib.compress(part)).decode() for name, part in parts.items()}
    Path(saved.__file__).with_name(f"format-{FORMAT}.json").write_text(json.dumps(texts, indent=1) + "\n")


def pin_records(deployment, name, settings):
    deployment.settings |= settings
    deployment.create_input(1)
    fleet = Fleet(3, changes=1)
    fleet.delays[:] = 0
    deployment.send(test_formats.events(fleet, 200, settings))
    deployment.run_to_end()
    stored = {key: value for (_, key), value in deployment.state_records().items() if b"owner/" not in key}
    pinned = {
        "settings": settings,
        "records": {key.decode(): base64.b64encode(value).decode() for key, value in stored.items()},
        "fields": {key.decode(): test_formats.fields_of(key, value) for key, value in stored.items()},
    }
    path = Path(test_formats.__file__).with_name(f"format-{records.FORMAT_VERSION}") / f"{name}.json"
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(pinned, indent=1) + "\n")


if __name__ == "__main__":
    if FORMAT <= RELEASED:
        sys.exit(f"Format {FORMAT} has been released, so its fixtures must stay as they are.")
    for profile in "robust", "paper", "wide":
        pin_detector(profile)
    pin_relations()
    pin_regrouping()
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder), 1) as kafka:
        for name, settings in _SETTINGS.items():
            with Deployment(kafka, Path(folder)) as deployment:
                pin_records(deployment, name, settings)
