"""Finding a column by the name that a user gives, which may be shortened."""

import unicodedata
from collections.abc import Sequence


def fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """The columns that fit best: exactly, in any letter case, by prefix, or by substring."""
    key, folded = fold(wanted), [fold(name) for name in names]
    for fits in (
        [name == wanted for name in names],
        [name == key for name in folded],
        [name.startswith(key) for name in folded],
        [key in name for name in folded],
    ):
        if any(fits):
            return [i for i, fit in enumerate(fits) if fit]
    return []
