"""A position that its own record calls invalid. Receivers repeat the last good one meanwhile."""

import re
from collections.abc import Sequence
from functools import lru_cache

from sensor_node.sources.columns import position_columns
from sensor_node.sources.times import words

_NO_FIX = frozenset({"nofix", "void", "v", "invalid"})
_DENIED = _NO_FIX | {"0", "-1", "false", "no", "n", "none", "dr", "deadreckoning", "estimated"}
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
    "status": _NO_FIX,
}
_SPELLINGS = {name.replace(" ", ""): verdicts for name, verdicts in _VERDICTS.items()}
_RECEIVER_WORDS = {"gps", "gnss", "position", "location"}
_FROM_THE_FIX = {"ele", "elevation", "alt", "altitude", "speed", "course"}


def without_invalid_fix(names: Sequence[str], cells: list[str]) -> list[str]:
    """The cells, with the position and what derives from it emptied if there is no fix."""
    judges, derived = _roles(tuple(names))
    if any(_plain(cells[i]) in verdicts for i, verdicts in judges):
        return ["" if i in derived else cell for i, cell in enumerate(cells)]
    return cells


def _plain(cell: str) -> str:
    return re.sub(r"[ _]|(?<=\w)-|\.0+$", "", cell.lower())


@lru_cache(maxsize=64)
def _roles(names: tuple[str, ...]) -> tuple[list[tuple[int, frozenset[str]]], set[int]]:
    """The columns that judge the fix, each with its words for "none", and those that need one."""
    position = position_columns(names, range(len(names)))
    if not position:
        return [], set()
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
    return judges, derived
