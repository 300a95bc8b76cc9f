"""An earlier release, from the repository's history."""

import subprocess
from pathlib import Path


def unpack_release(commit: str, folder: Path) -> None:
    """Python that is started in `folder` then imports that release."""
    files = subprocess.check_output(["git", "archive", commit, "chasm_stream"], cwd=Path(__file__).parents[1])
    subprocess.run(["tar", "-x", "-C", folder], input=files, check=True)
