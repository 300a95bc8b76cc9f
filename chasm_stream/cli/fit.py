"""chasm-stream fit"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from chasm_stream.cli.support.destinations import check_destination
from chasm_stream.cli.support.file_input import FileInput, counted, with_file
from chasm_stream.cli.support.grouped_help import GroupedHelp
from chasm_stream.cli.support.options import with_settings
from chasm_stream.errors import ChasmError
from chasm_stream.files.options import FileOptions, listed
from chasm_stream.settings.loading import Settings

if TYPE_CHECKING:
    from chasm_stream.feeds.events import Floats, Layout

_MOST_ROWS = 20_000


@click.command("fit", cls=GroupedHelp, examples=["fit sample.npy --output projection.npz --components 32"])
@with_file
@click.option(
    "--output",
    "-o",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="The projection file to write, such as projection.npz.",
)
@click.option(
    "--components", default=32, show_default=True, type=click.IntRange(1, 128), help="How many to keep."
)
@click.option("--force", is_flag=True, help="Replace the output if it exists.")
@with_settings("feed")
def command(
    file: tuple[str, ...],
    options: FileOptions,
    output: Path,
    components: int,
    force: bool,
    settings: Settings,
) -> None:
    """Fit a standardisation and a PCA to the vectors in a file, or in standard input (-).

    The file is read as `detect` reads it, and its keys are pooled. Give the result to `detect` or `run` as
    --projection.
    """
    from chasm_stream.detector.projection.fitting import fit_projection

    check_destination("projection", output)
    if output.exists() and not force:
        raise ChasmError(
            f"{output} exists, and keys that learned with it would start afresh. --force replaces it."
        )
    reading = FileInput(file, settings, options)
    sample, layout = _sample(reading)
    try:
        projection, kept = fit_projection(sample, components)
        output.write_bytes(projection.to_bytes())
    except ValueError as error:
        raise ChasmError(f"Can't fit a projection to {reading.name}: {error}.") from None
    except OSError as error:
        raise ChasmError(f"Can't write {output}: {error.strerror}.") from None
    if not isinstance(layout, int):
        reading.say(f"a projection takes channels by position, in this order: {listed(list(layout), 10)}")
    reading.say(
        f"{output}: {counted(components, 'component')} keep {kept:.0%} of the variance of "
        f"{counted(projection.channels, 'channel')} in {counted(len(sample), 'row')}; id {projection.digest}"
    )


def _sample(reading: FileInput) -> tuple["Floats", "Layout"]:
    """Every row, or of a long file an even random draw."""
    import numpy as np

    from chasm_stream.feeds.events import width_of

    rng, layouts = np.random.default_rng(0), set()
    parts: list[Floats] = []
    share = 1.0
    for events in reading.batches():
        layouts |= {events.layouts[number] for number in np.unique(events.layout_ids)}
        if len(layouts) > 1:
            raise ChasmError(
                f"The rows of {reading.name} differ in their channels. Choose some with --where."
            )
        parts.append(events.values[rng.random(len(events)) < share, : width_of(events.layout(0))])
        while sum(map(len, parts)) > _MOST_ROWS:
            parts, share = [part[rng.random(len(part)) < 0.5] for part in parts], share / 2
    reading.sum_up(any_used=bool(parts))
    return np.concatenate(parts), layouts.pop()
