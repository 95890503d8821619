"""Side-by-side timing, and the rows of the report."""

import gc
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """`ratio` must reach `target`, or with `at_most` stay within it. No target only informs."""

    name: str
    ratio: float
    target: float | None
    detail: str
    at_most: bool = False

    @property
    def met(self) -> bool | None:
        if self.target is None:
            return None
        return bool(self.ratio <= self.target if self.at_most else self.ratio >= self.target)


def timed(work: Callable[[], object]) -> Callable[[], float]:
    def seconds() -> float:
        gc.collect()
        begun = time.perf_counter()
        work()
        return time.perf_counter() - begun

    return seconds


def medians(repeats: int, *sides: Callable[[], float]) -> list[float]:
    """The sides take turns, so that a busy spell of the machine hits them alike."""
    return median_by_side([[side() for side in sides] for _ in range(repeats)])


def median_by_side(rounds: list[list[float]]) -> list[float]:
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def in_turns(*sides: Iterator[object]) -> list[float]:
    """Each side's seconds. The one that has had least time goes on, until it next yields.

    For work so long that the machine's speed would change between one side and the other.
    """
    gc.collect()
    spent, running = [0.0] * len(sides), list(range(len(sides)))
    while running:
        turn = min(running, key=spent.__getitem__)
        begun = time.perf_counter()
        try:
            next(sides[turn])
        except StopIteration:
            running.remove(turn)
        spent[turn] += time.perf_counter() - begun
    return spent


def faster(name: str, ours: float, theirs: float, peer: str, target: float | None) -> Row:
    """From each side's seconds per unit of work."""
    return Row(name, theirs / ours, target, f"{ours * 1e6:.3g} µs; {peer} {theirs * 1e6:.3g} µs")


def agree(what: str, same: bool) -> None:
    if not same:
        raise SystemExit(f"the two sides disagree on {what}, so their times mean nothing")
