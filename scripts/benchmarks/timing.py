"""Side-by-side timing, and the rows of the report."""

import gc
import statistics
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path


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

    @property
    def shown_ratio(self) -> str:
        return f"{self.ratio:.3g}" if self.ratio < 999 else f"{self.ratio:,.0f}"

    @property
    def shown_target(self) -> str:
        return "" if self.target is None else f"{'≤' if self.at_most else '≥'} {self.target:,g}"


def worst_of(rows: Iterable[Row]) -> list[Row]:
    """Of the rows that share a name and an upper limit, the one with the largest ratio."""
    by_name: dict[str, list[Row]] = {}
    for row in rows:
        by_name.setdefault(row.name, []).append(row)
    return [max(same, key=lambda row: row.ratio) for same in by_name.values()]


def timed(
    work: Callable[[], object], clock: Callable[[], float] = time.perf_counter
) -> Callable[[], float]:
    def seconds() -> float:
        gc.collect()
        begun = clock()
        work()
        return clock() - begun

    return seconds


def cpu_timed(work: Callable[[], object]) -> Callable[[], float]:
    """For work that never waits. The time that other programs take does not count."""
    return timed(work, time.process_time)


def medians(repeats: int, *sides: Callable[[], float]) -> list[float]:
    """The sides take turns, so that a busy spell of the machine hits them alike."""
    return median_by_side([[side() for side in sides] for _ in range(repeats)])


def median_by_side(rounds: list[list[float]]) -> list[float]:
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def in_turns(*sides: Iterator[object]) -> list[float]:
    """Each side's processor seconds. The one that has had least goes on, until it next yields.

    For work so long that the machine's speed would change between one side and the other.
    """
    gc.collect()
    spent, running = [0.0] * len(sides), list(range(len(sides)))
    while running:
        turn = min(running, key=spent.__getitem__)
        begun = time.process_time()
        try:
            next(sides[turn])
        except StopIteration:
            running.remove(turn)
        spent[turn] += time.process_time() - begun
    return spent


def faster(name: str, ours: float, theirs: float, peer: str, target: float | None) -> Row:
    """From each side's seconds per unit of work."""
    return Row(name, theirs / ours, target, f"{ours * 1e6:.3g} µs; {peer} {theirs * 1e6:.3g} µs")


def agree(what: str, same: bool) -> None:
    if not same:
        raise SystemExit(f"the two sides disagree on {what}, so their times mean nothing")


def peak_memory(process: int | str) -> int:
    """In bytes. Unlike `ru_maxrss`, this does not start at the size of the process's parent."""
    status = Path(f"/proc/{process}/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])
