"""A sensor that holds its events, over real sockets, and its recording."""

import json
import shutil
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import hushlink
from fusion_center.network.topics import sensor_row
from protocol.encoding.codec import encode
from protocol.transport import keys
from protocol.transport.costs import wire_bytes
from tests import bench
from tests.commands import free_address, run, until
from tests.recorded import history, record
from tests.test_holding import held

FIXTURE = Path(__file__).parents[1] / "fixtures" / "recording_v2.db"
HOLDS = {"tolerance": 1, "live_tolerance": 1000, "max_silence": 0}
LEVELS = [0.0, 10.0, 20.0, 30.0]


def levels(estimates):
    return [estimate.mean[0] for estimate in estimates if estimate.status == "measured"]


def push_levels(sensor, period=1000):
    for step, level in enumerate(LEVELS):
        sensor.push(level, time=1.7e9 + period * step)


def test_a_sensor_that_ends_sends_what_it_holds_in_one_packet(site):
    sensor = hushlink.Sensor(connect=site.center.address, period=1000, **HOLDS)
    push_levels(sensor)
    until(lambda: site.confirmed)
    assert len(site.confirmed) == 1
    assert sensor.close().traffic.packets == 4  # the hello, two packets and the last word
    until(lambda: len(site.confirmed) == 4)
    assert levels(site.confirmed) == pytest.approx(LEVELS, abs=1)


def test_so_does_one_whose_program_fails(site):
    sensor = hushlink.Sensor(connect=site.center.address, period=1000, **HOLDS)
    with pytest.raises(ZeroDivisionError), sensor:
        push_levels(sensor)
        until(lambda: site.confirmed)
        raise ZeroDivisionError
    until(lambda: len(levels(site.confirmed)) == 4)


@pytest.mark.parametrize(
    "keys",
    [
        pytest.param({"max_delay": 0.2, "max_dropout": 10**6}, id="after the delay"),
        pytest.param({}, id="with its pause", marks=pytest.mark.slow),
        pytest.param({"min_interval": 2.5}, id="after the interval", marks=pytest.mark.slow),
    ],
)
def test_so_does_one_that_stalls(site, keys):
    with hushlink.Sensor(connect=site.center.address, period=0.05, **HOLDS, **keys) as sensor:
        push_levels(sensor, period=0.05)
        until(lambda: len(levels(site.confirmed)) == 4)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_so_does_one_that_is_stopped(site, start, stop):
    flags = "--tolerance 1 --live-tolerance 1000 --max-silence 0 --period 1000"
    sensor = start("sensor - --id-column id", flags, site.sensor_flags)
    rows = [f"{1_700_000_000 + 1000 * step},a,{level}" for step, level in enumerate(LEVELS)]
    # Once the last row's own sensor is heard, the rows before it have been taken.
    print("time,id,level", *rows, "1700003000,b,5", sep="\n", file=sensor.stdin, flush=True)
    until(lambda: {estimate.track for estimate in site.confirmed} == {"a", "b"})
    assert len(site.confirmed) == 2
    sensor.send_signal(stop)
    assert sensor.wait(60) == 0, sensor.log
    held = [row["level"] for row in site.exported() if row["track"] == "a"]
    assert held == pytest.approx(LEVELS, abs=1)


def test_packets_wait_for_a_center_with_keys_and_are_replayed_to_it(tmp_path):
    keys.generate("center", tmp_path)
    keys.generate("van", tmp_path / "s")
    address, readings = free_address(), bench.target(200)[1]
    ours = {"key": tmp_path / "s" / "van.key", "center_key": tmp_path / "center.pub"}
    sensor = hushlink.Sensor(connect=address, period=1, tolerance=4, live_tolerance=20, **ours)
    for step, reading in enumerate(readings):
        sensor.push(reading, time=1.7e9 + step)
    theirs = {"key": tmp_path / "center.key", "sensor_keys": tmp_path / "s"}
    with hushlink.Center(bind=address, publish=":0", record=tmp_path / "r.db", **theirs):
        summary = sensor.close()
    estimates = hushlink.read_recording(tmp_path / "r.db")
    errors = [(e.values["value1"], e.values["value2"]) for e in estimates] - readings
    assert np.linalg.norm(errors, axis=1).max() <= 4
    assert summary.traffic.packets < summary.events / 2


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"tolerance": [1, 5], "live_tolerance": 2}, "below the tolerance.*`live_tolerance`"),
        ({"alpha": 4, "beta": 2, "max_delay": 9}, "deterministic"),
        ({"tolerance": 1, "predictor": "sod", "min_interval": 9}, "sodp"),
    ],
)
def test_holding_that_cannot_work_is_refused_before_the_first_reading(keys, reason):
    with pytest.raises(hushlink.InputError, match=reason):
        hushlink.Sensor(**keys)


@pytest.mark.slow
def test_so_it_is_while_a_pipe_is_still_empty(start):
    sensor = start("sensor - --tolerance 5 --live-tolerance 2 --connect", free_address())
    assert sensor.wait(60) == 2 and "raise --live-tolerance" in sensor.log


def format_of(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def test_a_recording_takes_format_2_only_with_its_first_holding_sensor(tmp_path):
    path = record(tmp_path / "r.db", [bench.hello(name="plain")])
    assert format_of(path) == 1
    with (
        hushlink.Center(bind="127.0.0.1:0", record=path) as center,
        hushlink.Sensor(connect=center.address, period=1000, **HOLDS) as sensor,
    ):
        push_levels(sensor)
    assert format_of(path) == 2
    assert levels(hushlink.read_recording(path)) == pytest.approx(LEVELS, abs=1)


def circle():
    """The readings from which the fixture was made, with a tolerance of 4."""
    angles = np.arange(300) / 25
    readings = 100 * np.column_stack([np.cos(angles), np.sin(angles)])
    readings[100:130], readings[200:204, 0] = np.nan, np.nan
    return readings


def test_a_recording_of_format_2_still_opens(tmp_path):
    path, readings = shutil.copy(FIXTURE, tmp_path), circle()
    assert format_of(path) == 2
    status, mean, _ = history(path)
    assert list(status == "unknown") == list(np.isnan(readings).all(axis=1))
    errors = np.linalg.norm(np.nan_to_num(mean @ bench.PAPER.H.T - readings), axis=1)
    assert 3.5 < errors.max() <= 4 and (status == "silent").sum() == 198
    with hushlink.Center(bind="127.0.0.1:0", record=path):
        pass


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["", "--smooth"])
def test_the_command_exports_it(tmp_path, flags):
    done = run("export --format jsonl", flags, Path(shutil.copy(FIXTURE, tmp_path)))
    rows = [json.loads(line) for line in done.stdout.splitlines()]
    assert [row["x"] for row in rows[:100]] == pytest.approx(circle()[:100, 0], abs=4)


@pytest.mark.parametrize("delay", [5.0, 500.0])
def test_the_dashboards_baseline_does_not_grow_with_the_packets(delay):
    contract, readings = held(max_delay=delay), bench.target(500)[1]
    desk = bench.Desk()
    desk.send([bench.hello(contract), *bench.transmit(contract, readings)])
    (session,) = desk.receiver.roster.tracks["s"].sessions
    every_reading = bench.transmit(contract.every_reading(), readings, finish=False)
    expected = sum(wire_bytes(len(encode(message))) for message in every_reading)
    assert sensor_row(session, 0.0).baseline_bytes == pytest.approx(expected, rel=0.03)
