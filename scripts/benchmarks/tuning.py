"""The time and the memory of `tune` follow a log's rows, not the empty steps between them."""

import logging
import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import hushlink
from scripts.benchmarks.timing import Row, peak_memory

GAP = 60  # the usual steps from one row to the next


def _log(folder: str, rows: int, gap: int) -> Path:
    """A random walk that is read at uneven times. A fifth of its rows follow within a step."""
    rng = np.random.default_rng(0)
    levels, soon = rng.normal(size=rows).cumsum(), rng.random(rows) < 0.2
    steps = np.where(soon, 1, np.rint(gap * rng.uniform(0.5, 1.5, rows))).cumsum()
    lines = (f"{1.7e9 + step:.0f},{level:.2f}\n" for step, level in zip(steps, levels, strict=True))
    (path := Path(folder, f"{rows}-{gap}.csv")).write_text("time,level\n" + "".join(lines))
    return path


def _tuned(path: Path, stands_for: float | None) -> tuple[float, float]:
    """The processor seconds of tuning, and the largest size of the process in megabytes."""
    logging.disable()
    hushlink.tune(path, tolerance=4, period=1, steps=1000)  # which does all the importing
    begun = time.process_time()
    hushlink.tune(path, tolerance=4, period=1, stands_for=stands_for)
    return time.process_time() - begun, peak_memory("self") / 2**20


def _in_a_new_process(path: Path, stands_for: float | None = None) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_tuned, path, stands_for).result()


def _compared(
    name: str, large: tuple[float, float], usual: tuple[float, float], *limits: float | None
) -> Iterator[Row]:
    for what, unit, figure, base, limit in zip(
        ("time", "memory"), ("s", "MB"), large, usual, limits, strict=True
    ):
        detail = f"{figure:.1f} {unit}, against {base:.1f} {unit}"
        yield Row(f"tune, ten times the {name}: {what}", figure / base, limit, detail, at_most=True)


def rows(quick: bool) -> Iterator[Row]:
    count = 600 if quick else 2000
    with tempfile.TemporaryDirectory() as folder:
        log, sparse = (_log(folder, count, gap) for gap in (GAP, 10 * GAP))
        usual = _in_a_new_process(log)
        yield from _compared("empty steps", _in_a_new_process(sparse), usual, 2.0, 1.2)
        longer = _in_a_new_process(_log(folder, 10 * count, GAP))
        yield from _compared("rows", longer, usual, 12.0, 12.0)
        standing = (_in_a_new_process(each, stands_for=100.0 * GAP) for each in (sparse, log))
        yield from _compared("steps on which a reading stands", *standing, None, None)
