"""Each cross compiler builds the library without a warning, and agrees on the struct's size."""

import subprocess

import pytest

from hushlink.config import Config
from hushlink.firmware.footprint import struct_bytes
from tests.firmware import STRICT, Firmware, call, gps
from tests.servers import installed

pytestmark = pytest.mark.slow

COMPILERS = {
    "Xtensa": "xtensa-lx106-elf-gcc",
    "RISC-V": "riscv64-unknown-elf-gcc --specs=picolibc.specs -march=rv32imc -mabi=ilp32",
    "Cortex-M": "arm-none-eabi-gcc -mthumb -mcpu=cortex-m0plus",
    "AVR": "avr-gcc -mmcu=atmega2560 -Wno-double-promotion",
}
VAN = {
    "position": {"tolerance": 10.0, "stands_for": 300.0},
    "heading": {"tolerance": 5.0},
    "fuel": {"relative": 0.02, "tolerance": 0.5, "minimum": 0.0, "limits": [8.0]},
    "ignition": {"kind": "state", "labels": ["off", "on"]},
    "odometer": {"kind": "counter", "tolerance": 100.0},
}
CONFIGS = {
    "level": Config.load(source={"columns": "t", "period": 60.0}, trigger={"tolerance": 0.3}),
    "position": gps(trigger={"live_tolerance": 50.0}, repeat=2),
    "van": Config.load(
        source={"period": 1.0, "angle": "heading"},
        trigger={"max_delay": 60.0, "polyline": True},
        sensor={"geographic": True},
        columns=VAN,
    ),
}


@pytest.mark.parametrize("config", CONFIGS)
@pytest.mark.parametrize("family", COMPILERS)
def test_it_builds_without_a_warning_and_has_the_size_that_is_printed(family, config, tmp_path):
    program, *flags = COMPILERS[family].split()
    sensor = Firmware(CONFIGS[config], tmp_path)
    command = [installed(program), *STRICT.split(), *flags, "-Os", "-c", "-xc", "-", "-oprobe.o"]
    bare = subprocess.run(
        command, cwd=tmp_path, input=b"#include <math.h>\nint x;", capture_output=True
    )
    if bare.returncode:
        pytest.skip(f"the C library of {program} is not installed")
    size = struct_bytes(sensor.target, avr=family == "AVR")
    probe = (
        f'#include "hushlink.c"\ntypedef char same[sizeof(hushlink_sensor) == {size} ? 1 : -1];\n'
    )
    assert call(*command, cwd=sensor.folder, input=probe).stderr == ""
