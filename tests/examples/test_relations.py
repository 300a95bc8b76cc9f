"""The examples of docs/relations.md, through `detect`, and those of docs/python-api.md."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.files.support import detect, text
from tests.streams.test_relations import share, turbine
from tests.support.components import ROOT

PAGE = (ROOT / "docs" / "relations.md").read_text()


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.MULTILINE | re.DOTALL)


def shape_of(sentence):
    return re.sub(r"-?\d[\d,]*(\.\d+)?", "#", sentence.partition(";")[0])


def run(title, keys, step=60, start="2025-01-01"):
    """Each page's key, row and shape of sentence under the section's settings, and the shapes it shows."""
    section = PAGE.split(f"\n## {title}")[1].split("\n## ")[0]
    Path("told.yaml").write_text(*blocks(section, "yaml"))
    lines = [
        [str(np.datetime64(start, "s") + step * row), key, *(f"{value:.6f}" for value in values)]
        for key, channels in keys.items()
        for row, values in enumerate(zip(*channels.values(), strict=True))
    ]
    header = ["time", "key", *next(iter(keys.values()))]
    done = detect(text(sorted(lines), header), "--config", "told.yaml", "--key", "key")
    assert done.status == 0, done.notes
    pages = [alarm for alarm in done.alarms if alarm["severity"] == "critical"]
    shown = "".join(blocks(section, "text")).splitlines()
    return [(page["key"], page["index"], shape_of(page["summary"])) for page in pages], [
        *map(shape_of, shown)
    ]


def test_a_turbine():
    channels = turbine(losses=[(6000, 6300, 0.4)])
    del channels["heat"]
    ((_, row, sentence),), shown = run("A turbine", {"T1": channels}, 600)
    assert (6000 <= row < 6030, [sentence]) == (True, shown)


def test_a_spread_and_a_peg():
    rng = np.random.default_rng(0)
    euro, peg = 1.1 + np.cumsum(rng.normal(0, 1e-4, 90)), rng.normal(1, 2e-4, 90)
    half = 5e-5 * np.exp(0.1 * rng.normal(size=90))
    crossed = np.where(np.arange(90) // 10 == 2, -1e-4, half)
    peg[[40, 41, *range(60, 80)]] -= 0.01
    keys = {
        "EURUSD": {"bid": euro - crossed, "ask": euro + crossed},
        "USDX": {"bid": peg - half, "ask": peg + half},
    }
    pages, (of_spread, of_peg) = run("A spread and a peg", keys)
    assert pages == [("EURUSD", 20, of_spread), ("USDX", 65, of_peg)]


def test_a_split():
    split = int((np.datetime64("2025-06-09T13") - np.datetime64("2025-01-01T00")).astype(int))
    prices = share(0, split + 400, split, split + 200)
    pages, _ = run("A split", {"AAA": prices, "BBB": prices}, 3600)
    late = [(key, (row - split) // 10) for key, row, _ in pages if row > split - 100]
    assert ([row for key, row in late if key == "AAA"], ("BBB", 0) in late) == ([20], True)


def test_the_python_examples(capsys):
    detecting, scoring = blocks((ROOT / "docs" / "python-api.md").read_text(), "python")
    exec(detecting)
    assert re.search(r"^4\d\d critical x1 ", capsys.readouterr().out, re.MULTILINE)
    exec(scoring, {})
    assert float(capsys.readouterr().out) > 0.5
