"""`sensor --connect -` and `center --listen -`, as real processes."""

import json
import re
import signal
import subprocess

import pytest

import hushlink
from tests.carried import CONFIG, assert_whole, contracts, log_file
from tests.commands import COMMAND, run, words

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def lines(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lines")
    config = contracts(folder, "well") / "well.toml"
    done = run("sensor", log_file(folder), "--config", config, "--name well --speed 0 --connect -")
    assert done.returncode == 0 and "120 steps" in done.stderr
    return done.stdout.splitlines()


def center(folder, given):
    command = words(["center --bind :0 --listen - --json --contracts", folder / "contracts"])
    done = subprocess.run(
        [*COMMAND, *command, "--record", folder / "tracks.db"], input=given, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["dropped"], done.stderr.decode()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_center_makes_the_history_of_the_lines_and_ends_with_them(lines, tmp_path, encoding):
    assert all(re.fullmatch(r"well 17\d{8} ([0-9a-f]{2})+", line) for line in lines)
    contracts(tmp_path, "well")
    assert center(tmp_path, "\r\n\r\n".join(lines).encode(encoding))[0] == {}
    assert_whole(hushlink.read_recording(tmp_path / "tracks.db"))


def test_bad_lines_are_counted_by_cause_logged_sparingly_and_never_estimated(lines, tmp_path):
    (contracts(tmp_path, "well") / "other.toml").write_text(CONFIG.replace("0.5", "0.7"))
    bad = [b"\xff\xfe 1 00", b"x" * 100_000, b"booting radio", *[b"stray 17 00"] * 2000]
    bad += [line.replace("well", "other").encode() for line in lines]
    given = [lines[0].encode(), *bad, *(line.encode() for line in lines)]
    dropped, log = center(tmp_path, b"\n".join(given))
    assert [dropped.pop(cause) for cause in ("bad name", "bad line", "duplicate")] == [1, 2, 1]
    assert dropped.pop("unknown device") == 2000
    assert sum(dropped.values()) == len(lines)
    assert "line 4: 'booting radio' is not NAME UNIX_TIME HEX" in log and log.count("\n") < 60
    assert_whole(hushlink.read_recording(tmp_path / "tracks.db"))


def test_a_center_that_waits_for_lines_stops_at_a_signal(start, tmp_path):
    running = start("center --bind :0 --listen - --contracts", contracts(tmp_path, "well"))
    running.addresses()
    running.send_signal(signal.SIGINT)
    assert running.wait(20) == 0


def test_a_sensor_whose_reader_has_gone_says_so(start):
    running = start("sensor --connect - --speed 0 --alpha 1")
    running.stdout.readline()
    running.stdout.close()
    assert running.wait(20) == 1
    assert running.log.endswith("hushlink: cannot print the packets: Broken pipe\n")


def test_a_log_without_a_config_is_refused_before_any_line(tmp_path):
    done = run("sensor", log_file(tmp_path), "--tolerance 0.5 --connect -")
    assert (done.returncode, done.stdout) == (2, "") and "hushlink tune" in done.stderr


def test_a_center_that_drops_every_line_fails(lines, tmp_path):
    command = "center --bind :0 --listen - --contracts", contracts(tmp_path, "other")
    done = run(*command, input="\n".join(lines))
    assert done.returncode == 2 and "every packet was dropped (unknown device" in done.stderr
    assert run(*command, input="").returncode == 0
