"""A setting means the same as a flag, as a variable and in a config file."""

import click
import pytest
from click.testing import CliRunner

from chasm_stream.cli.support.options import with_settings
from chasm_stream.settings.loading import SECTIONS

SPELLINGS = {
    "accept_after": ("3d", "3d"),
    "derive": ("spread=ask - bid", "{spread: ask - bid}"),
    "watch": ("bid,ask", "[bid, ask]"),
    "limits": ("peg=0.995..1.005/5m", "{peg: {min: 0.995, max: 1.005, for: 5m}}"),
    "given": ("power=wind+heat", "{power: [wind, heat]}"),
    "siblings": ("inv-*,meter-*", "[inv-*, meter-*]"),
    "baskets": ("majors=EURUSD+GBPUSD", "{majors: [EURUSD, GBPUSD]}"),
    "input_topic": ("quotes,trades", "[quotes, trades]"),
    "regroup": ("never", "never"),
    "time_zone": ("Europe/Berlin", "Europe/Berlin"),
}


def loaded(*arguments, **environment):
    found = []
    command = click.command()(with_settings(*SECTIONS)(lambda settings: found.append(settings)))
    CliRunner().invoke(command, ["--resample", "1m", *arguments], env=environment, catch_exceptions=False)
    return [getattr(found[0], section).model_dump() for section in SECTIONS]


@pytest.mark.parametrize("name", SPELLINGS)
def test_flag_variable_and_file_agree(tmp_path, name):
    typed, written = SPELLINGS[name]
    (config := tmp_path / "config.yaml").write_text(f"{name}: {written}")
    by_flag = loaded(f"--{name.replace('_', '-')}", typed)
    assert by_flag == loaded(**{f"CHASM_{name.upper()}": typed}) == loaded("--config", str(config))
    assert by_flag != loaded()


@pytest.mark.parametrize("flag", ["--where", "--fields", "--watch", "--input-topic"])
def test_a_repeated_list_loses_no_item(flag):
    first, second = ("a=1", "b=2") if flag == "--where" else ("a", "b")
    assert loaded(flag, first, flag, second) == loaded(flag, f"{first},{second}")
