"""Writes the report on a file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from chasm_stream.report.content import incident_content, page_content
from chasm_stream.report.recorder import Recorder
from chasm_stream.report.rendering import DRAWING_SCRIPTS, Templates, save
from chasm_stream.streams.backtest import Backtest

_SCRIPTS = (*DRAWING_SCRIPTS, "alarms.js", "incidents.js", "main.js")


def write_report(
    path: Path,
    title: str,
    notes: list[str],
    backtest: Backtest,
    recorder: Recorder,
    grouped: tuple[str | None, list[dict[str, Any]]] | None = None,
    labels: Sequence[Mapping[str, Any]] = (),
) -> None:
    """`grouped` is any budget, with the incidents. Each label has `keys`, `from` and `until`."""
    content = {"notes": notes, **page_content(backtest, recorder)}
    content["incidents"] = grouped and incident_content(*grouped)
    content["labels"] = [
        {"keys": label["keys"], "from": label["from"] / 1e6, "until": label["until"] / 1e6}
        for label in labels
    ]
    save(path, Templates("chasm_stream.report").render("report.html", _SCRIPTS, content, title=title))
