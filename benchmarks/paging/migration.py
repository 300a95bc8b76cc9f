"""Keys that the last release saved, beside keys that have run today's code throughout."""

import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.detection.common import Options, Table
from benchmarks.paging.trials import load
from benchmarks.releases import unpack_release
from chasm_stream import Detector

_SAVED_AT, _END = 10_000, 15_000
_SAVE = """
import pickle, sys
from chasm_stream import Detector

saved = []
for values, times in pickle.load(sys.stdin.buffer):
    detector = Detector(values.shape[1])
    detector.update_many(values, times)
    saved.append((detector.to_bytes(), detector.describe()))
pickle.dump(saved, sys.stdout.buffer)
"""


def migration(options: Options) -> Table:
    feeds = {path.name: load(path) for path in sorted(options.data.glob("feeds/ordinary/*.csv.gz"))}
    early = [_rows(*feed, slice(_SAVED_AT)) for feed in feeds.values()]
    with tempfile.TemporaryDirectory() as folder:
        unpack_release("2", Path(folder))
        saved = subprocess.check_output([sys.executable, "-c", _SAVE], input=pickle.dumps(early), cwd=folder)

    yield "Feed", "Armed, states and routine as they were", "Pages after migrating", "Without"
    for (name, feed), rows, (data, before) in zip(feeds.items(), early, pickle.loads(saved), strict=True):
        migrated, native = Detector.from_bytes(data), Detector(before["dim"])
        native.update_many(*rows)
        after = migrated.describe()
        is_kept = after["armed"] == before["armed"] and all(
            after["memory"][part] == before["memory"][part] for part in ("states", "routine")
        )
        alarms = (each.update_many(*_rows(*feed, slice(_SAVED_AT, _END))) for each in (migrated, native))
        yield name, is_kept, *(sum(alarm.severity == "critical" for alarm in each) for each in alarms)


def _rows(values, times, rows: slice):
    return values[rows], None if times is None else times[rows]
