"""chasm-stream tune"""

import click

from chasm_stream.cli.support.compiling import explaining_waits
from chasm_stream.cli.support.file_input import FileInput, counted, with_file
from chasm_stream.cli.support.grouped_help import GroupedHelp
from chasm_stream.cli.support.options import with_settings
from chasm_stream.errors import ChasmError
from chasm_stream.files.options import FileOptions
from chasm_stream.incidents.settings import pages_a_second
from chasm_stream.settings.loading import Settings


def _pages_a_second(_context: click.Context, _flag: click.Parameter, text: str) -> float:
    try:
        return pages_a_second(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def _amount(number: float) -> str:
    return f"{number:,.1f}" if number >= 1 else f"{number:.2g}"


def _span_text(seconds: float) -> str:
    units = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}
    unit = next((name for name, length in units.items() if seconds >= length), "seconds")
    return f"{_amount(seconds / units[unit])} {unit}"


@click.command(
    "tune", cls=GroupedHelp, examples=["tune history.csv --pages 5/week"], common=["key", "time", "fields"]
)
@with_file
@click.option(
    "--pages",
    "rate",
    required=True,
    metavar="N/PERIOD",
    callback=_pages_a_second,
    help="The pages that you can bear from all of the file's keys together, such as 5/week.",
)
@with_settings("feed", "detector")
def command(file: tuple[str, ...], options: FileOptions, rate: float, settings: Settings) -> None:
    """Find the least page_every at which a file's keys together stay within a budget of pages.

    The file is read as by `detect`, and needs times. The number goes to stdout, and all else to stderr.
    """
    from chasm_stream.streams.tuning import CANDIDATES, FEW_PAGES, Recording, tune

    if settings.detector.profile == "paper":
        raise ChasmError("Profile paper has no page_every: every alarm of it is a page.")
    reading = FileInput(file, settings, options)
    with Recording(settings.feed, settings.detector) as recording, explaining_waits(reading):
        for events in reading.for_detectors():
            applied = recording.add(events)
            reading.count(applied.rejects, applied.skips)
        reading.sum_up(any_used=recording.observations > 0)
        if not recording.seconds:
            raise ChasmError(
                f"{reading.name} spans no time, so it has no rate of pages. Name its times with --time."
            )
        if not recording.could_alarm:
            raise ChasmError(
                f"{reading.name} is too short to tune by: a key first learns from at least "
                f"{settings.detector.grace:,} complete observations (--grace)."
            )
        budget = rate * recording.seconds
        reading.say(
            f"{counted(recording.observations, 'observation')} of {counted(recording.keys, 'key')} over "
            f"{_span_text(recording.seconds)}, in which the budget is {_amount(budget)} pages"
        )
        page_every, pages = tune(
            recording,
            budget,
            lambda rows, pages: reading.say(f"  page_every {rows:>17,}: {counted(pages, 'page')}"),
        )
    if budget < FEW_PAGES:
        reading.say(
            f"a budget of under {FEW_PAGES} pages is met or missed by luck, so try a longer file; by the "
            f"observations alone it implies {recording.observations / budget:,.0f}, and no less was tried"
        )
    if page_every == CANDIDATES[0]:
        reading.say("this is the least page_every that there is")
    reading.say(f"--page-every {page_every} gives {counted(pages, 'page')}, those while keys learn included")
    click.echo(page_every)
