"""Writes the page, with its data, style and scripts inside it."""

import base64
import hashlib
import html
import os
from importlib.resources import files
from pathlib import Path
from string import Template

import orjson

from chasm_stream.errors import ChasmError
from chasm_stream.report.content import page_content
from chasm_stream.report.recorder import Recorder
from chasm_stream.streams.backtest import Backtest

_SCRIPTS = ("common.js", "views.js", "timeline.js", "circle.js", "alarms.js", "main.js")


def check_destination(path: Path, input_file: str) -> None:
    """Fail before the work and not after it."""
    if not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ChasmError(f"Can't write the report to {path}: the folder is missing or read-only.")
    if path.exists() and Path(input_file).exists() and path.samefile(input_file):
        raise ChasmError(f"The report would overwrite the input, {path}.")


def write_report(path: Path, title: str, notes: list[str], backtest: Backtest, recorder: Recorder) -> None:
    content = {"title": title, "notes": notes, **page_content(backtest, recorder)}
    script = "\n".join(map(_asset, _SCRIPTS))
    page = Template(_asset("page.html")).substitute(
        title=html.escape(title),
        style=_asset("style.css"),
        # Without a "<", no key or name can end the element that holds it.
        content=orjson.dumps(content).replace(b"<", b"\\u003c").decode(),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    try:
        path.write_bytes(page.encode())
    except OSError as error:
        raise ChasmError(f"Can't write the report to {path}: {error.strerror}.") from None


def _asset(name: str) -> str:
    return (files("chasm_stream.report") / "assets" / name).read_text(encoding="utf-8")
