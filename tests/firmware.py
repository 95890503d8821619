"""Builds the C sensor for a config, runs it, and judges what a center makes of its packets.

Readings are arrays (steps, m) with NaN for what is missing; a position's are in degrees.
"""

import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hushlink.config import Config
from hushlink.firmware.columns import spelling
from hushlink.firmware.folder import write_folder
from protocol.geo.angles import shortest
from protocol.geo.frame import Frame
from sensor_node.transmitter import OneWayTransmitter
from tests.one_way import START, Center
from tests.servers import installed

C_TESTS = Path(__file__).parent / "sensor_node" / "c"
STRICT = "-std=c99 -Wall -Wextra -Wconversion -pedantic -Wshadow -Wdouble-promotion -Werror"
SANITISED = "-g -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
AS_ON_AVR = "-DHUSHLINK_FLOAT=1"  # the arithmetic of a double of 32 bits, on any machine
OK, NOT_FINITE, OUT_OF_RANGE, TOO_LONG, SMALL_BUFFER, NOT_RUNNING = range(0, -6, -1)
NO_COLUMN, BAD_NAME, UNKNOWN_LABEL = range(-6, -9, -1)


def config_of(model=None, source=None, trigger=None, **sensor):
    return Config.load(source=source or {}, trigger=trigger or {}, sensor=sensor).replace(
        model=model
    )


def gps(tolerance=10.0, trigger=None, **sensor):
    trigger = {"tolerance": tolerance, **(trigger or {})}
    return config_of(None, {"period": 1.0}, trigger, geographic=True, **sensor)


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    return done


def compiled(folder, *sources, flags=""):
    options = [*STRICT.split(), *flags.split(), f"-I{folder}", "-o", folder / "sensor"]
    call(installed("cc"), *options, *sources, "-lm")
    return folder / "sensor"


class Run(NamedTuple):
    packets: list[tuple[int, bytes]]  # with the step of each
    statuses: dict[int, int]  # by step, but for OK


class Firmware:
    """`folder`/NAME.toml, and the library for it in `folder`/NAME."""

    def __init__(self, config, folder, name="s"):
        file, self.folder = folder / f"{name}.toml", folder / name
        file.write_text(config.to_toml())
        self.target = write_folder(file, self.folder)
        self.contract = self.target.contract

    def build(self, main=None, flags=""):
        sources = self.folder / "hushlink.c", main or self.folder / "main.c"
        self.program = compiled(self.folder, *sources, flags=flags)
        return self

    def build_driver(self, flags=""):
        return self.build(C_TESTS / "driver.c", f"{SANITISED} {flags}")

    def pushes(self, readings):
        """A command of the driver's for each step."""
        if self.contract.globe is not None:
            return [
                "skip 1" if np.isnan(fix).any() else "push {:.0f} {:.0f}".format(*fix * 1e7)
                for fix in readings
            ]
        masks = ~np.isnan(readings) @ (1 << np.arange(readings.shape[1]))
        rows = zip(masks, readings.tolist(), strict=True)
        return [f"push {mask} {' '.join(map(repr, row))}" for mask, row in rows]

    def sets(self, rows):
        """The driver's commands that set each step's values, of which None is a missing one."""
        columns, steps = self.contract.columns, []
        for row in rows:
            words = []
            if self.contract.globe is not None and row[0] is not None:
                words.append(("fix", round(row[0] * 1e7), round(row[1] * 1e7)))
            for i in self.target.column_macros:
                if row[i] is None:
                    continue
                if columns and columns.by_component[i].labels:
                    words.append(("label", i, spelling(row[i])))
                else:
                    words.append(("whole" if isinstance(row[i], int) else "set", i, row[i]))
            steps.append(words)
        return steps

    def run_values(self, rows):
        words = (word for step in self.sets(rows) for one in (*step, ["step"]) for word in one)
        return self.drive(["start 0", *map(str, words), "finish"])

    def estimates(self, packets):
        center = Center(self.contract)
        for step, payload in packets:
            center.take(payload, step)
        assert not center.dropped
        return [estimate for block in center.blocks for estimate in block.estimates()]

    def drive(self, commands):
        output = call(self.program, input="\n".join(commands)).stdout
        lines = [line.split() for line in output.splitlines()]
        return Run(
            [(int(step), bytes.fromhex(last)) for what, step, last in lines if what == "packet"],
            {int(step): int(last) for what, step, last in lines if what == "status"},
        )

    def run(self, readings, boot=0):
        return self.drive([f"start {boot}", *self.pushes(readings), "finish"])

    def in_python(self, readings, boot=0):
        """The packets of the Python sensor."""
        frame = None
        if self.contract.globe is not None:
            frame = Frame(latitude=readings[0, 0], longitude=readings[0, 1])
            readings = np.column_stack(frame.to_metres(*readings.T))
        model, first = self.contract.model, ~np.isnan(readings[0])
        if model.x0 is None:  # as for any log
            model = model.replace(x0=np.linalg.lstsq(model.H[first], readings[0, first])[0])
        contract = self.contract.replace(model=model)
        sensor = OneWayTransmitter(contract, self.target.max_dropout, frame, boot)
        packets = [packet for reading in readings for packet in sensor.push(reading)]
        return [(packet.step, packet.bits) for packet in packets + sensor.finish()]

    def judged(self, packets, readings, exact=True):
        """For each step: in tolerances, how far its reading is from the center's estimate.

        NaN where the center claims nothing, and inf where it claims a reading that there was not.
        """
        center, model = Center(self.contract, exact=exact), self.contract.model
        for step, payload in packets:
            center.take(payload, step)
        assert not center.dropped
        estimates = np.full(readings.shape, np.nan)
        for block in center.blocks:
            if str(block.status) in ("measured", "silent"):
                first = round((block.epoch - START) / self.contract.period) + block.first
                seen = np.column_stack(block.degrees() or (block.mean @ model.H.T).T)
                estimates[first : first + len(seen)] = seen
        return distances(self.contract, readings, estimates)


def distances(contract, readings, estimates):
    Z, claimed = contract.trigger.Z, ~np.isnan(estimates).all(axis=1)
    if contract.globe is not None:
        far = np.linalg.norm(in_space(readings) - in_space(estimates), axis=1) / Z[0, 0] ** 0.5
        return np.where(claimed & np.isnan(far), np.inf, far)
    errors = shortest(readings - estimates, contract.model.angle_rows)
    far, present = np.where(claimed, np.inf, np.nan), ~np.isnan(errors)
    for rows in np.unique(present[present.any(axis=1)], axis=0):
        steps = (present == rows).all(axis=1)
        z = errors[steps][:, rows]
        far[steps] = np.sqrt((z @ np.linalg.inv(Z[np.ix_(rows, rows)]) * z).sum(axis=1))
    return far


def in_space(degrees):
    """Metres from the Earth's centre, by the textbook formula for WGS 84, with no map between."""
    phi, lam = np.radians(degrees).T
    a, e2 = 6_378_137.0, 6.69437999014e-3
    normal = a / np.sqrt(1 - e2 * np.sin(phi) ** 2)
    across = normal * np.cos(phi)
    return np.column_stack(
        [across * np.cos(lam), across * np.sin(lam), normal * (1 - e2) * np.sin(phi)]
    )


def journey(start, heading, speed, steps, seed=0, wander=0.3):
    """Fixes, a second apart, about a great circle. They are whole units, as a receiver's are."""
    phi, lam, course = np.radians([*start, heading])
    up = np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
    east = np.array([-np.sin(lam), np.cos(lam), 0.0])
    ahead = np.sin(course) * east + np.cos(course) * np.cross(up, east)
    turns = np.random.default_rng(seed).normal(0, wander, (2, steps, 1)).cumsum(axis=1)
    along, aside = (turns + np.array([speed, 0])[:, None, None]).cumsum(axis=1) / 6.371e6
    x, y, z = (np.cos(along) * up + np.sin(along) * ahead + aside * np.cross(up, ahead)).T
    return np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]).T.round(7)


def on_steps(series):
    """A log's readings, with a row for every step from the first reading on."""
    readings = np.full((series.length, len(series.names)), np.nan)
    readings[series.steps] = series.readings
    if series.frame is not None:
        readings = np.column_stack(series.frame.to_degrees(*readings.T)).round(7)
    return readings[series.steps[0] :]


def as_text(readings):
    """The example's input."""
    rows = (("" if value != value else repr(value) for value in row) for row in readings.tolist())
    return "".join(",".join(row) + "\n" for row in rows)
