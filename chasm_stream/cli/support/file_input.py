"""What `detect` and `replay` share: options about a file, and telling a person how reading it goes."""

import codecs
import functools
import os
import sys
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import click

from chasm_stream.cli.support.destinations import note_inputs
from chasm_stream.errors import ChasmError
from chasm_stream.feeds.errors import printable
from chasm_stream.feeds.groups import is_gathered
from chasm_stream.feeds.reasons import Reject, Skip
from chasm_stream.feeds.times import NO_TIME
from chasm_stream.files.options import Choices, FileOptions, Unreadable, listed, located
from chasm_stream.files.source import file_name, stem
from chasm_stream.settings.loading import Settings

if TYPE_CHECKING:
    from rich.progress import Progress

    from chasm_stream.feeds.decoder import Decoded
    from chasm_stream.feeds.events import Events

_NO_MEMORY = (
    "there is not enough memory for so many keys; choose some with --where, or a coarser key with --key"
)
_REFUSALS_SHOWN = 10
_MOST_ROWS = 1 << 40
_SEPARATOR_WORDS = {"tab": "\t", "\\t": "\t", "space": " "}
_SKIP_WORDS = {
    "null_value": "null",
    "filtered": "left out by --where, --channels or a rule",
    "late": "older than an earlier row (--late apply keeps them)",
    "repeated": "repeating the row before (--late apply keeps them)",
}


def with_file(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the argument FILE..., and the options that it gets as one `options`."""

    @click.argument("file", nargs=-1, required=True)
    @click.option("--encoding", callback=_encoding, help="The text's encoding, such as cp1251, if not UTF.")
    @click.option("--separator", callback=_separator, help="What separates cells: a character, tab or space.")
    @click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark in a table.")
    @click.option("--header-row", type=click.IntRange(0), help="The row of column names, from 1; 0 for none.")
    @click.option("--sheet", help="The sheet of a workbook to read.")
    @functools.wraps(command)
    def gather(**arguments: Any) -> None:
        options = FileOptions(**{field.name: arguments.pop(field.name) for field in fields(FileOptions)})
        note_inputs(arguments["file"])
        try:
            command(options=options, **arguments)
        except MemoryError:
            raise ChasmError(located(listed(arguments["file"], 3), None, _NO_MEMORY)) from None

    return gather


class FileInput:
    """Reads files as one input, and keeps count of the rows that weren't used."""

    def __init__(self, paths: Sequence[str], settings: Settings, options: FileOptions) -> None:
        self._names = list(map(file_name, paths))
        if twice := [name for name, count in Counter(map(os.path.realpath, paths)).items() if count > 1]:
            raise click.UsageError(f"{file_name(twice[0])} is named twice.")
        self.name = listed(self._names, 3)
        self.notes: list[str] = []
        self.latest_time = NO_TIME
        stems = Counter(map(stem, self._names))
        lone_key = settings.feed.default_key if len(paths) == 1 else None
        self.all_choices = [
            Choices(
                functools.partial(self._say_of, name) if len(paths) > 1 else self.say,
                # Files of one name in different folders are different streams.
                key=name if stems[stem(name)] > 1 else lone_key,
                needed=settings.needed_channels,
            )
            for name in self._names
        ]
        self.choices = self.all_choices[0]
        self._paths, self._settings, self._options = paths, settings, options
        self._said: set[str] = set()
        self._refused = 0
        self._has_met_words = False
        self._skipped: Counter[str] = Counter()
        self._first_skipped: dict[str, int] = {}
        self._bar: Progress | None = None

    def batches(self) -> Generator["Events", None, None]:
        """Events, oldest first. `place` turns their positions into files and rows."""
        from chasm_stream.files.ordering import merged

        files = list(map(self._one_file, range(len(self._paths))))
        if len(files) > 1 and not self._settings.feed.key:
            self.say("a file that names no key is one stream, under its name; --key '=all' joins the files")
        try:
            with self._progress_bar():
                for batch in merged(files, self._show_progress) if len(files) > 1 else files[0]:
                    if len(batch.events):
                        self.latest_time = int(batch.events.times.max(initial=self.latest_time))
                        yield batch.events
        except Unreadable as error:
            raise error.naming(self.name) from None

    def for_detectors(self) -> Iterator["Events"]:
        """The batches, with siblings and baskets gathered into rows."""
        if not is_gathered(self._settings.feed):
            return self.batches()
        # Imported only now, since a refusal shouldn't wait for Numba.
        from chasm_stream.together.gathering import gathered

        return gathered(self.batches(), self._settings.feed, self._settings.detector, self.count, self.say)

    def place(self, position: int) -> tuple[str, int]:
        number, row = divmod(position, _MOST_ROWS)
        return self._names[number], row

    def _one_file(self, number: int) -> Iterator["Decoded"]:
        from chasm_stream.files.reader import read_file

        path, choices, start, used = self._paths[number], self.all_choices[number], number * _MOST_ROWS, 0
        for batch in read_file(path, self._settings.feed, self._options, choices, self._show_progress):
            self.count(batch.rejects, batch.skips, start)
            batch.events.positions = batch.events.positions + start
            used += len(batch.events) + len(batch.skips)
            yield batch
        if not used and len(self._paths) > 1:
            raise ChasmError(located(self._names[number], None, "no row could be used"))

    def _say_of(self, name: str, text: str) -> None:
        """A note on a choice is given for the first file that has it, so that like files don't repeat it."""
        if text not in self._said:
            self._said.add(text)
            self.say(f"{name}: {text}")

    def count(self, rejects: Iterable[Reject], skips: Iterable[Skip], start: int = 0) -> None:
        for reject in rejects:
            self._refused += 1
            self._has_met_words |= reject.reason == "not_a_number"
            if self._refused <= _REFUSALS_SHOWN:
                self.say(located(*self.place(start + reject.position), f"not used: {reject.detail}"))
        for skip in skips:
            self._skipped[skip.reason] += 1
            self._first_skipped.setdefault(skip.reason, start + skip.position)

    def sum_up(self, any_used: bool) -> None:
        if self._refused:
            shown = f"; the first {_REFUSALS_SHOWN} are above" if self._refused > _REFUSALS_SHOWN else ""
            self.say(f"{counted(self._refused, 'row')} could not be used{shown}")
        if self._has_met_words:
            self.say("if a word means that there is no reading, --missing keeps the rest of its row")
        for reason, count in self._skipped.items():
            name, row = self.place(self._first_skipped[reason])
            first = f"{row} of {name}" if len(self._names) > 1 else row
            self.say(f"skipped {counted(count, 'row')}, first row {first}: {_SKIP_WORDS[reason]}")
        if not any_used:
            raise ChasmError(located(self.name, None, "no row could be used"))

    def say(self, text: str) -> None:
        self.notes.append(printable(text))
        with self.bar_hidden():
            click.echo(self.notes[-1], err=True)

    @contextmanager
    def bar_hidden(self) -> Iterator[None]:
        """Makes way for other output to the terminal."""
        if self._bar:
            self._bar.stop()
        yield
        if self._bar:
            self._bar.start()

    @contextmanager
    def _progress_bar(self) -> Iterator[None]:
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import Progress

            console = Console(stderr=True)
            self._bar = Progress(
                console=console, transient=True, redirect_stdout=False, redirect_stderr=False
            )
            self._bar.add_task("Opening", total=1)
            self._bar.start()
        try:
            yield
        finally:
            if self._bar:
                self._bar.stop()
            self._bar = None

    def _show_progress(self, stage: str, share: float) -> None:
        if self._bar:
            task = self._bar.tasks[0]
            if task.description != stage:
                self._bar.reset(task.id, description=stage)
            self._bar.update(task.id, completed=share)


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def _encoding(_context: click.Context, _option: click.Parameter, name: str | None) -> str | None:
    try:
        if name and isinstance(codecs.decode(b"", name), str):
            return name
    except LookupError:
        pass
    if name:
        raise click.BadParameter("not a text encoding that Python knows, such as cp1252, shift_jis or utf-16")
    return None


def _separator(_context: click.Context, _option: click.Parameter, given: str | None) -> str | None:
    separator = _SEPARATOR_WORDS.get(given or "", given)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise click.BadParameter("give one character, or tab or space")
    return separator
