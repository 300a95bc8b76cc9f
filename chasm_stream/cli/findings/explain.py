"""chasm-stream explain"""

from pathlib import Path
from typing import Annotated, Any

import click
from pydantic import ByteSize, Field, TypeAdapter, ValidationError

from chasm_stream.cli.support.destinations import check_destination
from chasm_stream.cli.support.grouped_help import GroupedHelp
from chasm_stream.cli.support.options import kafka_timeout, with_settings
from chasm_stream.durations import Seconds
from chasm_stream.feeds.errors import printable
from chasm_stream.kafka.inspection import inspecting
from chasm_stream.settings.loading import SECTIONS, Settings


def _positive(kind: Any) -> Any:
    def parse(_context: click.Context, _flag: click.Parameter, text: str) -> Any:
        try:
            return TypeAdapter(Annotated[kind, Field(gt=0)]).validate_python(text)
        except ValidationError as error:
            raise click.BadParameter(error.errors()[0]["msg"].removeprefix("Value error, ")) from None

    return parse


@click.command(
    "explain", cls=GroupedHelp, examples=["explain 9619f4e5bcf0 --config settings.yaml --report out.html"]
)
@click.argument("alarm_id", metavar="ID")
@click.option(
    "--report",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write a self-contained HTML page with the key's readings before and after the alarm.",
)
@click.option(
    "--read-time",
    default="20s",
    show_default=True,
    callback=_positive(Seconds),
    help="Most time to read input.",
)
@click.option(
    "--read-bytes",
    default="2GiB",
    show_default=True,
    callback=_positive(ByteSize),
    help="Most input to read.",
)
@kafka_timeout()
@with_settings(*SECTIONS)
def command(
    settings: Settings, alarm_id: str, report: Path | None, read_time: float, read_bytes: int, timeout: float
) -> None:
    """Explain one alarm. ID is its id, or the start that `alarms` shows. Give the workers' settings."""
    from chasm_stream.console.alarm import ID_OR_ITS_START, find_alarm
    from chasm_stream.console.evidence import Evidence
    from chasm_stream.console.pages import beginning, clock, standalone_explanation
    from chasm_stream.console.scanning import Budget
    from chasm_stream.report.rendering import save

    if not ID_OR_ITS_START.fullmatch(alarm_id := alarm_id.lower()):
        raise click.BadParameter(
            "give 6 to 32 hexadecimal digits, as `chasm-stream alarms` shows", param_hint="ID"
        )
    if report:
        check_destination("report", report)
    with inspecting(settings, timeout) as inspection:
        topic = inspection.names.alarms
        alarm = find_alarm(alarm_id, (m for _, m in inspection.read(topic, inspection.bounds(topic))))
        record, source = alarm.record, alarm.record.source
        facts = {
            "Key": record.key,
            "Change": record.summary,
            "Severity": record.severity,
            "Kind": record.kind,
            "Began about": beginning(record.start),
            "Raised": f"{clock(alarm.time)} UTC",
            "Channels": ", ".join(f"{c.name} {c.share:.0%}" for c in record.channels if c.share >= 0.005),
            "Follows": record.follows,
            "Escalates": record.escalates,
            "Ends": record.ends,
            "Outcome": record.outcome,
            "Source": f"{source.topic}, partition {source.partition}, offset {source.offset}",
        }
        for name, text in facts.items():
            if text:
                click.echo(f"{name:<12} {printable(text)}")
        if report:
            picture = Evidence(inspection, Budget(read_time, read_bytes)).around(alarm)
            save(report, standalone_explanation(alarm, picture))
            for note in (*picture.notes, f"report: {report}"):
                click.echo(printable(note), err=True)
