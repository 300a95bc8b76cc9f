"""Earlier releases, from the repository's history."""

import subprocess
from pathlib import Path

RELEASES = {"1": "89e2eb1", "2": "998cf76"}
"""By the state format that each wrote."""
LAST_RELEASE = RELEASES["2"]


def unpack_release(state_format: str, folder: Path) -> None:
    """Python that is started in `folder` then imports that release."""
    archive = ["git", "archive", RELEASES[state_format], "chasm_stream"]
    files = subprocess.check_output(archive, cwd=Path(__file__).parents[1])
    subprocess.run(["tar", "-x", "-C", folder], input=files, check=True)
