"""Users' text on a terminal."""


def printable(text: str) -> str:
    """Spell out control characters, so that a key can't move the cursor or start a line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
