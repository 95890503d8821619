"""A restarted center knows how long its sensors have been away."""

import os
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import hushlink
from fusion_center.links.journal import Journal
from fusion_center.storage.recording import Recording
from tests import bench
from tests.bench import Desk, hello

FIXTURES = Path(__file__).parents[2] / "fixtures"
PERIOD, THEN, DAY = 60.0, 1.7e9, 86_400.0
TERMS = bench.contract(period=PERIOD)
MESSAGES = bench.transmit(TERMS, bench.target(200)[1], finish=False)
LAST = MESSAGES[-1].step


@pytest.fixture
def wall(monkeypatch):
    def set_to(moment):
        monkeypatch.setattr(time, "time", lambda: moment)

    set_to(THEN)
    return set_to


def record(path, start=0.0):
    """A center whose sensor dies after its messages."""
    desk = Desk(journal=Journal())
    desk.send([hello(TERMS, start=start), *MESSAGES])
    desk.receiver.closed(b"p", 0.0)
    with closing(Recording(path, write=True)) as recording:
        recording.save(desk.receiver.journal)
    return desk


def restarted(path):
    desk = Desk(journal=Journal())
    with closing(Recording(path, write=True)) as recording:
        recording.restore(desk.receiver, 5.0)
    desk.work(5.0)
    return desk


@pytest.mark.parametrize("start", [0.0, THEN - 400 * DAY])
def test_the_live_estimate_is_that_of_a_center_that_never_stopped(tmp_path, wall, start):
    steady = record(tmp_path / "r.db", start).live(DAY)
    wall(THEN + DAY / 2)
    restarted(tmp_path / "r.db")
    wall(THEN + DAY)
    live = restarted(tmp_path / "r.db").live(5.0)
    assert (live.status, live.step) == ("unknown", LAST + 1440)
    np.testing.assert_allclose(live.cov, steady.cov, rtol=1e-6)


@pytest.mark.parametrize("away", [0.0, -DAY])
def test_a_recorded_event_is_never_live_even_if_the_host_clock_went_back(tmp_path, wall, away):
    record(tmp_path / "r.db")
    wall(THEN + away)
    assert restarted(tmp_path / "r.db").live(5.0).status == "unknown"


def test_a_sensor_that_returns_is_believed_again(tmp_path, wall):
    record(tmp_path / "r.db")
    wall(THEN + 10 * PERIOD)
    desk = restarted(tmp_path / "r.db")
    desk.send([hello(TERMS, step=LAST + 10, next_seq=len(MESSAGES))], now=5.0)
    assert (desk.live(5.0).status, desk.live(5.0).step) == ("assumed", LAST + 10)


@pytest.mark.parametrize(("start", "days"), [(0.0, 1), (THEN - DAY - LAST * PERIOD, 2)])
def test_without_clocks_the_files_age_or_the_sensors_time_stands_in(tmp_path, wall, start, days):
    record(tmp_path / "r.db", start)
    with closing(sqlite3.connect(tmp_path / "r.db")) as db:
        db.execute("DROP TABLE clocks")
    os.utime(tmp_path / "r.db", (THEN, THEN))
    wall(THEN + DAY)
    assert restarted(tmp_path / "r.db").live(5.0).step == LAST + 1440 * days


def test_a_stored_recording_with_clocks_still_opens(tmp_path, wall):
    shutil.copy(FIXTURES / "recording_v1_clocks.db", tmp_path / "r.db")
    steps = [estimate.step for estimate in hushlink.read_recording(tmp_path / "r.db")]
    wall(THEN + DAY)
    assert steps == list(range(LAST + 1))
    assert restarted(tmp_path / "r.db").live(5.0).step == LAST + 1440
