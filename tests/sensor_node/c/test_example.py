"""The example's main.c, as a newcomer meets it, and the ways to build its folder."""

import json
import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hushlink
from tests import commands
from tests.firmware import SANITISED, STRICT, Firmware, call, compiled, config_of, gps
from tests.servers import installed

pytestmark = pytest.mark.slow

PAIR = config_of(
    None, {"columns": ["a", "b"], "period": 60.0, "missing": "-200"}, {"tolerance": 0.5}
)
DEVICE = r"""
#include "hushlink.h"
#include <stdio.h>
#include <stdlib.h>
static uint32_t random_number(void) { return 0; }
static void sleep_until_next_step(void) {}
static bool gps_fix(int32_t *latitude, int32_t *longitude) {
    if (scanf("%d %d", latitude, longitude) != 2) exit(0);
    return *latitude;
}
static bool radio_send(const uint8_t *packet, int32_t length) {
    for (int i = 0; i < length; i++) printf("%02x", (unsigned)packet[i]);
    return puts("") != EOF;
}
int main(void) { LOOP }
"""


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    return Firmware(PAIR, tmp_path_factory.mktemp("pair")).build(flags=SANITISED)


@pytest.fixture(scope="module")
def tracker(tmp_path_factory):
    return Firmware(gps(), tmp_path_factory.mktemp("gps")).build(flags=SANITISED)


def run(sensor, text):
    data = text if isinstance(text, bytes) else text.encode()
    done = subprocess.run([sensor.program, "s", "0"], input=data, capture_output=True)
    assert b"Sanitizer" not in done.stderr and b"runtime error" not in done.stderr
    return done.returncode, done.stdout.decode(), done.stderr.decode()


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n\n3 -200\n,9\n",
        "1;2\r\n;\r\n3;\r\n;9",
        '\ufeff"a","b"\n"1","2"\n"",""\n3, \n , 9\n',
        "1\t2\n\t\n3\t\n\t9\n",
        "  1.0   2e0  \n \n3 nan\nERROR 9\n",
    ],
    ids=["blanks", "semicolons", "spreadsheet", "tabs", "words"],
)
def test_the_same_readings_however_written_give_the_same_packets(pair, text):
    expected = pair.in_python(np.array([[1, 2], [np.nan] * 2, [3, np.nan], [np.nan, 9]]))
    status, lines, _ = run(pair, text)
    assert (status, lines) == (0, "".join(f"s {60 * k}.000 {p.hex()}\n" for k, p in expected))


def test_a_header_may_name_the_columns_in_another_order(pair):
    expected = run(pair, "1,2\n3,\n")[1]
    assert run(pair, "b,a\n2,1\n,3\n")[1] == run(pair, "b,other\n2,1\n,3\n")[1] == expected != ""


def test_a_config_of_decimal_commas_reads_them(tmp_path):
    source = {"columns": ["t"], "period": 60.0, "decimal": "comma", "missing": "-200"}
    sensor = Firmware(config_of(None, source, {"tolerance": 0.5}), tmp_path).build()
    assert run(sensor, "13,6\n-200,0\n15,25\n") == run(sensor, "13.6\n\n15.25\n")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("1,2\n2024-01-01,1,2\n", "line 2 has 3 fields, but must have 2 (a, b)"),
        ("1,2\n" + "1" * 5000 + ",2\n", "line 2 is too long"),
        ("a,b\nx,y\n", "no line held a reading"),
        ("", "no line held a reading"),
    ],
)
def test_input_of_another_shape_fails_and_says_why(pair, text, complaint):
    status, _, errors = run(pair, text)
    assert status == 1 and complaint in errors


def test_a_fix_that_is_not_on_earth_is_named_and_counts_as_missing(tracker):
    status, lines, errors = run(tracker, "lat,lon\n50,5\n500000000,50000000\n91,5\n50,5.01\n")
    assert "line 3: not a latitude and a longitude in degrees" in errors and "line 4" in errors
    assert (status, lines) == run(tracker, "50,5\n\n\n50,5.01\n")[:2]


def test_random_input_trips_no_sanitiser(pair, tracker):
    rng = np.random.default_rng(0)
    words = ["", "nan", "-inf", "1e308", "-0", "0x1p-1074", "90", "-180", "360", "1e13", '"', "é"]
    for sensor in (pair, tracker):
        numbers = (rng.normal(size=2000) * 10 ** rng.uniform(-3, 3, 2000)).astype(str)
        fields = np.where(rng.random(2000) < 0.2, rng.choice(words, 2000), numbers)
        status, lines, _ = run(sensor, "\n".join(map(",".join, fields.reshape(-1, 2))))
        assert status == 0 and lines.count("\n") > 300
        for _ in range(10):
            assert run(sensor, rng.bytes(300))[0] in (0, 1)


def test_a_name_that_tries_to_leave_its_string_is_printed_as_it_is(tmp_path):
    name = 'é"; */ ??/ \\ %s%n /* \\'
    source = {"columns": ['*/ #error "\\'], "period": 1.0}
    sensor = Firmware(config_of(None, source, {"tolerance": 1.0}, name=name), tmp_path).build()
    assert call(sensor.program, input="1\n").stdout.startswith(f"{name} ")


def test_the_commands_that_it_prints_lead_from_a_log_to_a_recording(tmp_path):
    installed("cc")
    values = 20 + np.random.default_rng(0).normal(0, 0.1, 200).cumsum()
    (tmp_path / "readings.txt").write_text("level\n" + "\n".join(map(str, values)))
    hushlink.tune(tmp_path / "readings.txt", tolerance=0.5, period=60).save(
        tmp_path / "my tank.toml"
    )
    advice = call(*commands.COMMAND, "firmware", "my tank.toml", cwd=tmp_path).stdout
    script = "\n".join(line for line in advice.splitlines() if line.startswith("  "))
    script = script.replace("| hushlink", f"| {shlex.join(commands.COMMAND)}")
    call("sh", "-ec", f"{script} --publish {commands.free_address()}", cwd=tmp_path)
    estimates = [one.mean[0] for one in hushlink.read_recording(tmp_path / "tracks.db")]
    assert np.abs(estimates - values).max() <= 0.5 + 1e-9


def test_the_manuals_loop_sends_what_the_example_does(tracker, tmp_path):
    page = (Path(__file__).parents[3] / "docs/firmware.md").read_text()
    loop = re.search(r"```c\n(.*?)```", page, re.DOTALL)[1]
    (tmp_path / "device.c").write_text(DEVICE.replace("LOOP", loop))
    sources = tracker.folder / "hushlink.c", tmp_path / "device.c"
    program = compiled(tmp_path, *sources, flags=f"-I{tracker.folder}")
    sent = call(program, input="500000000 50000000 0 0 501000000 50000000").stdout.split()
    lines = run(tracker, "50,5\n\n50.1,5\n")[1].splitlines()
    assert sent == [line.split()[2] for line in lines[:2]]


def test_cmake_builds_the_example_and_serves_a_cpp_project(tracker, tmp_path):
    cmake, folder = installed("cmake"), tracker.folder
    installed("c++")
    call(cmake, "-S", folder, "-B", tmp_path / "own")
    call(cmake, "--build", tmp_path / "own")
    assert call(tmp_path / "own/sensor", "s", 0, input="50,5").stdout == run(tracker, "50,5")[1]

    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.13)\nproject(user CXX)\n"
        f"add_subdirectory({json.dumps(str(folder))} hushlink)\n"
        "add_executable(user user.cpp)\ntarget_link_libraries(user hushlink::hushlink)\n"
    )
    (tmp_path / "user.cpp").write_text(
        '#include "hushlink.h"\nstatic hushlink_sensor sensor;\n'
        "int main() { hushlink_start(&sensor, 0); return hushlink_skip(&sensor); }\n"
    )
    call(
        cmake, "-S", tmp_path, "-B", tmp_path / "user", "-DCMAKE_CXX_FLAGS=-Wall -pedantic -Werror"
    )
    call(cmake, "--build", tmp_path / "user")
    call(tmp_path / "user/user")


@pytest.mark.parametrize("sensor", ["pair", "tracker"])
def test_optimised_it_warns_of_nothing_and_needs_no_heap_io_or_global(sensor, request, tmp_path):
    folder, built = request.getfixturevalue(sensor).folder, tmp_path / "hushlink.o"
    flags = [*STRICT.split(), "-O2", "-fno-stack-protector", "-U_FORTIFY_SOURCE"]
    call(installed("cc"), *flags, "-c", folder / "hushlink.c", "-o", built)
    symbols = [line.split()[-2:] for line in call(installed("nm"), built).stdout.splitlines()]
    assert {kind for kind, _ in symbols} <= set("TtRrU")
    maths = {"sqrt", "rint", "sqrtf", "sinf", "cosf", "sincosf", "atan2f", "floorf"}
    assert {name for kind, name in symbols if kind == "U"} <= {*maths, "memset", "memcpy"}


def test_a_build_that_could_not_see_nan_is_refused(pair):
    command = [installed("cc"), "-ffast-math", "-fsyntax-only", pair.folder / "hushlink.c"]
    assert b"without -ffast-math" in subprocess.run(command, capture_output=True).stderr
