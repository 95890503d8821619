"""Time on a live source, from a real `hushlink sensor -` to `hushlink export`."""

import time
from datetime import datetime

import pytest

import hushlink
from tests.commands import run, until
from tests.site import AWKWARD, TEN, pipe_through, with_readings

pytestmark = pytest.mark.slow


def readings_of(name):
    rows = (line.split(",") for line in (AWKWARD / name).read_text().splitlines()[1:])
    return {datetime.fromisoformat(stamp).timestamp(): float(value) for stamp, value in rows}


def levels(rows, column):
    return {row["time"]: row[column] for row in with_readings(rows)}


def say(sensor, *lines):
    print(*lines, sep="\n", file=sensor.stdin, flush=True)


@pytest.mark.parametrize(
    ("name", "tolerance", "strays"),
    [
        ("one_row_a_day_ahead.csv", 0.5, 1),
        ("one_row_10min_ahead.csv", 0.5, 1),
        ("boot_1970_one_row.csv", 0.5, 1),
        ("noisy_power_sent_readings_off.csv", 20, 0),
    ],
)
def test_every_row_but_the_stray_is_exported_at_its_time(site, name, tolerance, strays):
    header, *lines = (AWKWARD / name).read_text().splitlines()
    first, last = (datetime.fromisoformat(lines[i][:20]).timestamp() for i in (1, -1))
    period = (last - first) / (len(lines) - 2)
    due = {first + (k - 1) * period: line.split(",") for k, line in enumerate(lines)}
    sound = {
        at: float(value)
        for at, (stamp, value) in due.items()
        if datetime.fromisoformat(stamp).timestamp() == at
    }
    assert len(sound) == len(lines) - strays
    exported = levels(pipe_through(site, name, tolerance), header.split(",")[1])
    assert exported == pytest.approx(sound, abs=tolerance)


def test_a_long_first_gap_does_not_set_the_step_for_good(site, start):
    lines = (AWKWARD / "first_gap_is_long.csv").read_text().splitlines()
    sensor = start("sensor - --tolerance 0.5", site.sensor_flags)
    say(sensor, *lines[:2])
    until(lambda: site.confirmed)
    say(sensor, lines[2])
    time.sleep(0.5)  # the pause is the input
    say(sensor, *lines[3:])
    sensor.result()
    expected = readings_of("first_gap_is_long.csv")
    assert levels(site.exported(), "temp") == pytest.approx(expected, abs=0.5)


def test_lines_of_topic_and_payload_give_two_tracks(site):
    rows = with_readings(pipe_through(site, "topic_and_payload.txt", 0.5))
    sent = [line.split() for line in (AWKWARD / "topic_and_payload.txt").read_text().splitlines()]
    for topic in ("home/kitchen/temp", "home/cellar/temp"):
        expected = [float(value) for name, value in sent if name == topic]
        found = [row["value"] for row in rows if row["track"] == topic]
        assert found == pytest.approx(expected, abs=0.5)


def test_rows_after_a_boot_in_1970_have_their_true_times(site):
    times = [*range(30, 40), *range(TEN, TEN + 20)]
    text = "time,v\n" + "".join(f"{at},{k}\n" for k, at in enumerate(times))
    assert run("sensor - --tolerance 0.5", site.sensor_flags, input=text).returncode == 0
    later = with_readings(site.exported())[-20:]
    assert levels(later, "v") == pytest.approx({TEN + k: 10 + k for k in range(20)}, abs=0.5)


@pytest.mark.parametrize(
    ("flags", "header", "row"),
    [("", "v", "{}"), ("--time-column arrival", "time,v", "2001-01-01T00:00:00Z,{}")],
)
def test_rows_are_dated_as_they_come_and_a_stall_is_unknown(site, start, flags, header, row):
    sensor = start("sensor - --tolerance 0.5 --period 0.25", flags, site.sensor_flags)
    say(sensor, header, row.format(0))
    until(lambda: site.confirmed)
    came = []
    for k in (1, 2):
        time.sleep(1.5)  # the stall is the input
        came.append(time.time())
        say(sensor, row.format(10 * k))
    sensor.result()
    rows = site.exported()
    assert [row["time"] for row in with_readings(rows)[1:]] == pytest.approx(came, abs=0.6)
    assert len(with_readings(rows)) == 3 and len(rows) > 10


def test_pushed_readings_are_dated_as_they_come_and_a_stall_is_unknown(site):
    came = []
    with hushlink.Sensor(tolerance=0.5, period=0.1, connect=site.center.address) as sensor:
        for _ in range(3):
            came.append(time.time())
            sensor.push(20.0)
            time.sleep(0.8)  # the stall is the input
    rows = site.exported()
    assert [row["time"] for row in with_readings(rows)] == pytest.approx(came, abs=0.4)
    assert len(rows) > 10


def test_a_reading_that_finds_no_step_is_warned_of_while_the_pipe_is_open(site, start):
    sensor = start("sensor - --tolerance 0.5 --period 60", site.sensor_flags)
    say(sensor, "time,v", f"{TEN},1", f"{TEN + 1},2")
    sensor.says(r"10:00:01\S* is set aside.*--period")
    sensor.result()
