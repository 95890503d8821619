"""The time and the memory of `tune` follow a log's rows, not the empty steps between them."""

import logging
import multiprocessing
import resource
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import hushlink
from scripts.benchmarks.timing import Row

GAP = 60  # the usual steps from one row to the next


def _log(folder: str, rows: int, gap: int) -> Path:
    """A random walk that is read at uneven times. A fifth of its rows follow within a step."""
    rng = np.random.default_rng(0)
    levels, soon = rng.normal(size=rows).cumsum(), rng.random(rows) < 0.2
    steps = np.where(soon, 1, np.rint(gap * rng.uniform(0.5, 1.5, rows))).cumsum()
    lines = (f"{1.7e9 + step:.0f},{level:.2f}\n" for step, level in zip(steps, levels, strict=True))
    (path := Path(folder, f"{rows}-{gap}.csv")).write_text("time,level\n" + "".join(lines))
    return path


def _tuned(path: Path) -> tuple[float, float]:
    """The processor seconds of tuning, and the largest size of the process in megabytes."""
    logging.disable()
    hushlink.tune(path, tolerance=4, period=1, steps=1000)  # which does all the importing
    begun = time.process_time()
    hushlink.tune(path, tolerance=4, period=1)
    return time.process_time() - begun, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _in_a_new_process(path: Path) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_tuned, path).result()


def rows(quick: bool) -> Iterator[Row]:
    count = 600 if quick else 2000
    with tempfile.TemporaryDirectory() as folder:
        usual = _in_a_new_process(_log(folder, count, GAP))
        for name, log, limits in (
            ("empty steps", _log(folder, count, 10 * GAP), (2.0, 1.2)),
            ("rows", _log(folder, 10 * count, GAP), (12.0, 12.0)),
        ):
            figures = zip(
                ("time", "memory"), ("s", "MB"), _in_a_new_process(log), usual, strict=True
            )
            for (what, unit, large, small), limit in zip(figures, limits, strict=True):
                detail = f"{large:.1f} {unit}, against {small:.1f} {unit} for {count:,} rows"
                yield Row(f"tune, ten times the {name}: {what}", large / small, limit, detail, True)
