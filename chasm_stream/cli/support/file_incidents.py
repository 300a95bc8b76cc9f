"""Groups the pages of `detect` into incidents, as a deployment does."""

from pathlib import Path

import orjson

from chasm_stream.cli.support.file_input import FileInput, counted
from chasm_stream.errors import ChasmError
from chasm_stream.feeds.errors import printable_json
from chasm_stream.incidents.backtest import group, last_states
from chasm_stream.incidents.grouping import Record
from chasm_stream.incidents.notice import Notice, notice_of
from chasm_stream.settings.loading import Settings
from chasm_stream.streams.results import Finding


class FileIncidents:
    """A file may hold one key after another, so nothing is grouped before its end."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._pages_end = settings.incidents, settings.pages_end
        self._notices: list[Notice] = []
        self._at_fault: set[bytes] = set()

    def note(self, finding: Finding, record: Record | None) -> None:
        if finding.alarm.severity == "critical":
            self._at_fault.add(finding.key)
        if finding.key in self._at_fault:
            self._notices.append(notice_of(finding, record, lasts=self._pages_end))
        if finding.alarm.ends is not None:
            self._at_fault.discard(finding.key)

    def finish(self, reading: FileInput, path: Path | None) -> list[Record]:
        """Returns each incident's last record."""
        records = list(group(self._notices, self._settings.rate, until=reading.latest_time))
        if path:
            lines = (f"{printable_json(orjson.dumps(record))}\n" for record in records)
            try:
                path.write_bytes("".join(lines).encode())
            except OSError as error:
                raise ChasmError(f"Can't write the incidents to {path}: {error.strerror}.") from None
        incidents = last_states(records)
        summary = counted(len(incidents), "incident")
        if budget := self._settings.pages:
            summary += f", {sum(incident['paged'] for incident in incidents):,} paged at {budget}"
        if incidents or budget or path:
            reading.say(f"{summary}: {path}" if path else f"{summary}; --incidents FILE writes them")
        return incidents
