"""A command refuses a file that it can't or mustn't write, before it does any work."""

import pytest
from click.testing import CliRunner

from chasm_stream.cli.main import main
from tests.files.support import text

WRITERS = [("detect", "--report"), ("detect", "--save-state"), ("fit", "--force", "--output")]


def refusal(folder, command, *options):
    (table := folder / "pump.csv").write_text(text())
    result = CliRunner().invoke(main, [command, str(table), *map(str, options)])
    assert (result.exit_code != 0, result.stdout, table.read_text()) == (True, "", text())
    return result.stderr


@pytest.mark.parametrize("writer", WRITERS, ids=" ".join)
def test_the_input_is_never_overwritten(tmp_path, writer):
    assert "would overwrite the input" in refusal(tmp_path, *writer, tmp_path / "pump.csv")


@pytest.mark.parametrize("writer", WRITERS, ids=" ".join)
def test_a_missing_folder_is_named(tmp_path, writer):
    assert "the folder is missing" in refusal(tmp_path, *writer, tmp_path / "no" / "out")


def test_the_report_and_the_state_need_a_file_each(tmp_path):
    out = tmp_path / "out"
    assert "the same file" in refusal(tmp_path, "detect", "--report", out, "--save-state", out)
