"""A live source's steps, in stretches: a new one begins where the clock or the period changes."""

from dataclasses import dataclass
from typing import NamedTuple

from protocol.values import Array

GUESS = 1.0  # seconds; the period until the rows show another
PERIODS = (1e-6, 1e9)  # the shortest and the longest that is learned


@dataclass(frozen=True, eq=False)
class Stretch:
    """Step k is at `start + k * period`. Each stretch is one session with the center."""

    start: float
    period: float
    cause: str = ""  # why the one before it ended


class Placed(NamedTuple):
    stretch: Stretch
    step: int
    values: Array  # all NaN if the step only counts towards the stretch's length


def period_change(old: float, new: float) -> str:
    return f"a step of {old:g} s does not suit the rows; it becomes {new:g} s"
