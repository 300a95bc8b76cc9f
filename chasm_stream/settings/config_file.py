"""Settings in files: one flat mapping in YAML, JSON or TOML, or a single secret."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

import orjson
import yaml
from pydantic import BaseModel

from chasm_stream.errors import ChasmError


def read_config_file(path: Path) -> dict[str, Any]:
    try:
        content = _parse(_read_text(path), path.suffix.lower())
    except OSError as error:
        raise ChasmError(f"Can't read the config file {path}: {error.strerror}.") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        hint = "Put a value in quotes if it starts with a mark such as * or !, or has a colon and a space."
        raise ChasmError(f"{path}, line {line}: {_without_quotes(error.problem)}. {hint}") from None
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, RecursionError) as error:
        cause = _without_quotes(error) or "a value doesn't fit its tag"
        raise ChasmError(f"{path} is not a valid config file: {cause}.") from None
    if content is None:
        return {}
    if not isinstance(content, dict):
        raise ChasmError(f"{path} must map names of settings to values, as in `input_topic: sensors`.")
    return {str(name).replace("-", "_"): value for name, value in content.items() if value is not None}


def config_text(*sections: BaseModel) -> str:
    """YAML for the settings that differ from their defaults. Secrets are left out."""
    content: dict[str, Any] = {}
    for section in sections:
        content |= section.model_dump(mode="json", exclude_defaults=True, exclude={"schema_registry_auth"})
    # YAML would let through some characters that a terminal acts on.
    is_printable = json.dumps(content, ensure_ascii=False).isprintable()
    return yaml.safe_dump(content, sort_keys=False, allow_unicode=is_printable, width=1000)


def read_secret(setting: str, path: str) -> str:
    try:
        return _read_text(Path(path)).rstrip("\r\n")
    except OSError as error:
        raise ChasmError(f"Invalid setting {setting}: can't read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise ChasmError(f"Invalid setting {setting}: {path} is not UTF-8 text.") from None


def _without_quotes(complaint: object) -> str:
    """Parsers quote what they stumble over, which may be a secret."""
    return re.sub(r"""(?s)\s*['"].*['"]""", "", str(complaint))


def _read_text(path: Path) -> str:
    data = path.read_bytes()
    return data.decode(json.detect_encoding(data))


def _parse(text: str, suffix: str) -> object:
    if suffix == ".toml":
        return tomllib.loads(text)
    if suffix == ".json":
        return orjson.loads(text)
    return yaml.safe_load(text)
