"""Python's values as C99 literals."""

import re
import string
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

# Left out: the quote and the backslash; ? for trigraphs; and * and / for a comment's ends.
_PLAIN = frozenset((string.ascii_letters + string.digits + " _-.,:()+'").encode())


def text(value: str) -> str:
    """A string of the same UTF-8 bytes. Octal, as a hex escape would swallow the digits after."""
    spelled = (chr(byte) if byte in _PLAIN else f"\\{byte:03o}" for byte in value.encode())
    return f'"{"".join(spelled)}"'


def identifiers(names: Iterable[str]) -> list[str]:
    """A different word of ASCII capitals, digits and underscores for each name."""
    words: list[str] = []
    for name in names:
        word = stem = "_".join(re.findall(r"[A-Za-z0-9]+", name)).upper()[:40] or "UNNAMED"
        number = 1
        while word in words:
            number += 1
            word = f"{stem}_{number}"
        words.append(word)
    return words


def initialiser(values: ArrayLike) -> str:
    """For a macro, with a line for each row. float32 gives floats, and float64 doubles."""
    array = np.asarray(values)
    if array.ndim == 0:
        return f"{array[()]!s}f" if array.dtype == np.float32 else _number(array.item())
    if array.ndim == 1:
        return "{" + ", ".join(map(initialiser, array)) + "}"
    return "{ \\\n" + "".join(f"    {initialiser(row)}, \\\n" for row in array) + "}"


def _number(number: float) -> str:
    if number == -(2**63) and isinstance(number, int):
        return "INT64_MIN"  # its digits alone are too large
    return repr(number)
