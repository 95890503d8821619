"""The columns that the user names: how they are found, and how that changes their reading."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from protocol.columns.kind import Label

POSITION = "position"  # as a column's name: the latitude and the longitude together


@dataclass(frozen=True)
class Described:
    """Columns go by the user's names for them, which may be shortened as in `--column`."""

    states: Mapping[str, Sequence[Label]] = field(default_factory=dict)  # with their known labels
    counters: Sequence[str] = ()
    bounded: Sequence[str] = ()  # those that have a minimum
    stands_for: Mapping[str, float] = field(default_factory=dict)  # seconds
    by_name: bool = False  # whether each column has its own promise, as one beside a position must

    def __bool__(self) -> bool:
        return self.by_name or bool(self.states or self.stands_for)

    def standing_seconds(
        self, names: Sequence[str], default: float | None, *, geographic: bool
    ) -> tuple[float, ...]:
        """How long each component of a reading stays valid. It is empty if none does."""
        columns = [POSITION, *names[2:]] if geographic else names
        own = {i: self.stands_for[name] for i, name in meant(self.stands_for, columns).items()}
        seconds = [own.get(i, default or 0.0) for i in range(len(columns))]
        return tuple(seconds[:1] * geographic + seconds) if any(seconds) else ()


class LabelTable:
    """One state's labels, in the order in which they became known. It grows as cells are read."""

    def __init__(self, name: str, known: Sequence[Label] = ()) -> None:
        self.name, self.known = name, len(known)
        self.labels: list[Label] = []
        self._indices: dict[tuple[bool, Label], float] = {}
        for label in known:
            self.index(label)

    def index(self, label: Label) -> float:
        key = isinstance(label, bool), label  # True and 1 are two labels
        if key not in self._indices:
            self._indices[key] = float(len(self.labels))
            self.labels.append(label)
        return self._indices[key]

    @property
    def holds_codes(self) -> bool:
        """Whether the values are whole numbers, and need no labels."""
        return not self.known and all(type(label) is int for label in self.labels)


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


def meant(wanted: Sequence[str] | Mapping[str, object], names: Sequence[str]) -> dict[int, str]:
    """The place among `names` of each wanted column that is there, with the user's name for it."""
    found = ((matches(name, names), name) for name in wanted)
    return {places[0]: name for places, name in found if len(places) == 1}
