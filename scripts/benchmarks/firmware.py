"""The C sensor's step on this machine, beside the Python sensor's, for a position sent one way."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hushlink.config import Config
from hushlink.firmware.folder import write_folder
from protocol.geo.frame import Frame
from scripts.benchmarks.timing import Row, agree, cpu_timed, faster, medians
from sensor_node.transmitter import OneWayTransmitter

STEPS = 3000
FRAME = Frame(latitude=50.0, longitude=5.0)


def rows(quick: bool) -> Iterator[Row]:
    if (compiler := shutil.which("cc")) is None:
        print("there is no C compiler, so the C sensor is left out", file=sys.stderr)
        return
    config = Config.load(
        source={"period": 1.0}, trigger={"tolerance": 10.0}, sensor={"geographic": True}
    )
    ride = np.random.default_rng(0).normal(0, 0.3, (2, STEPS)).cumsum(axis=1).cumsum(axis=1)
    units = np.rint(np.array(FRAME.to_degrees(*ride)) * 1e7)
    readings = np.column_stack(FRAME.to_metres(*units / 1e7))
    fixes = "\n".join(f"{latitude:.0f} {longitude:.0f}" for latitude, longitude in units.T)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "gps.toml").write_text(config.to_toml())
        contract = write_folder(folder / "gps.toml", folder).contract
        sources = [folder / "hushlink.c", Path(__file__).with_suffix(".c")]
        subprocess.run([compiler, "-O2", "-I.", *sources, "-lm"], cwd=folder, check=True)

        def in_c() -> tuple[int, float]:
            packets, seconds = subprocess.check_output(
                folder / "a.out", input=fixes.encode()
            ).split()
            return int(packets), float(seconds)

        def in_python() -> int:
            sensor = OneWayTransmitter(contract, frame=FRAME)
            return sum(len(sensor.push(reading)) for reading in readings)

        agree("the count of packets", abs(in_c()[0] / in_python() - 1) <= 0.03)
        ours, theirs = medians(3 if quick else 11, lambda: in_c()[1], cpu_timed(in_python))
    yield faster("C sensor step", ours / STEPS, theirs / STEPS, "the Python sensor", None)
