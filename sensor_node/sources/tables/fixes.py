"""A position that its own record calls invalid. Receivers repeat the last good one meanwhile."""

import re
from functools import lru_cache
from typing import NamedTuple

from sensor_node.sources.tables.coordinates import position_columns
from sensor_node.sources.tables.times import words

NO_FIX = "unavailable"  # the cell that takes the place of an invalid coordinate

_VOID = frozenset({"nofix", "void", "v", "invalid"})
_DENIED = _VOID | {"0", "-1", "false", "no", "n", "none", "dr", "deadreckoning", "estimated"}
# What a column says for "no fix", by the words of its name.
_VERDICTS = {
    "fix": _DENIED,
    "has fix": _DENIED,
    "fix ok": _DENIED,
    "fix valid": _DENIED,
    "valid fix": _DENIED,
    "valid": _DENIED | {"f"},
    "is valid": _DENIED | {"f"},
    "fix status": _DENIED - {"0"},  # to ROS, 0 is a plain fix
    "fix type": _DENIED | {"1"},  # as in GSA, MAVLink and UBX, where 2 is the first with a fix
    "fix mode": _DENIED | {"1"},
    "fix quality": _DENIED | {"6", "7", "8"},  # as in GGA
    "status": _VOID,
}
_SPELLINGS = {name.replace(" ", ""): verdicts for name, verdicts in _VERDICTS.items()}
_RECEIVER_WORDS = {"gps", "gnss", "position", "location"}
_FROM_THE_FIX = {"ele", "elevation", "alt", "altitude", "speed", "course"}


class FixCheck(NamedTuple):
    judges: list[tuple[int, frozenset[str]]]  # columns, each with its words for "no fix"
    derived: set[int]  # the position, and the columns that come from it

    def denies(self, cells: list[str]) -> bool:
        return any(_plain(cells[i]) in verdicts for i, verdicts in self.judges)

    def applied(self, cells: list[str]) -> list[str]:
        """The cells, with the derived ones marked as missing if there is no fix."""
        if self.denies(cells):
            return [NO_FIX if i in self.derived else cell for i, cell in enumerate(cells)]
        return cells


def _plain(cell: str) -> str:
    return re.sub(r"[ _]|(?<=\w)-|\.0+$", "", cell.lower())


@lru_cache(maxsize=64)
def fix_check(names: tuple[str, ...]) -> FixCheck | None:
    """None unless these columns hold a position and say whether it is valid."""
    position = position_columns(names, range(len(names)))
    if not position:
        return None
    home = names[position[0]].rpartition(".")[0]
    judges, derived = [], set(position)
    for i, name in enumerate(names):
        parent, _, leaf = name.rpartition(".")
        if parent not in ("", home) and not _RECEIVER_WORDS.intersection(words(parent)):
            continue  # `battery.valid` says nothing of the fix
        key = "".join(word for word in words(leaf) if word not in _RECEIVER_WORDS)
        if key in _SPELLINGS:
            judges.append((i, _SPELLINGS[key]))
        elif key in _FROM_THE_FIX:
            derived.add(i)
    return FixCheck(judges, derived) if judges else None
