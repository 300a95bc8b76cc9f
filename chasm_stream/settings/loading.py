"""All settings, gathered from flags, then CHASM_* variables, then one config file."""

import difflib
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from pydantic import BaseModel, ValidationError

from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.errors import ChasmError
from chasm_stream.feeds.expressions import inputs_of
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.incidents.settings import IncidentSettings
from chasm_stream.settings.config_file import read_config_file, read_secret
from chasm_stream.settings.worker import ConnectionSettings, WorkerSettings
from chasm_stream.telemetry.settings import TelemetrySettings

SECTIONS: dict[str, type[BaseModel]] = {
    "connection": ConnectionSettings,
    "worker": WorkerSettings,
    "feed": FeedSettings,
    "detector": DetectorSettings,
    "incidents": IncidentSettings,
    "telemetry": TelemetrySettings,
}
_NAMES = [name for model in SECTIONS.values() for name in model.model_fields]
_SECRET_FILES = {"schema_registry_auth_file": "schema_registry_auth"}
_PREFIX = "CHASM_"
_KAFKA_PREFIX = "CHASM_KAFKA_"
_CONFIG_VARIABLE = "CHASM_CONFIG"
# Up to the last @ of each URL in a list, since passwords are seldom escaped.
_CREDENTIALS = re.compile(r"(?<=://)((?:(?!,\s*https?://).)*)@", re.DOTALL)


@dataclass(frozen=True)
class Settings:
    connection: ConnectionSettings
    worker: WorkerSettings
    feed: FeedSettings
    detector: DetectorSettings
    incidents: IncidentSettings
    telemetry: TelemetrySettings
    files: tuple[Path, ...] = ()  # that were read for these settings, or that they name

    @property
    def detectors(self) -> list[DetectorSettings]:
        """The detector's settings that keys can end up with."""
        return [self.detector, *(rule.over(self.detector) for rule in self.feed.rules)]

    @property
    def pages_end(self) -> bool:
        """Whether every page is followed by an alarm that `ends` it."""
        return all(detector.profile != "paper" for detector in self.detectors)

    @property
    def needed_channels(self) -> frozenset[str]:
        """The channels of the input that `derive`, `watch`, `given` or `limits` name."""
        names: set[str] = set()
        for detector in self.detectors:
            names.update(detector.limits, detector.given, *detector.given.values())
        for feed in self.feed.under_each_rule():
            names.update(feed.watch, *map(inputs_of, feed.derive.values()))
        return frozenset(names)


def load_settings(
    flags: Mapping[str, Any], config: Path | None = None, environment: Mapping[str, str] = os.environ
) -> Settings:
    if config is None and environment.get(_CONFIG_VARIABLE):
        config = Path(environment[_CONFIG_VARIABLE])
    layers = [(str(config), read_config_file(config))] if config else []
    layers += [("the environment", _from_environment(environment)), ("the command line", dict(flags))]

    values: dict[str, Any] = {}
    origins: dict[str, str] = {}
    for origin, layer in layers:
        for name, value in layer.items():
            if name in _SECRET_FILES:
                name, value = _SECRET_FILES[name], read_secret(name, str(value))
            if name not in _NAMES:
                name = re.sub(r"(?s)[:=].*", "...", name)  # a colon without its space joins the value to it
                raise ChasmError(f"Unknown setting {name!r} in {origin}.{_suggestion(name)}")
            if name == "kafka" and isinstance(value, dict) and isinstance(values.get(name), dict):
                value = values[name] | value
            values[name], origins[name] = value, origin
    _separate_credentials(values)
    settings = _validated(values, origins)
    dumps = [detector.model_dump() for detector in settings.detectors]
    named = [str(config or ""), *_texts([layer for _, layer in layers]), *_texts(dumps)]
    return replace(settings, files=tuple(Path(name) for name in set(named) if os.path.isfile(name)))  # noqa: PTH113


def _separate_credentials(values: dict[str, Any]) -> None:
    """Addresses are printed and logged, so no password may stay in one."""
    if "@" in str(values.get("bootstrap_servers", "")):
        raise ChasmError(
            "Invalid setting bootstrap_servers: give credentials as kafka properties, not in it."
        )
    if isinstance(urls := values.get("schema_registry_url"), str) and (found := _CREDENTIALS.search(urls)):
        if values.get("schema_registry_auth"):
            raise ChasmError(
                "Invalid setting schema_registry_url: it has credentials, as schema_registry_auth does."
            )
        values["schema_registry_url"] = _CREDENTIALS.sub("", urls)
        values["schema_registry_auth"] = unquote(found[1] if ":" in found[1] else f"{found[1]}:")


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, dict | list | tuple):
        for member in value.values() if isinstance(value, dict) else value:
            yield from _texts(member)
    elif isinstance(value, str):
        yield value


def _from_environment(environment: Mapping[str, str]) -> dict[str, Any]:
    layer: dict[str, Any] = {}
    for variable, value in environment.items():
        if not variable.startswith(_PREFIX) or variable == _CONFIG_VARIABLE:
            continue
        name = variable.removeprefix(_PREFIX).lower()
        if variable.startswith(_KAFKA_PREFIX):
            layer.setdefault("kafka", {})[name.removeprefix("kafka_").replace("_", ".")] = value
        elif name == "kafka":
            raise ChasmError("Give each Kafka property its own variable, as in CHASM_KAFKA_SASL_USERNAME.")
        elif name not in _NAMES and name not in _SECRET_FILES:
            hint = _suggestion(name)
            if "_PORT" in variable or "_SERVICE_" in variable:
                hint += " If Kubernetes set it, give the pod enableServiceLinks: false."
            raise ChasmError(f"Unknown setting {variable} in the environment.{hint}")
        elif value:
            layer[name] = value
    return layer


def _validated(values: Mapping[str, Any], origins: Mapping[str, str]) -> Settings:
    sections: dict[str, Any] = {}
    problems = []
    for section, model in SECTIONS.items():
        try:
            sections[section] = model(**{name: values[name] for name in model.model_fields if name in values})
        except ValidationError as error:
            # Values are left out: one may be a secret.
            for detail in error.errors(include_input=False):
                name = str(detail["loc"][0]) if detail["loc"] else section
                where = f" (from {origins[name]})" if name in origins else ""
                if name == "rules" and len(place := detail["loc"][1:3]) == 2:
                    where += f": rule {int(place[0]) + 1}: {place[1]}"
                problems.append(f"{name}{where}: {detail['msg'].removeprefix('Value error, ')}")
    for rule in sections["feed"].rules if not problems else ():
        try:
            rule.over(sections["detector"])
        except ValueError as error:
            problems.append(f"rules (from {origins['rules']}): {error}")
    if problems:
        raise ChasmError("Invalid setting " + "\nInvalid setting ".join(problems))
    settings = Settings(**sections)
    if settings.incidents.pages and not settings.pages_end:
        cause = "profile paper never tells when a fault is over, so no incident would close"
        raise ChasmError(f"Invalid setting pages (from {origins['pages']}): {cause}")
    return settings


def _suggestion(name: str) -> str:
    close = difflib.get_close_matches(name, _NAMES, n=1)
    return f" Did you mean {close[0]}?" if close else " `chasm-stream run --help` lists the settings."
