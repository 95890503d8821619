"""The example on emulated Cortex-M boards. With `-s`, it prints the sizes of docs/boards.md."""

import re
from collections import Counter

import numpy as np
import pytest

from hushlink.config import Config
from hushlink.sending.sources import load_log
from tests.firmware import C_TESTS, STRICT, Firmware, as_text, call, gps, journey, on_steps
from tests.servers import installed

pytestmark = pytest.mark.slow

CORES = {
    "M0+": ("-mcpu=cortex-m0plus", "mps2-an385"),  # whose M3 runs an M0+'s code
    "M3": ("-mcpu=cortex-m3", "mps2-an385"),
    "M4F": ("-mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16", "mps2-an386"),
}
PLAIN = gps()
HOLDING = gps(trigger={"live_tolerance": 50.0, "min_interval": 5.0}, repeat=2)


def emulated(sensor, core, readings):
    """The example's lines, and the bytes that the library takes."""
    (cpu, board), folder = CORES[core], sensor.folder
    gcc = [installed("arm-none-eabi-gcc"), "-mthumb", "-Os", *cpu.split(), "-I."]
    qemu = [installed("qemu-system-arm"), "-M", board, "-nodefaults", "-display", "none"]
    if "/" not in call(*gcc, "-print-file-name=rdimon.specs").stdout:
        pytest.skip("libnewlib-arm-none-eabi is not installed")
    call(*gcc, *STRICT.split(), "-c", "hushlink.c", "main.c", cwd=folder)
    start = ["--specs=rdimon.specs", "-nostartfiles", "-T", C_TESTS / "cortex_m.ld"]
    link = "-Wl,--gc-sections,--wrap=hushlink_step,--wrap=hushlink_packet"
    call(*gcc, *start, link, C_TESTS / "cortex_m.c", "main.o", "hushlink.o", "-lm", cwd=folder)
    (folder / "readings.txt").write_text(as_text(readings))
    call(*qemu, "-semihosting", "-kernel", "a.out", cwd=folder, timeout=100)
    state, stack = map(int, (folder / "sizes.txt").read_text().split())
    sizes = {"state": state, "stack": stack, **linked_alone(gcc, folder)}
    return (folder / "packets.txt").read_text(), sizes


def linked_alone(gcc, folder):
    """The flash of the library, and of what it draws from the compiler's; and its static RAM."""
    call(
        *gcc,
        "-nostartfiles",
        "--specs=nano.specs",
        "-Wl,-Map=map,-e0",
        "hushlink.o",
        "-lm",
        cwd=folder,
    )
    linked = (folder / "map").read_text().partition("Linker script and memory map")[2]
    sizes = Counter()
    pattern = r"^ \.(text|rodata|data|bss)\S*\s+0x\w+\s+(0x\w+) \S*?(hushlink|libm|libgcc|libc)[._]"
    for section, size, origin in re.findall(pattern, linked, re.MULTILINE):
        in_ram = section in ("data", "bss")
        sizes["static" if in_ram and origin == "hushlink" else origin] += int(size, 16)
    return {part: sizes[part] for part in ("static", "hushlink", "libm", "libgcc", "libc")}


@pytest.mark.parametrize(
    ("core", "config"),
    [("M4F", PLAIN), ("M3", PLAIN), ("M0+", PLAIN), ("M4F", HOLDING), ("M0+", HOLDING)],
    ids=["M4F", "M3", "M0+", "M4F holding", "M0+ holding"],
)
def test_a_gps_sensor_is_small_and_sends_what_it_does_on_the_host(core, config, tmp_path):
    sensor = Firmware(config, tmp_path).build()
    readings = journey((-16.8, 179.97), 80, 15.0, 600)
    readings[100:130] = readings[300:303] = np.nan
    lines, sizes = emulated(sensor, core, readings)
    print(core, sizes)
    assert lines == call(sensor.program, "s", 0, input=as_text(readings)).stdout
    assert 4000 < sizes["hushlink"] <= 8000
    assert sizes["static"] == 0 and sizes["state"] <= 512
    assert 100 < sizes["stack"] <= 600  # what the manual tells users to leave


def test_a_recording_gives_the_same_packets_as_on_the_host(recordings, tmp_path):
    (series,) = load_log(recordings / "bike_ardennes_excerpt.gpx", Config()).series
    sensor, readings = Firmware(HOLDING, tmp_path).build(), on_steps(series)
    lines, _ = emulated(sensor, "M4F", readings)
    assert lines == call(sensor.program, "s", 0, input=as_text(readings)).stdout
    fields = [line.split() for line in lines.splitlines()]
    packets = [(round(float(time)), bytes.fromhex(digits)) for _, time, digits in fields]
    assert sensor.judged(packets, readings).max() <= 1.0001
