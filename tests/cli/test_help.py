"""What --help shows, and that the examples there and in the docs are ones that the commands take."""

import re
import shlex
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from chasm_stream.cli.main import main
from chasm_stream.settings.loading import SECTIONS, load_settings
from tests.support.components import ROOT

# A projection's file is read as soon as it is named.
SETTINGS = {name for model in SECTIONS.values() for name in model.model_fields} - {"projection"}


def commands_under(command, path=()):
    yield path, command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands_under(command.get_command(context, name), (*path, name))


COMMANDS = dict(commands_under(main))


def help_of(*path):
    return CliRunner().invoke(main, [*path, "--help"], catch_exceptions=False).stdout


def flags_by_heading(*path):
    sections = re.findall(r"^(\w.*):\n((?:  .*\n)+)", help_of(*path), re.MULTILINE)
    return {heading: re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, re.MULTILINE) for heading, text in sections}


def parse(arguments):
    """Check the flags and the settings' values without running the command, and return its path."""
    words = shlex.split(re.split(r" (?:2?>|[|#&])(?: |$)", arguments)[0])
    path = max((path for path in COMMANDS if tuple(words[: len(path)]) == path), key=len)
    assert not isinstance(COMMANDS[path], click.Group), arguments
    with COMMANDS[path].make_context(" ".join(path), words[len(path) :]) as context:
        given = {name: value for name, value in context.params.items() if value is not None}
    load_settings({name: given[name] for name in SETTINGS & set(given)}, environment={})
    return path


@pytest.fixture
def files_to_import(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("backup.jsonl").touch()


@pytest.mark.usefixtures("files_to_import")
@pytest.mark.parametrize("path", COMMANDS, ids=" ".join)
def test_a_command_has_examples_of_itself_that_parse(path):
    examples = re.findall(r"^ +chasm-stream (.*)", help_of(*path), re.MULTILINE)
    assert {parse(example)[: len(path)] for example in examples} == {path}


@pytest.mark.usefixtures("files_to_import")
def test_the_commands_in_the_docs_parse():
    pages = [page.read_text() for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md"))]
    blocks = re.findall(r"^```sh\n(.*?)^```", "".join(pages), re.MULTILINE | re.DOTALL)
    lines = re.findall(r"(?:^|\| )chasm-stream (.*)", "".join(blocks), re.MULTILINE)
    shown = {parse(line)[0] for line in lines}
    assert shown >= {path[0] for path in COMMANDS if path} - {"demo"}


@pytest.mark.parametrize("path", COMMANDS, ids=" ".join)
def test_every_option_is_listed_once(path):
    options = [option for option in COMMANDS[path].params if isinstance(option, click.Option)]
    listed = [flag for flags in flags_by_heading(*path).values() for flag in flags]
    assert sorted(listed) == sorted(["--help", *(option.opts[0] for option in options)])


@pytest.mark.parametrize(
    ("command", "common"),
    [("detect", {"--report", "--fields", "--pages"}), ("run", {"--input-topic", "--config", "--start-from"})],
)
def test_the_few_common_options_come_first(command, common):
    groups = flags_by_heading(command)
    assert list(groups)[:3] == ["Examples", "Common options", "What pages"]
    assert common <= set(groups["Common options"])
    assert len(groups["Common options"]) <= 12
    assert "--arl0" in groups["Detector"]
