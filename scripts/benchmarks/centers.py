"""What a second center adds, as each drains a queued flood into its own recording."""

import multiprocessing
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from scripts.benchmarks import intake
from scripts.benchmarks.timing import Row, medians, timed


def _drain(together: Any, results: Any) -> None:
    with tempfile.TemporaryDirectory() as folder:
        results.put(intake.ours(Path(folder, "r.db"), together.wait))


def _spin(together: Any, results: Any) -> None:
    """The control: what a second core adds to work that shares nothing at all."""
    together.wait()
    results.put(timed(lambda: sum(len(str(i)) for i in range(4_000_000)))())


def _rate(work: Callable[[Any, Any], None], count: int) -> float:
    """Units of work a second, of processes that start at the same moment."""
    spawn = multiprocessing.get_context("spawn")
    together, results = spawn.Barrier(count), spawn.Queue()
    processes = [spawn.Process(target=work, args=(together, results)) for _ in range(count)]
    for process in processes:
        process.start()
    slowest = max(results.get(timeout=120) for _ in processes)
    for process in processes:
        process.join()
    return count / slowest


def rows(quick: bool) -> Iterator[Row]:
    sides = [partial(_rate, work, count) for work in (_drain, _spin) for count in (1, 2)]
    one, two, alone, pair = medians(1 if quick else 3, *sides)
    detail = f"{two:,.0f} and {one:,.0f} events a second; two plain loops give {pair / alone:.2f}"
    yield Row("two centers beside one, estimating only the newest events", two / one, None, detail)
