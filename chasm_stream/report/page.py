"""Writes the report on a file."""

from pathlib import Path

from chasm_stream.report.content import page_content
from chasm_stream.report.recorder import Recorder
from chasm_stream.report.rendering import DRAWING_SCRIPTS, Templates, save
from chasm_stream.streams.backtest import Backtest

_SCRIPTS = (*DRAWING_SCRIPTS, "alarms.js", "main.js")


def write_report(path: Path, title: str, notes: list[str], backtest: Backtest, recorder: Recorder) -> None:
    content = {"notes": notes, **page_content(backtest, recorder)}
    save(path, Templates("chasm_stream.report").render("report.html", _SCRIPTS, content, title=title))
