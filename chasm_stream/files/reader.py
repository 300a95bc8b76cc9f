"""Reads a file of any known form as batches of events, oldest first.

A file is read twice, as a stream: first to draw a sample, from which all choices are made, then in earnest.
Where keys differ in their channels, a pass in between counts what each has.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

from chasm_stream.feeds.decoder import Decoded
from chasm_stream.feeds.events import Events
from chasm_stream.feeds.groups import is_gathered
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.files.choosing.hints import event_hints
from chasm_stream.files.choosing.placeholders import checked_for_placeholders, refuse_placeholders
from chasm_stream.files.forms import opened
from chasm_stream.files.messages.batches import Lines
from chasm_stream.files.messages.plan import MessagePlan
from chasm_stream.files.options import Choices, FileOptions, Progress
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
            plan: Any = MessagePlan.of_file(read, settings, content.format)
        else:
            plan = TablePlan(content, read, settings, options)
        roles, decode = plan.choose(choices.key or stem(file_name(path)), choices)
        choices.settings = settings = roles.settings
        sample, batches = decode(plan.sample).events, map(decode, read("Reading"))
        refuse_placeholders(sample, sample, settings)
        if not is_live:
            batches = checked_for_placeholders(batches, sample, settings)
        for hint in event_hints(sample, settings):
            choices.say(hint)
        disorder = Disorder.of(sample.keys, sample.times)
        newest_first = disorder.late_if_reversed < disorder.late / 2
        if roles.time and roles.time.is_local and settings.late != "apply":
            new_hour = partial(RepeatedHour, newest_first, bool(settings.time_zone))
            unfolded = Disorder.of(sample.keys, new_hour().unfolded(sample).times)
            # In a shuffled file, any row might seem to go back by an hour.
            if min(unfolded.late, unfolded.late_if_reversed) <= _MOST_LATE:
                disorder, batches = unfolded, map(new_hour(choices.say).in_batch, batches)
        # Siblings and baskets join keys by time, so they need the order to hold across keys.
        must_sort = is_gathered(settings) and not is_live and (sample.times[1:] < sample.times[:-1]).any()
        sorts = must_sort or (settings.late != "apply" and _is_unsorted(sample, disorder, settings))
        batches = without_repeats(batches, settings, sorts)
        if sorts:
            state = "newest first" if newest_first else "not in time order"
            way_out = "" if must_sort else " (--late apply keeps the file's order)"
            choices.say(f"rows are {state}, so they are sorted by time{way_out}")
            yield from in_time_order(batches, newest_first, progress)
        else:
            yield from batches


def _is_unsorted(sample: Events, disorder: Disorder, settings: FeedSettings) -> bool:
    # Only the other keys' rows can show that a key has fallen silent.
    fills = any(each.fill != "none" for each in settings.under_each_rule())
    return disorder.late > (0 if settings.channels else _MOST_LATE) or (fills and is_in_blocks(sample.times))
