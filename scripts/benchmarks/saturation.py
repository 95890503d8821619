"""Where one center saturates, and what a second one adds."""

import multiprocessing
import statistics
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from scripts.benchmarks import intake
from scripts.benchmarks.fleet import OPENING, SENSORS, Fleet
from scripts.benchmarks.timing import Row

SECONDS = 15


def _drain(together: Any, results: Any) -> None:
    with tempfile.TemporaryDirectory() as folder:
        results.put(intake.ours(Path(folder, "r.db"), together.wait))


def _rate(centers: int) -> float:
    """Events a second of recording centers that start on their queues at the same moment."""
    spawn = multiprocessing.get_context("spawn")
    together, results = spawn.Barrier(centers), spawn.Queue()
    processes = [spawn.Process(target=_drain, args=(together, results)) for _ in range(centers)]
    for process in processes:
        process.start()
    slowest = max(results.get(timeout=120) for _ in processes)
    for process in processes:
        process.join()
    return centers / slowest


def rows(quick: bool) -> Iterator[Row]:
    for speed in (2, 3, 4, 6, 8, 12, 16, 24, 32):
        with ExitStack() as stack:
            spell = Fleet(stack, (SECONDS + 5) * speed, 1 / speed).watch(SECONDS * speed)
        late = spell.percentile(99) * 1e3
        detail = f"{spell.expected / (SECONDS - OPENING):,.0f} events a second, median "
        detail += f"{spell.percentile(50) * 1e3:.1f} ms; the center uses {spell.cpu:.0%} of a core"
        name = f"{SENSORS:,} sensors at {speed} steps a second: 99th percentile, ms"
        yield Row(name, min(late, SECONDS * 1e3), None, detail)
        if late > 100:
            break
    rounds = [(_rate(1), _rate(2)) for _ in range(3 if quick else 7)]
    one, two = map(statistics.median, zip(*rounds, strict=True))
    yield Row(
        "two centers beside one", two / one, None, f"{two:,.0f} and {one:,.0f} events a second"
    )
