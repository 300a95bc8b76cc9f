"""The demo, installed as a user would install it: outside the checkout, with no extras."""

import re
import sys

from tests.support.components import ROOT, require, run_or_fail


def assert_demo_works(environment, folder):
    output = run_or_fail(environment / "chasm-stream", "demo", cwd=folder)
    assert "Source: European Central Bank" in output
    days = re.findall(r"^  (\d{4}-\d\d-\d\d) +euro-rates", output, re.MULTILINE)
    assert any("2015-01-15" <= day < "2015-04-15" for day in days), "the end of the franc's floor"
    assert "Found 3 of 3 changes" in output
    assert re.search("incident opens +PAGE .*\\n.*incident closes", output)
    assert "One incident stood for 8 of the fans' 8 pages" in output
    assert re.search(r"day 16 +inv-5 +PAGE +power is 2\d% below its 7 siblings", output)
    assert "inv-5 raises 0 alarms in those days" in output
    assert re.search(r"pump-03 +PAGE +(?!.*became noisier).*cycle", output)


def test_the_demo_works_from_a_wheel_and_from_a_git_url(tmp_path):
    require("git", "git")
    run_or_fail(sys.executable, "-m", "venv", tmp_path / "venv")
    environment = tmp_path / "venv" / "bin"
    pip = environment / "pip"
    run_or_fail(pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    run_or_fail(pip, "install", "--no-compile", *tmp_path.glob("*.whl"))
    assert_demo_works(environment, tmp_path)

    run_or_fail(pip, "install", "--force-reinstall", "--no-deps", f"git+{ROOT.as_uri()}")
    assert_demo_works(environment, tmp_path)
