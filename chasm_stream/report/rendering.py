"""Pages with their data, style and scripts inside them, so that they fetch nothing."""

import base64
import hashlib
from pathlib import Path
from typing import Any

import jinja2
import orjson

from chasm_stream.errors import ChasmError

DRAWING_SCRIPTS = ("common.js", "views.js", "panels.js", "timeline.js", "curves.js", "detail.js")


class Templates:
    """The templates in the `assets` folders of some packages."""

    def __init__(self, *packages: str) -> None:
        self._loader = jinja2.ChoiceLoader([jinja2.PackageLoader(name, "assets") for name in packages])
        self.environment = jinja2.Environment(
            loader=self._loader,
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )

    def render(self, name: str, scripts: tuple[str, ...] = (), content: object = None, **values: Any) -> str:
        """`content` is what the scripts are given."""
        script = "\n".join(self._loader.get_source(self.environment, part)[0] for part in scripts)
        return self.environment.get_template(name).render(
            # Without a "<", no key or name can end the element that holds it.
            content=orjson.dumps(content).replace(b"<", b"\\u003c").decode(),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            **values,
        )


def save(path: Path, page: str) -> None:
    try:
        path.write_bytes(page.encode())
    except OSError as error:
        raise ChasmError(f"Can't write the report to {path}: {error.strerror}.") from None
