"""What a reading costs a sensor that sends polylines, beside a plain sensor's step."""

import logging
from collections.abc import Callable, Iterator

import numpy as np

from hushlink.config import Config
from hushlink.sending.stated import stated_contract
from protocol.contract import Contract
from protocol.geo.frame import Frame
from protocol.tolerance import Tolerance
from protocol.values import Array
from scripts.benchmarks.timing import Row, cpu_timed, medians, worst_of
from sensor_node.transmitter import Transmitter

STEPS, LONGER = 1500, 6
_FRAME = Frame(latitude=52, longitude=5)


def _signals(steps: int) -> Iterator[tuple[str, dict[str, dict[str, object]], Array]]:
    """Each with the tables of its config. The tolerance is 10."""
    rng = np.random.default_rng(0)
    heading = np.repeat(rng.normal(0, 0.04, steps // 10), 10).cumsum()
    ride = 8 * np.column_stack([np.cos(heading), np.sin(heading)]).cumsum(axis=0)
    yield "a ride", {"sensor": {"geographic": True}}, ride + rng.normal(0, 0.5, ride.shape)
    level = {"source": {"columns": ["level"]}}
    yield "a slow signal", level, rng.normal(0, 2, (steps, 1)).cumsum(axis=0)
    yield (
        "a signal with an event on every other step",
        level,
        rng.normal(0, 15, (steps, 1)).cumsum(axis=0),
    )
    counter = {"columns": {"pulses": {"kind": "counter", "tolerance": 10}}}
    yield "a counter", counter, rng.poisson(2, (steps, 1)).cumsum(axis=0).astype(np.float64)
    three = {"columns": {name: {"tolerance": 10} for name in "abc"}}
    yield "three named columns", three, rng.normal(0, 2, (steps, 3)).cumsum(axis=0)


def _contract(tables: dict[str, dict[str, object]], delay: int) -> Contract:
    trigger = {"tolerance": 10, "max_silence": 0, "max_delay": delay, "polyline": True}
    config = Config.load(trigger=trigger, source={"period": 1}, sensor={"link": "udp"})
    return stated_contract(config.overridden(**tables))


def _sending(contract: Contract, readings: Array) -> Callable[[], float]:
    def send() -> None:
        frame = _FRAME if contract.globe else None
        transmitter = Transmitter(contract, np.random.default_rng(0), frame=frame)
        for reading in readings:
            transmitter.push(reading)
        transmitter.finish()

    return cpu_timed(send)


def rows(quick: bool) -> list[Row]:
    return worst_of(_cases(quick))


def _cases(quick: bool) -> Iterator[Row]:
    logging.getLogger("hushlink").setLevel(logging.ERROR)  # there is no heartbeat
    for name, tables, readings in _signals(LONGER * STEPS):
        drawn, endless = _contract(tables, 600), _contract(tables, len(readings))
        plain = Contract.drawn_up(
            drawn.model, Tolerance(Z=drawn.trigger.Z), "sodp", 0, drawn.period
        )
        first = readings[:STEPS]
        sides = [(plain, first), (drawn, first), (endless, first), (endless, readings)]
        step, ours, short, long = medians(3 if quick else 7, *(_sending(*side) for side in sides))
        detail = f"{ours / STEPS * 1e6:.3g} µs; a plain step {step / STEPS * 1e6:.3g} µs"
        yield Row("polyline: plain steps a reading", ours / step, 100, f"{detail}; {name}", True)
        detail = f"{len(readings):,} readings against {STEPS:,}; {name}"
        yield Row("polyline: growth of that cost", long / LONGER / short, 1.25, detail, True)
