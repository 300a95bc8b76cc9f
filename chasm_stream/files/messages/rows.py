"""Which list, if any, holds a message's rows: the `each` setting."""

from collections.abc import Mapping, Sequence

from chasm_stream.feeds.mapping.paths import EVERY, plain_path, split_field
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.files.choosing.channels import why_not_a_channel
from chasm_stream.files.choosing.columns import Column
from chasm_stream.files.choosing.times import is_time
from chasm_stream.files.messages.leaves import Listing, joined

_NEARLY_ALWAYS = 0.9


def list_of_rows(
    listings: Mapping[str, Listing], columns: Sequence[Column], fields: Sequence[str]
) -> str | None:
    """Return the list's path, which ends in `*` if each member of an object has such a list."""
    lists = {path: listing for path, listing in listings.items() if listing.holds_rows}
    if fields:
        wanted = [plain_path(split_field(text)[1]) for text in fields]
        inside = (path for path in lists if path and any(text.startswith(f"{path}.") for text in wanted))
        return next(inside, None)
    timed = [path for path, listing in lists.items() if listing.has_times]
    if len(timed) > 1 and (every := _for_each_member({path: lists[path] for path in timed})):
        return every
    # Bids and asks are two lists without times, and neither is the rows.
    for path in sorted(timed, key=lambda path: -lists[path].share) or (lists if len(lists) == 1 else ()):
        listing, starts = lists[path], (f"{path}.", f"{path}[") if path else ""
        outside = [c for c in columns if not c.path.startswith(starts) and _is_a_channel(c)]
        fractions = sum(not column.is_whole for column in outside)
        is_usual = listing.share > _NEARLY_ALWAYS
        if not outside or (not fractions and (is_usual or listing.has_times or listing.by)):
            return path
        # A gateway's own battery is no reason to leave out what it carries.
        if listing.hides_rows and listing.has_times and is_usual and listing.width >= fractions:
            return path
    return None


def each_text(lists: Sequence[str]) -> str:
    """Join the paths of nested lists. Each path is as it looks once the outer lists have been spread."""
    text = before = ""
    for number, path in enumerate(lists):
        if number and not before.endswith(EVERY):
            text = joined(text, EVERY)
        rest = path.removeprefix(before).removeprefix(".")
        text, before = joined(text, rest) if rest else text, path
    return text or "."


def without_those_named_by_place(
    listings: Mapping[str, Listing], settings: FeedSettings
) -> dict[str, Listing]:
    """`rows.0.x` in `fields` asks for places. In another setting it does if the list never has a second."""

    def is_named(path: str, texts: Sequence[str]) -> bool:
        start = f"{path}." if path else ""
        return any(t.startswith(start) and t.removeprefix(start).partition(".")[0].isdecimal() for t in texts)

    fields = [split_field(text)[1] for text in settings.fields]
    others = [*settings.key, *settings.where, settings.time or ""]
    return {
        path: listing
        for path, listing in listings.items()
        if (listing.by and not listing.holds_rows)
        or not (is_named(path, fields) or (listing.is_single and is_named(path, others)))
    }


def _for_each_member(lists: Mapping[str, Listing]) -> str | None:
    """Return the path for {"pump-1": [...], "pump-2": [...]}, unless each list is just one channel."""
    holders = {path.replace("\\.", "\0").rpartition(".")[0].replace("\0", "\\.") for path in lists}
    first, *others = (set(listing.readings) for listing in lists.values())
    are_channels = all(listing.is_single and listing.share > _NEARLY_ALWAYS for listing in lists.values())
    are_channels &= len(first) == 1
    if len(holders) > 1 or are_channels or any(first != its and first.isdisjoint(its) for its in others):
        return None
    return joined(holders.pop(), EVERY)


def _is_a_channel(column: Column) -> bool:
    return bool(column.is_numeric or column.vector_length) and not (
        is_time(column, None) or why_not_a_channel(column)
    )
