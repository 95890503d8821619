"""The time and the memory of a sensor follow its rows, not the steps between them."""

import logging
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import hushlink
from hushlink.sending.plan import terms_for
from scripts.benchmarks.timing import Row, cpu_timed, medians, worst_of
from sensor_node.node import transmitter_for

GAP = 60  # the usual steps from one row to the next
CASES = {
    "empty steps": ({}, False),
    "empty steps, one-way and held": ({"link": "udp", "live_tolerance": 20}, False),
    "standing readings": ({}, True),
}


def _send(settings: dict[str, object], stands: bool, rows: int, gap: int) -> None:
    """A random walk that is read at uneven times, with a heartbeat every 100 rows."""
    given = {"tolerance": 4, "max_silence": 100 * gap, "max_dropout": 10 * gap, **settings}
    config = hushlink.Config().with_settings(given, "trigger", "sensor")
    terms = terms_for(config, ("level",), 1.0, 0.0, None, np.zeros(1))
    sensor, rng, level = transmitter_for(terms, config.sensor), np.random.default_rng(0), 0.0
    for _ in range(rows):
        level += rng.normal()
        reading, last = np.array([level]), sensor.step + round(gap * rng.uniform(0.5, 1.5))
        sensor.push(reading)
        while stands and sensor.step < last:
            if not sensor.repeat(reading, last - sensor.step):
                sensor.push(reading)
        sensor.skip(last - sensor.step)


def _peak_kilobytes(work: Callable[[], None]) -> float:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1000
    finally:
        tracemalloc.stop()


def rows(quick: bool) -> list[Row]:
    return worst_of(_cases(quick))


def _cases(quick: bool) -> Iterator[Row]:
    count = 200 if quick else 1000
    logging.disable()
    for name, case in CASES.items():
        sizes = (count, GAP), (count, 10 * GAP), (10 * count, GAP)
        works = [partial(_send, *case, *size) for size in sizes]
        works[0]()  # which fills the model's tables
        seconds = medians(1 if quick else 3, *map(cpu_timed, works))
        kilobytes = list(map(_peak_kilobytes, works))
        for what, (usual, *large), unit in (
            ("time", [1000 * each for each in seconds], "ms"),
            ("memory", kilobytes, "kB"),
        ):
            for more, size, limit in zip(("steps", "rows"), large, (2.0, 12.0), strict=True):
                detail = f"{size:.0f} {unit}, against {usual:.0f} {unit}; {name}"
                title = f"sparse sensor, ten times the {more}: {what}"
                yield Row(title, size / usual, limit, detail, True)
    logging.disable(logging.NOTSET)
