"""Command-line flags, made from the declared settings."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click
from pydantic import ByteSize
from pydantic.fields import FieldInfo

from chasm_stream.cli.support.destinations import note_inputs
from chasm_stream.durations import Seconds
from chasm_stream.settings.loading import SECTIONS, load_settings

Command = Callable[..., None]

_DURATION_MARK = get_args(Seconds)[-1]
_UNITS = {"d": 86400, "h": 3600, "m": 60}
# Flags that can be repeated. These take one item each time, since an item may hold commas.
_ITEMS = {
    "expect": "FROM/UNTIL",
    "derive": "NAME=EXPRESSION",
    "given": "CHANNEL=DRIVER",
    "limits": "CHANNEL=MIN..MAX",
    "baskets": "NAME=KEY+KEY",
}
_LISTS = {"key", "fields", "where", "missing", "units", "channels", "watch", "siblings", "direction"}
_LISTS |= {"min_change", "input_topic", "watch_keys"}


def with_settings(*sections: str) -> Callable[[Command], Command]:
    """Give a command `--config` and a flag for each setting of the sections, and pass it `settings`."""
    fields = {name: field for section in sections for name, field in SECTIONS[section].model_fields.items()}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def load_then_run(config: Path | None, **arguments: Any) -> None:
            flags = {name: value for name in fields if (value := arguments.pop(name)) is not None}
            settings = load_settings(flags, config)
            note_inputs(settings.files)
            command(settings=settings, **arguments)

        decorated: Command = load_then_run
        for name, field in reversed(fields.items()):
            decorated = _option(name, field)(decorated)
        return click.option(
            "--config", type=click.Path(path_type=Path), help="Settings file: YAML, JSON or TOML."
        )(decorated)

    return decorate


def kafka_timeout(default: float = 30) -> Callable[[Command], Command]:
    return click.option(
        "--timeout",
        type=click.FloatRange(0),
        default=default,
        show_default=True,
        help="Seconds to wait for Kafka.",
    )


def written_default(field: FieldInfo) -> str:
    """A setting's default as a user would type it; empty when it has none to show."""
    default = field.default
    if field.default_factory is not None or default is None:
        return ""
    if isinstance(default, ByteSize):
        return default.human_readable()
    if _DURATION_MARK in field.metadata:
        unit = next((unit for unit, seconds in _UNITS.items() if default % seconds == 0), "s")
        return f"{default / _UNITS.get(unit, 1):.10g}{unit}"
    if isinstance(default, tuple | list | frozenset):
        return ",".join(map(str, default))
    return f"{default:.10g}" if isinstance(default, float) else str(default)


def choices(field: FieldInfo) -> tuple[str, ...]:
    return tuple(map(str, get_args(field.annotation))) if get_origin(field.annotation) is Literal else ()


def _option(name: str, field: FieldInfo) -> Callable[[Command], Command]:
    flag = name.replace("_", "-")
    default = written_default(field)
    text = f"{field.description}  [default: {default}]" if default else field.description
    if name == "kafka":
        return click.option("--kafka", multiple=True, metavar="NAME=VALUE", callback=_pairs, help=text)
    if name in _ITEMS:
        return click.option(f"--{flag}", multiple=True, metavar=_ITEMS[name], callback=_if_any, help=text)
    if name in _LISTS:
        return click.option(f"--{flag}", multiple=True, metavar="A,B", callback=_joined, help=text)
    return click.option(f"--{flag}", name, metavar="|".join(choices(field)) or "VALUE", help=text)


def _if_any(
    _context: click.Context, _flag: click.Parameter, given: tuple[str, ...]
) -> tuple[str, ...] | None:
    return given or None


def _joined(_context: click.Context, _flag: click.Parameter, given: tuple[str, ...]) -> str | None:
    return ",".join(given) if given else None


def _pairs(_context: click.Context, _flag: click.Parameter, given: tuple[str, ...]) -> dict[str, str] | None:
    if any("=" not in pair for pair in given):
        raise click.BadParameter("write each property as name=value")
    return dict(pair.split("=", 1) for pair in given) or None
