"""chasm-stream detect"""

import sys
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

import click
import orjson

from chasm_stream.cli.support.compiling import explaining_waits
from chasm_stream.cli.support.destinations import check_destination, note_inputs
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
    from chasm_stream.streams.backtest import Backtest


@click.command(
    "detect",
    cls=GroupedHelp,
    examples=[
        "detect readings.csv --report out.html",
        "detect readings.csv --key sensor --fields flow,pressure --min-severity critical",
        "detect pumps/*.csv --labels outages.csv",
        "detect readings.csv --pages 5/week --incidents incidents.jsonl",
    ],
    common=["key", "time", "fields", "pages", "min_severity"],
)
@with_file
@click.option(
    "--labels",
    type=click.Path(dir_okay=False),
    help="Score the pages against a table of past incidents, with the columns key, from and until.",
)
@click.option(
    "--report",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write a self-contained HTML page that shows the data and the alarms.",
)
@click.option(
    "--incidents",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write the incidents as JSON lines. An incident's last line is its state.",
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
    file: tuple[str, ...],
    options: FileOptions,
    labels: str | None,
    report: Path | None,
    incidents: Path | None,
    save_state: Path | None,
    print_config: bool,
    settings: Settings,
) -> None:
    """Find changes in files, or in standard input (-).

    Reads CSV and other text tables, workbooks, JSON, line protocol, Parquet, Feather and NumPy arrays,
    packed or not. Several files are merged by time. Alarms go to stdout as JSON lines, and notes to stderr.
    """
    if print_config and (report or save_state or incidents or labels):
        raise click.UsageError(
            "--print-config runs no detector, so there is nothing to score, report or save."
        )
    note_inputs([labels] if labels else [])
    for what, path in ("report", report), ("state", save_state), ("incidents", incidents):
        if path:
            check_destination(what, path)
    reading = FileInput(file, settings, options)
    if print_config:
        _print_config(reading, settings)
        return
    batches = reading.for_detectors()
    first = list(islice(batches, 1))
    if not first:
        reading.sum_up(any_used=False)
    # Of several files, those without times come first.
    has_times = first[0].has_own_time[: 1 if len(file) > 1 else None].any()
    if not has_times and (cause := _need_for_times(settings, labels, incidents)):
        raise ChasmError(located(reading.place(first[0].positions.item(0))[0], None, cause))
    # Imported only now, so that a refusal doesn't wait for them.
    from chasm_stream.cli.support.file_incidents import FileIncidents
    from chasm_stream.cli.support.file_labels import Scorecard
    from chasm_stream.report.recorder import Recorder
    from chasm_stream.streams.backtest import Backtest

    feed = _settings_of_the_state(reading, settings.feed) if save_state else settings.feed
    chosen = reading.choices.settings or feed
    scorecard = Scorecard(labels, chosen) if labels else None
    backtest = Backtest(feed, settings.detector, reading.place, trace=report is not None)
    recorder, fleet = Recorder(), FileIncidents(settings)
    if has_times:
        backtest.listener = fleet.note
    # A table without rules shows all its channels at once, and other files only by their end.
    shows_all = not (len(file) > 1 or reading.choices.are_for_messages or chosen.rules)
    for events in chain(first, batches):
        keys = len(backtest.slots)
        with explaining_waits(reading):
            applied, alarms = backtest.apply(events)
        # A table of keys is copied when it grows, and a container's limit would end the process in silence.
        if len(backtest.slots) > keys and backtest.streams.state_bytes > free_memory():
            raise MemoryError
        reading.count(applied.rejects, applied.skips)
        if shows_all:
            _check_names(reading, backtest)
        if scorecard:
            scorecard.add(events, alarms)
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
    grouped = (settings.incidents.pages, fleet.finish(reading, incidents)) if has_times else None
    _sum_up(reading, backtest, _expects(settings))
    shaded = scorecard.finish(reading, grouped[1]) if scorecard and grouped else []
    if report:
        from chasm_stream.report.page import write_report

        write_report(report, Path(reading.name).name, reading.notes, backtest, recorder, grouped, shaded)
        reading.say(f"report: {report}")
    _check_names(reading, backtest)


def _check_names(reading: FileInput, backtest: "Backtest") -> None:
    if complaint := backtest.streams.unknown_channel():
        raise ChasmError(located(reading.name, None, printable(complaint)))


def _need_for_times(settings: Settings, labels: str | None, incidents: Path | None) -> str | None:
    advice = "but the rows have no times; name their column with --time"
    if settings.incidents.pages:
        return f"pages is a budget over time, {advice}"
    for option, is_set in ("--expect", _expects(settings)), ("--labels", labels), ("--incidents", incidents):
        if is_set:
            return f"{option} needs times; name their column with --time"
    spans = [name for its in settings.detectors for name in its.spans()]
    return f"{spans[0]} is a duration, {advice}, or give a number of observations" if spans else None


def _expects(settings: Settings) -> bool:
    return any(its.expect for its in settings.detectors)


def _settings_of_the_state(reading: FileInput, given: FeedSettings) -> FeedSettings:
    """State fits only the settings that it was made with, and a worker needs those that read its messages."""
    is_needed = any(
        c.are_for_messages and c.settings and c.settings.fields != given.fields for c in reading.all_choices
    )
    return _agreed_settings(reading) if is_needed else given


def _agreed_settings(reading: FileInput) -> FeedSettings:
    """What was chosen for every file, whatever key the name of each gave it."""
    chosen = [choices.settings for choices in reading.all_choices if choices.settings]
    if len({its.model_dump_json(exclude={"default_key"}) for its in chosen}) > 1:
        raise ChasmError("The files are read with different settings, so no one config suits them all.")
    return chosen[0]


def _print_config(reading: FileInput, settings: Settings) -> None:
    with closing(reading.batches()) as batches:
        reading.sum_up(any_used=next(batches, None) is not None)
    click.echo(config_text(_agreed_settings(reading), settings.detector, settings.incidents), nl=False)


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
    if left_out := list(dict.fromkeys(name for choices in reading.all_choices for name in choices.left_out)):
        last += f"; numbers that vary were left out: {listed(left_out, 10)}"
    reading.say(last)
