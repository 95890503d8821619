"""Users' text, made safe to show on a terminal."""


def printable(text: str) -> str:
    """The text with every control character spelled out, so that none reaches the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
