"""Reads a file of any known form as batches of events, oldest first.

A file is read twice, as a stream: first to draw a sample, from which all choices are made, then in earnest.
Where keys differ in their channels, a pass in between counts what each has.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from chasm_stream.feeds.decoder import Decoded
from chasm_stream.feeds.events import Events
from chasm_stream.feeds.groups import is_gathered
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.files.choosing.markers import refuse_placeholders
from chasm_stream.files.choosing.plan import Plan
from chasm_stream.files.forms import opened
from chasm_stream.files.messages.batches import Lines
from chasm_stream.files.messages.plan import MessagePlan
from chasm_stream.files.options import Choices, FileOptions, Progress, Say
from chasm_stream.files.ordering import Disorder, in_time_order, is_in_blocks
from chasm_stream.files.repeated_hour import RepeatedHour
from chasm_stream.files.repeats import without_repeats
from chasm_stream.files.source import file_name, stem
from chasm_stream.files.tables.plan import TablePlan

# A few late rows are skipped, as the worker would skip them. More than this means that the file is unsorted.
_MOST_LATE = 0.05


def read_file(
    path: str,
    settings: FeedSettings,
    options: FileOptions | None = None,
    choices: Choices | None = None,
    progress: Progress = lambda _stage, _share: None,
) -> Iterator[Decoded]:
    """Positions are row numbers. Rows that name no key get the file's name. Raises ChasmError.

    `choices` is filled in by the time of the first batch.
    """
    options, choices = options or FileOptions(), choices or Choices()
    with opened(path, settings, options, choices.say) as content:

        def read(stage: str = "Looking") -> Iterator[Any]:
            for batch in content.batches(follow=stage == "Reading"):
                progress(stage, content.source.share_read)
                yield batch

        if is_live := content.source.is_live:
            choices.say("the input is still coming, so choices are made from the rows so far")
        if isinstance(content, Lines):
            choices.are_for_messages = True
            plan: Plan = MessagePlan(read, settings.model_copy(update={"format": content.format}), choices)
        else:
            plan = TablePlan(replace(content.header, decimal=options.decimal), read, settings, choices)
        decode = plan.choose(choices.key or stem(file_name(path)))
        choices.settings, sample = plan.settings, plan.checked_sample(decode)

        def checked() -> Iterator[Decoded]:
            for batch in map(decode, read("Reading")):
                if not is_live:  # The first rows of a live feed don't show how far its readings go.
                    refuse_placeholders(batch.events, sample, plan.settings)
                yield batch

        yield from _in_order(checked(), sample, plan, is_live, choices.say, progress)


def _in_order(
    batches: Iterable[Decoded], sample: Events, plan: Plan, is_live: bool, say: Say, progress: Progress
) -> Iterator[Decoded]:
    settings, disorder = plan.settings, Disorder.of(sample.keys, sample.times)
    newest_first = disorder.late_if_reversed < disorder.late / 2
    if plan.time and plan.time.is_local and settings.late != "apply":
        new_hour = partial(RepeatedHour, newest_first, bool(settings.time_zone))
        unfolded = Disorder.of(sample.keys, new_hour().unfolded(sample).times)
        # In a shuffled file, any row might seem to go back by an hour.
        if min(unfolded.late, unfolded.late_if_reversed) <= _MOST_LATE:
            disorder, batches = unfolded, map(new_hour(say).in_batch, batches)
    # Siblings and baskets join keys by time, so they need the order to hold across keys.
    must_sort = is_gathered(settings) and not is_live and (sample.times[1:] < sample.times[:-1]).any()
    # Only the other keys' rows can show that a key has fallen silent.
    fills = any(its.fill != "none" for its in settings.under_each_rule())
    is_unsorted = disorder.late > (0 if settings.channels else _MOST_LATE) or (
        fills and is_in_blocks(sample.times)
    )
    if not (must_sort or (is_unsorted and settings.late != "apply")):
        return without_repeats(batches, settings, sorts=False)
    state = "newest first" if newest_first else "not in time order"
    way_out = "" if must_sort else " (--late apply keeps the file's order)"
    say(f"rows are {state}, so they are sorted by time{way_out}")
    return in_time_order(without_repeats(batches, settings, sorts=True), newest_first, progress)
