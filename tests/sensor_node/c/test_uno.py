"""The library and the sketch on a simulated Uno. With `-s`, it prints docs/boards.md's sizes."""

import csv
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hushlink
from hushlink.config import Config
from hushlink.firmware.footprint import struct_bytes
from protocol.encoding.one_way_packets import read_packet
from tests import commands
from tests.devices import Device, check_promises
from tests.firmware import C_TESTS, STRICT, Firmware, call, distances, gps, journey
from tests.one_way import START
from tests.servers import installed

pytestmark = pytest.mark.slow

FARM = Path(__file__).parents[2] / "awkward" / "farm.csv"
FARM_COLUMNS = {
    "temp": {"tolerance": 0.3, "limits": [2.0]},
    "hum": {"tolerance": 2.0, "minimum": 0.0, "maximum": 100.0},
    "tank": {"tolerance": 1.0},
    "pump": {"kind": "state"},
    "pulses": {"kind": "counter", "tolerance": 10.0},
    "batt": {"tolerance": 0.05},
    "lux": {"tolerance": 5.0, "relative": 0.1, "minimum": 0.0},
}
FLASH, RAM = 32_256, 2048  # of an Uno, beside its bootloader
ARDUINO = Path("/usr/share/arduino/hardware")
# On AVR float is double, and avr-libc declares sinf() and its kin with doubles.
WARNINGS = STRICT.replace("-Wdouble-promotion", "").split()


@pytest.fixture(scope="module")
def simulator(tmp_path_factory):
    installed("avr-gcc")
    if not Path("/usr/include/simavr").is_dir():
        pytest.skip("libsimavr-dev is not installed")
    program = tmp_path_factory.mktemp("simavr") / "simulator"
    call(installed("cc"), "-O2", "-o", program, C_TESTS / "simulator.c", "-lsimavr")
    return program


@pytest.fixture(scope="module")
def farm():
    config = Config.load(sensor={"link": "lorawan"}, columns=FARM_COLUMNS)
    return hushlink.tune(FARM, config).config


def farm_rows(*names):
    kinds = {"pump": str, "pulses": int}
    with FARM.open() as file:
        return [
            [kinds.get(name, float)(row[name]) for name in names] for row in csv.DictReader(file)
        ]


def sizes_of(program):
    text, data, bss = map(int, call("avr-size", program).stdout.splitlines()[1].split()[:3])
    return {"flash": text + data, "static RAM": data + bss}


def as_bytes(kind, first, second):
    """One of `Firmware.sets`, for uno.c."""
    if kind == "fix":
        return struct.pack("<cBii", b"f", 0, first, second)
    letter, layout = {"set": (b"v", "f4x"), "whole": (b"w", "q"), "label": (b"l", "8s")}[kind]
    return struct.pack(
        f"<cB{layout}", letter, first, second.encode() if kind == "label" else second
    )


def on_the_uno(simulator, sensor, rows):
    """Runs the rows on the board, and returns what a real center makes of its packets."""
    program = sensor.folder / "uno.elf"
    flags = ["-mmcu=atmega328p", "-Os", "-ffunction-sections", "-Wl,--gc-sections", *WARNINGS]
    sources = [C_TESTS / "uno.c", sensor.folder / "hushlink.c"]
    call("avr-gcc", *flags, f"-I{sensor.folder}", "-o", program, *sources, "-lm")
    steps = [b"".join(as_bytes(*words) for words in step) + b"s" for step in sensor.sets(rows)]
    done = subprocess.run(
        [simulator, program, "1e4"], input=b"".join(steps) + b"e", capture_output=True, check=True
    )

    lines, output, period = [], iter(done.stdout), sensor.contract.period
    for step in [*range(len(rows)), len(rows) - 1]:
        while length := next(output):
            time = START + (step - next(output)) * period
            lines.append(f"s {time} {bytes(next(output) for _ in range(length)).hex()}")
    stack, cycles = map(int, done.stderr.split())
    sizes = sizes_of(program) | {"struct": struct_bytes(sensor.target, avr=True), "stack": stack}
    print(sizes, f"{cycles / 16e3 / len(rows):.1f} ms a step; {len(lines)} packets")
    assert sizes["flash"] <= FLASH and sizes["static RAM"] + stack <= RAM
    assert sizes["static RAM"] == sizes["struct"] + sensor.contract.one_way.max_payload

    folder, record = sensor.folder.parent, sensor.folder / "tracks.db"
    flags = ["--contracts", folder, "--record", record, "--publish", commands.free_address()]
    call(*commands.COMMAND, "center", "--listen", "-", *flags, input="\n".join(lines))
    estimates = list(hushlink.read_recording(record))
    assert [str(e.status) in ("measured", "silent") for e in estimates] == [True] * len(rows)
    return estimates


def test_a_temperature_is_kept(simulator, tmp_path):
    config = hushlink.tune(FARM, columns="temp", tolerance=0.3, link="lorawan", steps=600).config
    rows = farm_rows("temp")[:1000]
    estimates = on_the_uno(simulator, Firmware(config, tmp_path), rows)
    assert np.abs([e.values["temp"] for e in estimates] - np.ravel(rows)).max() <= 0.3


def test_every_promise_of_the_farm_is_kept_even_with_a_count_of_four_billion(
    simulator, farm, tmp_path
):
    sensor = Firmware(farm, tmp_path)
    names = sensor.contract.model.reading_names
    rows = farm_rows(*names)[:600]
    for row in rows[300:]:
        row[names.index("pulses")] += 4_000_000_000
    estimates = on_the_uno(simulator, sensor, rows)
    in_steps = [type(e)(**vars(e) | {"time": START + k}) for k, e in enumerate(estimates)]
    assert check_promises(Device(sensor.contract.columns, [], 0, rows), in_steps) == len(rows)


def test_a_position_is_kept(simulator, tmp_path):
    sensor, fixes = Firmware(gps(), tmp_path), journey((-16.8, 179.97), 80, 15.0, 600)
    estimates = on_the_uno(simulator, sensor, fixes.tolist())
    shown = np.array([(e.latitude, e.longitude) for e in estimates])
    assert distances(sensor.contract, fixes, shown).max() <= 1.0001


def test_arduino_builds_the_farms_sketch_and_a_center_reads_what_it_prints(
    simulator, farm, tmp_path
):
    builder = installed("arduino-builder")
    if not (ARDUINO / "arduino" / "avr").is_dir():
        pytest.skip("arduino-core-avr is not installed")
    fast = farm.overridden(source={"period": 0.1}, trigger={"min_interval": 0.5, "max_silence": 10})
    (build := tmp_path / "build").mkdir()
    sensor = Firmware(fast, tmp_path, "barn")
    call(
        builder,
        *("-hardware", ARDUINO, "-hardware", "/usr/share/arduino-builder", "-tools", "/usr/bin"),
        *("-build-path", build, "-fqbn", "arduino:avr:uno"),
        # Debian's Arduino core needs this macro, which Debian's avr-g++ lacks.
        *("-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=9"),
        sensor.folder / "barn.ino",
    )
    done = call(simulator, build / "barn.ino.elf", 3)
    sizes, stack = sizes_of(build / "barn.ino.elf"), int(done.stderr.split()[0])
    print(sizes, {"stack": stack})
    assert sizes["flash"] <= FLASH and sizes["static RAM"] + stack <= RAM
    names, times, packets = zip(*map(str.split, done.stdout.splitlines()), strict=True)
    assert set(zip(names, times, strict=True)) == {("barn", "-")}
    first, second = (read_packet(sensor.contract, bytes.fromhex(one)) for one in packets[:2])
    assert first.first and second.counter == 1
    assert [e.values["pump"] for e in sensor.estimates([(0, bytes.fromhex(packets[0]))])] == [
        sensor.contract.columns[3].labels[0]
    ]
