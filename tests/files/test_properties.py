"""Seeded: pyarrow's way through a table gives what the careful way does, and no damage gives a traceback."""

import random
from pathlib import Path

import pytest

from chasm_stream.errors import ChasmError
from chasm_stream.feeds.events import Events
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.files import source
from chasm_stream.files.reader import read_file
from chasm_stream.files.tables import arrow, delimited
from tests.files.support import HEADER, rows, text
from tests.files.test_clocks import CLOCKS
from tests.files.test_layouts import LAYOUTS
from tests.files.test_messages import MESSAGES
from tests.files.writers import epoch

ODD_CELLS = [
    "",
    " ",
    " 5",
    "N/A",
    "nan",
    "-inf",
    "1e400",
    "1_0",
    "0x10",
    "+3",
    '"4"',
    '"a,b"',
    '"x\ny"',
    "#",
    "-200",
]
ODD_CELLS += [
    "time",
    "2024-01-05",
    "2024-01-05T01:02:03+01:00",
    "2024-01-05 01:02:03.1234567",
    "9999-01-01",
    "é",
]


def outcome(**settings):
    try:
        batches = list(read_file("data", FeedSettings(**settings)))
    except ChasmError as error:
        return str(error)
    events = Events.joined([batch.events for batch in batches])
    described = [(events.positions[i], events.describe(i)) for i in range(len(events))]
    return described, [r for b in batches for r in b.rejects], [s for b in batches for s in b.skips]


@pytest.mark.parametrize("seed", range(12))
def test_the_fast_way_agrees_with_the_careful_one(seed, monkeypatch):
    chance = random.Random(seed)
    spelling = chance.choice(["%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S", lambda moment: str(epoch(moment))])
    body = [[*row, chance.choice("ab")] for row in rows(spelling)]
    for row in chance.sample(body[30:], 25):
        row[chance.randrange(len(row))] = chance.choice(ODD_CELLS)
    for odd in [], ["", "", "", ""], [*HEADER, "sensor"], ["1"] * 5:
        body.insert(chance.randrange(30, len(body)), odd)
    Path("data").write_text(text(body, [*HEADER, "sensor"]))
    monkeypatch.setattr(source, "_CHUNK_BYTES", 400)
    monkeypatch.setattr(delimited, "_FEWEST_ROWS", 1)
    careful = outcome(missing=-200)

    taken, clean_rows = [], arrow.clean_rows
    monkeypatch.setattr(delimited, "_SMALLEST_FOR_ARROW", 1)
    monkeypatch.setattr(arrow, "clean_rows", lambda *given: taken.append(clean_rows(*given)) or taken[-1])
    assert outcome(missing=-200) == careful
    assert any(taken)


def test_damaged_files_of_every_kind_are_read_or_refused():
    chance, outcomes = random.Random(0), set()
    for form in (MESSAGES | CLOCKS | LAYOUTS).values():
        data = bytearray(form[: chance.choice([200, 3000])].encode() if isinstance(form, str) else form)
        for _ in range(chance.randrange(1, 6)):
            at = chance.randrange(len(data) + 1)
            data[at : at + chance.randrange(9)] = bytes(chance.choices(b',;"\n 0.-=e:/\xff[]{}\\', k=2))
        Path("data").write_bytes(data)
        outcomes.add(type(outcome()))
    assert outcomes == {str, tuple}
