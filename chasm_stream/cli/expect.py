"""chasm-stream expect"""

from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

import click
import orjson

from chasm_stream.admin.expecting import AddedPeriods, Listed
from chasm_stream.cli.support.grouped_help import GroupedSubcommands
from chasm_stream.cli.support.options import kafka_timeout, with_settings
from chasm_stream.cli.support.saying import say
from chasm_stream.durations import written_seconds
from chasm_stream.feeds.errors import printable, printable_json
from chasm_stream.feeds.zones import zone_of
from chasm_stream.kafka.inspection import inspecting
from chasm_stream.periods.moments import placed, read_moment
from chasm_stream.periods.period import Period
from chasm_stream.settings.loading import SECTIONS, Settings

_ROW = "{:<8}  {:<11}  {:<20}  {:<20}  {}"
_UNCONFIRMED = "Not every partition's worker has confirmed it yet; each will when it runs."


@click.group(
    "expect", cls=GroupedSubcommands, examples=["expect add 'pump-*' --for 4h --config settings.yaml"]
)
def command() -> None:
    """Add, list and remove periods in which keys neither page nor learn, while the workers run.

    Give these commands the workers' settings.
    """


@command.command(
    "add",
    examples=[
        "expect add 'pump-*' --for 4h --note 'new seals' --config settings.yaml",
        "expect add AAPL --from 2030-08-31 --accept --note 'split 4 for 1' --config settings.yaml",
        "expect add '*' --from 2030-12-24 --until 2030-12-27 --config settings.yaml",
    ],
)
@click.argument("patterns", metavar="PATTERN...", nargs=-1, required=True)
@click.option("--from", "start", metavar="TIME", help="ISO 8601.  [default: now]")
@click.option("--until", "end", metavar="TIME", help="ISO 8601.")
@click.option("--for", "length", metavar="DURATION", help="In place of --until: 30m, 4h, 2d.")
@click.option(
    "--zone", help="Of times without an offset, such as Europe/Berlin.  [default: time_zone, or UTC]"
)
@click.option(
    "--accept",
    is_flag=True,
    help="Take whatever the keys do after it as their new usual, as after a split or a recalibration. "
    "It needs no --for or --until.",
)
@click.option("--note", help="Why, for whoever lists the periods.")
@kafka_timeout()
@with_settings(*SECTIONS)
def add_period(
    settings: Settings,
    patterns: tuple[str, ...],
    start: str | None,
    end: str | None,
    length: str | None,
    zone: str | None,
    accept: bool,
    note: str | None,
    timeout: float,
) -> None:
    """Expect changes in the keys that match a PATTERN, such as 'pump-*' or '*'. Prints the period's id."""
    if accept and end is None and length is None:
        length = "1s"
    try:
        place = zone or settings.feed.time_zone
        span = _span(start, end, length, zone_of(place) if place else None)
        period = Period({"keys": patterns, **span, "accept": accept or None, "note": note})
    except (ValueError, OverflowError) as error:
        raise click.UsageError(printable(str(error))) from None
    with inspecting(settings, timeout) as inspection:
        periods = AddedPeriods(inspection)
        click.echo(period_id := periods.add(period).id)
        opens, closes = map(_text, period.span())
        say(f"Expecting changes in {', '.join(patterns)} from {opens} until {closes}, in event time.")
        if accept:
            say("What they do after that becomes their new usual.")
        if period.span()[1] < datetime.now(UTC):
            say("That is in the past, so it applies only to input that has not been read yet.")
        say("It is in force." if periods.await_workers([period_id], True, timeout) else _UNCONFIRMED)


@command.command("list", examples=["expect list --config settings.yaml"])
@click.option("--json", "as_json", is_flag=True, help="One JSON object a line.")
@kafka_timeout()
@with_settings(*SECTIONS)
def list_periods(settings: Settings, as_json: bool, timeout: float) -> None:
    """List the periods that were added. One that has ended stays for a week."""
    with inspecting(settings, timeout) as inspection:
        found = list(map(_described, AddedPeriods(inspection).all()))
    if not as_json:
        click.echo(_ROW.format("ID", "STATE", "FROM", "UNTIL", "KEYS"))
    for each in found:
        note = f"  ({each['note']})" if each["note"] else ""
        keys = " ".join(each["keys"]) + "  accept" * each["accept"] + note
        row = _ROW.format(each["id"], each["state"], each["from"], each["until"], keys)
        click.echo(printable_json(orjson.dumps(each)) if as_json else printable(row))


@command.command("remove", examples=["expect remove 3f2a9c1e --config settings.yaml"])
@click.argument("ids", metavar="ID...", nargs=-1, required=True)
@kafka_timeout()
@with_settings(*SECTIONS)
def remove_periods(settings: Settings, ids: tuple[str, ...], timeout: float) -> None:
    """End periods now, or call them off."""
    with inspecting(settings, timeout) as inspection:
        periods = AddedPeriods(inspection)
        periods.remove(list(ids))
        is_done = periods.await_workers(list(ids), False, timeout)
        say(f"Removed {', '.join(ids)}." + ("" if is_done else f" {_UNCONFIRMED}"))


def _span(
    start: str | None, end: str | None, length: str | None, place: tzinfo | None
) -> dict[str, datetime]:
    if (end is None) == (length is None):
        raise ValueError("Give either --for or --until.")
    now = datetime.now(UTC).replace(microsecond=0)
    opens = placed(read_moment(start), place).astimezone(UTC) if start else now
    if end is not None:
        return {"from": opens, "until": placed(read_moment(end), place).astimezone(UTC)}
    if (seconds := written_seconds(length or "")) is None:
        raise ValueError(f"--for {length!r} needs a number and a unit: 30m, 4h, 2d.")
    return {"from": opens, "until": opens + timedelta(seconds=seconds)}


def _described(listed: Listed) -> dict[str, Any]:
    period, now = listed.added.period, datetime.now(UTC)
    start, end = period.span()
    state = "upcoming" if now < start else "active" if now < end else "ended"
    return {
        "id": listed.added.id,
        "state": state if listed.is_confirmed else "unconfirmed",
        "from": _text(start),
        "until": _text(end),
        "keys": period.keys,
        "accept": period.accepts,
        "note": period.written.get("note"),
    }


def _text(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")
