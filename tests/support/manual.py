"""The commands and values of docs/deploying.md, as a reader would copy them."""

import re

import yaml

from tests.support.components import ROOT

_TEXT = (ROOT / "docs" / "deploying.md").read_text()


def block(words):
    """The one code block that holds these words."""
    blocks = re.findall(r"^```\w+\n(.*?)^```", _TEXT, re.MULTILINE | re.DOTALL)
    (found,) = (text for text in blocks if words in text)
    return found


def values(words):
    return yaml.safe_load(block(words))


def credentials(listener):
    return yaml.safe_load(re.search(rf"^\| {listener} \| `(.*?)`", _TEXT, re.MULTILINE)[1])
