"""The demo's sensor with a state and a limit. `hushlink sensor` simulates only numbers.

python -m hushlink.demo.tank --config gauge.toml --connect CENTER --truth CENTER
"""

import math
import time
from argparse import ArgumentParser
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from hushlink.config import Config
from hushlink.runtime.children import end_with_parent
from hushlink.runtime.interruption import exit_on_signals
from hushlink.sending.truth import TruthSender
from hushlink.sensor import Sensor
from protocol.model import Model
from protocol.values import Array
from sensor_node.simulation import simulate

SWITCHING_FLOW = 0.5  # cm/s; the pump counts as ON above this, and as OFF below its negative


def tank(model: Model, first: int) -> Iterator[tuple[Array, dict[str, float | str]]]:
    """The true level, flow and pump of each step from `first` on, and the sensor's reading."""
    water = Model(A=model.A[:2, :2], Q=model.Q[:2, :2], H=model.H[:1, :2], R=model.R[:1, :1])
    pumping = False
    for (level, flow), (measured,) in simulate(water, seed=0, first=first):
        pumping = flow > (-SWITCHING_FLOW if pumping else SWITCHING_FLOW)
        truth = np.array([level, flow, pumping])
        yield truth, {"level": measured, "pump": "ON" if pumping else "OFF"}


def run(config: Config, connect: str, truth_address: str) -> None:
    """Steps follow the wall clock, so that a restarted sensor finds the same tank."""
    model, period = config.simulated()
    first = math.ceil(time.time() / period)
    with (
        Sensor(config, connect=connect) as sensor,
        closing(TruthSender(truth_address, config.sensor)) as dashboards,
    ):
        for step, (truth, reading) in enumerate(tank(model, first), first):
            time.sleep(max(0.0, step * period - time.time()))
            dashboards.send(step * period, truth)
            sensor.push(reading, step * period)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    for flag in ("--config", "--connect", "--truth"):
        parser.add_argument(flag, required=True)
    parser.add_argument("--tethered", action="store_true", help="end when standard input does")
    flags = parser.parse_args()
    if flags.tethered:
        end_with_parent()
    with exit_on_signals():
        run(Config.load(flags.config), flags.connect, flags.truth)


if __name__ == "__main__":
    main()
