"""Long lists, a part at a time."""

import math
from typing import TypeVar
from urllib.parse import urlencode

from flask import request

Item = TypeVar("Item")

ROWS = 50


def one_page(
    items: list[Item], size: int = ROWS, labels: tuple[str, str] = ("Newer", "Older")
) -> tuple[list[Item], dict[str, str]]:
    """The requested part of a list, and links to its neighbours."""
    last = max(math.ceil(len(items) / size), 1)
    number = min(max(request.args.get("page", 1, type=int), 1), last)
    links = {
        label: f"?{urlencode({**request.args.to_dict(), 'page': target})}"
        for label, target in zip(labels, (number - 1, number + 1), strict=True)
        if 1 <= target <= last
    }
    return items[(number - 1) * size : number * size], links
