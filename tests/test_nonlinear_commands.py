"""A built-in nonlinear model, through the real commands."""

import csv
import signal

import numpy as np
import pytest
from scipy.optimize import least_squares

import hushlink
from tests.commands import run
from tests.nonlinear import TURN_TABLE, disguised

pytestmark = pytest.mark.slow

ROBOT = """
[model]
motion = "constant-velocity"
q = 0.3
sensing = "ranges"
stations = [[-68.93, 18.38], [-37.58, 69.23], [-33.62, 26.97], [1.71, -5.81]]
noise = [0.55]
x0 = [-34.2, 0, 45.3, 0]
P0 = [[4, 0, 0, 0], [0, 4, 0, 0], [0, 0, 4, 0], [0, 0, 0, 4]]

[source]
columns = ["range1", "range2", "range3", "range4"]
"""


def test_a_robot_is_followed_by_its_ranges_between_real_processes(recordings, start, tmp_path):
    log = recordings.parent / "devices" / "robot_plaza2_ranges.csv"
    if not log.exists():
        pytest.skip(f"{log} is absent")
    config, recording = tmp_path / "robot.toml", tmp_path / "r.db"
    config.write_text(ROBOT)
    center = start(
        "center --bind tcp://127.0.0.1:0 --publish tcp://127.0.0.1:0 --record", recording
    )
    address = center.addresses()[0]
    sent = run("sensor", log, "--config", config, "--tolerance 2 --speed 0 --connect", address)
    assert sent.returncode == 0, sent.stderr
    center.send_signal(signal.SIGINT)
    center.wait(60)
    rows = list(csv.DictReader(run("export", recording).stdout.splitlines()))

    table = np.genfromtxt(log, delimiter=",", skip_header=1)
    ranges, truth = table[:, 1:5], table[:, 5:]
    position = np.array([[float(row["x"]), float(row["y"])] for row in rows])
    stations = hushlink.Config.load(config).model.stations
    errors = ranges - np.linalg.norm(position[:, None] - stations, axis=2)
    measured = np.array([row["status"] == "measured" for row in rows])
    beyond = np.nansum(errors**2, axis=1) > 2.0**2
    assert measured.mean() <= 0.3 and not (beyond & ~measured).any()
    for step in np.flatnonzero(beyond):  # three ranges may be such that no position fits them
        best = least_squares(
            lambda at, y=ranges[step]: np.nan_to_num(y - np.linalg.norm(at - stations, axis=1)),
            position[step],
        )
        assert np.linalg.norm(best.fun) > 2.0
    assert np.sqrt(np.square(position - truth).sum(axis=1).mean()) <= 1.35
    accuracy = hushlink.score(hushlink.read_recording(recording), truth, states=["x", "y"])
    assert 0.7 < accuracy.anees < 1.4


def test_measure_takes_a_model_that_only_this_process_knows():
    linear, own = (
        hushlink.measure(config=hushlink.Config(model=model), tolerance=3, steps=200).as_dict()
        for model in (hushlink.constant_velocity(), disguised())
    )
    assert (own["events"], own["mse"]) == pytest.approx((linear["events"], linear["mse"]))
    assert own["every_reading"]["anees"] == pytest.approx(linear["every_reading"]["anees"])


def test_the_c_sensor_refuses_a_nonlinear_model_with_the_reason(tmp_path):
    config = hushlink.Config(model=TURN_TABLE).overridden(trigger={"tolerance": [15, 0.9]})
    (tmp_path / "c.toml").write_text(config.to_toml())
    refused = run("firmware", tmp_path / "c.toml", "--out", tmp_path / "out")
    assert refused.returncode == 2 and "a nonlinear model does not have" in refused.stderr
