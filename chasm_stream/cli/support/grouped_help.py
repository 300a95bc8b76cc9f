"""A command's --help: examples, then the common options, then the rest in groups."""

from collections.abc import Collection, Sequence
from dataclasses import fields
from typing import Any

import click

from chasm_stream.files.options import FileOptions
from chasm_stream.settings.loading import SECTIONS

_COMMON = "Common options"
_ALWAYS_COMMON = ("config", "bootstrap_servers", "input_topic")
_PAGING = ("page_every", "min_duration", "direction", "min_change", "accept_after", "expect", "min_severity")
_TIMING = ("late", "max_gap", "resample", "aggregate", "fill", "allowed_lateness", "channel_from", "channels")
_MAPPING = (
    "format",
    "each",
    "key",
    "default_key",
    "time",
    "time_unit",
    "time_format",
    "time_zone",
    "fields",
    "missing",
    "units",
    "where",
)
# An option goes in the first group that has its name.
_GROUPS: dict[str, Collection[str]] = {
    "What pages": (*_PAGING, *SECTIONS["incidents"].model_fields),
    "What a reading should be": ("derive", "watch", "given", "limits", "siblings", "baskets"),
    "Reading the file": [field.name for field in fields(FileOptions)],
    "Finding keys, times and channels": (*_MAPPING, "rules"),
    "Late events, gaps and resampling": _TIMING,
    "Kafka connection": ("timeout", *SECTIONS["connection"].model_fields),
    "Worker": SECTIONS["worker"].model_fields,
    "Detector": SECTIONS["detector"].model_fields,
    "Schema registry and limits on messages": SECTIONS["feed"].model_fields,
    "Metrics and logs": SECTIONS["telemetry"].model_fields,
}


class GroupedHelp(click.Command):
    """`common` names the settings that are listed first, with the command's own options."""

    def __init__(self, *args: Any, examples: Sequence[str], common: Sequence[str] = (), **rest: Any) -> None:
        super().__init__(*args, **rest)
        self._examples, self._common = examples, {*common, *_ALWAYS_COMMON}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            for example in self._examples:
                # An example is not wrapped, so that it can be pasted.
                formatter.write(f"  chasm-stream {example}\n")
        groups: dict[str, list[tuple[str, str]]] = {heading: [] for heading in (_COMMON, *_GROUPS)}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                groups[self._heading(option.name)].append(record)
        for heading, records in groups.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)

    def _heading(self, name: str | None) -> str:
        if name in self._common:
            return _COMMON
        return next((heading for heading, names in _GROUPS.items() if name in names), _COMMON)


class GroupedSubcommands(GroupedHelp, click.Group):
    command_class = GroupedHelp

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        super().format_options(ctx, formatter)
        self.format_commands(ctx, formatter)
