"""chasm-stream detect"""

import sys
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

import click
import orjson

from chasm_stream.cli.support.compiling import detectors_of, explaining_waits
from chasm_stream.cli.support.destinations import check_destination
from chasm_stream.cli.support.file_input import FileInput, counted, with_file
from chasm_stream.cli.support.grouped_help import GroupedHelp
from chasm_stream.cli.support.options import with_settings
from chasm_stream.errors import ChasmError
from chasm_stream.feeds.errors import printable, printable_json
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.files.memory import free_memory
from chasm_stream.files.options import FileOptions, listed, located
from chasm_stream.settings.config_file import config_text
from chasm_stream.settings.loading import Settings

if TYPE_CHECKING:
    from chasm_stream.feeds.events import Events
    from chasm_stream.streams.backtest import Backtest


@click.command(
    "detect",
    cls=GroupedHelp,
    examples=[
        "detect readings.csv --report out.html",
        "detect readings.csv --key sensor --fields flow,pressure --min-severity critical",
        "detect readings.csv --pages 5/week --incidents incidents.jsonl",
    ],
    common=["key", "time", "fields", "pages", "min_severity"],
)
@with_file
@click.option(
    "--report",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write a self-contained HTML page that shows the data and the alarms.",
)
@click.option(
    "--incidents",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write the incidents that --pages gives, as JSON lines. An incident's last line is its state.",
)
@click.option(
    "--save-state",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write what the keys have learned to a file, for `state import`.",
)
@click.option(
    "--print-config",
    is_flag=True,
    help="In place of alarms, print the config file with which a worker reads such messages in the same way.",
)
@with_settings("feed", "detector", "incidents")
def command(
    file: str,
    options: FileOptions,
    report: Path | None,
    incidents: Path | None,
    save_state: Path | None,
    print_config: bool,
    settings: Settings,
) -> None:
    """Find changes in a file, or in standard input (-).

    Reads CSV and other text tables, workbooks, JSON, line protocol, Parquet, Feather and NumPy arrays,
    packed or not. Alarms go to stdout as JSON lines, and all else to stderr.
    """
    if print_config and (report or save_state or incidents):
        raise click.UsageError("--print-config runs no detector, so there is no report or state to write.")
    if incidents and not settings.incidents.pages:
        raise click.UsageError("--incidents needs a budget, such as --pages 5/week.")
    for what, path in ("report", report), ("state", save_state), ("incidents", incidents):
        if path:
            check_destination(what, path)
    reading = FileInput(file, settings.feed, options)
    if print_config:
        _print_config(reading, settings)
        return
    batches = reading.batches()
    first = list(islice(batches, 1))
    if not first:
        reading.sum_up(any_used=False)
    _check_has_times(reading, first[0], settings)
    # Imported only now, so that a refusal doesn't wait for them.
    from chasm_stream.cli.support.file_incidents import FileIncidents
    from chasm_stream.report.recorder import Recorder
    from chasm_stream.streams.backtest import Backtest

    feed = _settings_of_the_state(reading, settings.feed) if save_state else settings.feed
    backtest = Backtest(feed, settings.detector, reading.name, trace=report is not None)
    recorder, fleet = Recorder(), FileIncidents(settings.incidents)
    if settings.incidents.pages:
        backtest.listener = fleet.note
    for events in chain(first, batches):
        keys = len(backtest.slots)
        with explaining_waits(reading):
            applied, alarms = backtest.apply(events)
        # A table of keys is copied when it grows, and a container's limit would end the process in silence.
        if len(backtest.slots) > keys and backtest.streams.state_bytes > free_memory():
            raise MemoryError
        reading.count(applied.rejects, applied.skips)
        if not (reading.choices.are_for_messages or (reading.choices.settings or feed).rules):
            _check_names(reading, backtest)
        if report:
            recorder.add(applied, alarms)
        if alarms:
            with reading.bar_hidden():
                sys.stdout.buffer.writelines(f"{printable_json(orjson.dumps(a))}\n".encode() for a in alarms)
                sys.stdout.buffer.flush()
    reading.sum_up(any_used=bool(backtest.slots))
    if save_state:
        from chasm_stream.admin.state_file import save_streams

        save_streams(save_state, backtest.streams, backtest.slots)
        whose = (
            "the settings given here" if feed is settings.feed else "the config that --print-config prints"
        )
        reading.say(f"state: {save_state}, for `state import` and workers with {whose}")
    _sum_up(reading, backtest, _expects(settings))
    grouped = (
        (settings.incidents.pages, fleet.finish(reading, incidents)) if settings.incidents.pages else None
    )
    if report:
        from chasm_stream.report.page import write_report

        write_report(report, Path(reading.name).name, reading.notes, backtest, recorder, grouped)
        reading.say(f"report: {report}")
    _check_names(reading, backtest)


def _check_names(reading: FileInput, backtest: "Backtest") -> None:
    """A table without rules shows all its channels at once, and other files only by their end."""
    if complaint := backtest.streams.unknown_channel():
        raise ChasmError(located(reading.name, None, printable(complaint)))


def _check_has_times(reading: FileInput, events: "Events", settings: Settings) -> None:
    if settings.incidents.pages and not events.has_own_time.any():
        cause = "pages is a budget over time, but the rows have no times; name their column with --time"
        raise ChasmError(located(reading.name, None, cause))
    spans = [name for its in detectors_of(settings) for name in its.spans()]
    if _expects(settings) and not events.has_own_time.any():
        raise ChasmError(located(reading.name, None, "--expect needs times; name their column with --time"))
    if spans and not events.has_own_time.any():
        cause = f"{spans[0]} is a duration, but the rows have no times; name their column with --time"
        raise ChasmError(located(reading.name, None, f"{cause}, or give a number of observations"))


def _expects(settings: Settings) -> bool:
    return any(its.expect for its in detectors_of(settings))


def _settings_of_the_state(reading: FileInput, given: FeedSettings) -> FeedSettings:
    """State fits only the settings that it was made with, and a worker needs those that read its messages."""
    chosen = reading.choices.settings
    is_needed = chosen and reading.choices.are_for_messages and chosen.fields != given.fields
    return chosen if chosen and is_needed else given


def _print_config(reading: FileInput, settings: Settings) -> None:
    with closing(reading.batches()) as batches:
        reading.sum_up(any_used=next(batches, None) is not None)
    assert reading.choices.settings
    if any(part.startswith("=") for part in set(reading.choices.settings.key) - set(settings.feed.key)):
        click.echo("# The file names no key. Remove `key` if the Kafka key tells the topic's streams apart.")
    click.echo(config_text(reading.choices.settings, settings.detector, settings.incidents), nl=False)


def _sum_up(reading: FileInput, backtest: "Backtest", expects: bool) -> None:
    keys, unarmed = len(backtest.slots), backtest.keys_never_armed()
    if backtest.gaps:
        reading.say(f"{counted(backtest.gaps, 'gap')} in time, across which nothing was scored (--max-gap)")
    if expects:
        reading.say(f"{counted(backtest.expected, 'observation')} fell in expected periods (--expect)")
    if backtest.clock_resets:
        reading.say(f"a key's clock was set back, and followed, {counted(backtest.clock_resets, 'time')}")
    if unarmed:
        which = "the data is" if unarmed == keys else f"{unarmed:,} of {keys:,} keys are"
        needs = f"it first learns from at least {backtest.grace:,} complete observations of a key (--grace)"
        reading.say(f"{which} too short to arm the detector, so no alarm was possible: {needs}")
    observed = f"{counted(backtest.observations, 'observation')} of {counted(keys, 'key')}"
    last = f"{counted(backtest.alarms, 'alarm')} in {observed}"
    if backtest.alarms:
        last += (
            f": {counted(backtest.pages, 'page')} and {counted(backtest.alarms - backtest.pages, 'other')}"
        )
    if backtest.held_back:
        last += f"; {backtest.held_back:,} more below --min-severity"
    if left_out := reading.choices.left_out:
        last += f"; numbers that vary were left out: {listed(left_out, 10)}"
    reading.say(last)
