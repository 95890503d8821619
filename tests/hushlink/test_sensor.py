"""What a program or a pipe hands to a sensor ends up at the center as it was meant."""

import functools
import operator
from datetime import UTC, datetime

import numpy as np
import pytest

import hushlink
from hushlink.sending.signal_models import default_model
from sensor_node.sources import read_log
from tests.commands import run


@pytest.fixture
def center():
    confirmed = []
    with hushlink.Center(bind="127.0.0.1:0", on_confirmed=confirmed.append) as center:
        center.confirmed = confirmed
        yield center


def model(*names):
    return default_model(names, 100 * np.eye(2), 1.0, geographic=False)


def test_a_model_in_east_and_north_takes_degrees_and_zero_zero_is_no_fix(center):
    options = {"connect": center.address, "model": model("east", "north"), "tolerance": 10}
    with hushlink.Sensor(**options) as sensor:
        sent = [sensor.push(fix) for fix in [(0, 0), (-33.9, -70.6), (0, 0), (-33.901, -70.6)]]
    assert sent == [False, True, False, True]


def test_in_a_file_zero_zero_is_no_fix_unless_the_track_is_near_it(tmp_path):
    for second, steps in (("50.0,8.0", [1]), ("0.001,0.0", [0, 1])):
        (tmp_path / "t.csv").write_text(f"time,lat,lon\n1700000000,0,0\n1700000001,{second}\n")
        assert read_log(tmp_path / "t.csv").series[0].steps.tolist() == steps


def test_columns_in_another_order_than_the_models_are_refused(center):
    options = {"connect": center.address, "model": model("Heat", "Damp"), "tolerance": 1}
    with pytest.raises(hushlink.InputError, match="in the model's order"):
        hushlink.Sensor(names=["damp", "heat"], **options).push([1, 2])


def test_piped_nmea_takes_the_date_that_follows_its_first_sentence(center):
    place = "4807.038,N,01131.000,E"
    bodies = [f"GPGGA,120000,{place},1,08,0.9,5,M,4,M,,", f"GPRMC,120000,A,{place},0,0,010625,,"]
    lines = [f"${b}*{functools.reduce(operator.xor, b.encode()):02X}\n" for b in bodies]
    assert run("sensor - --connect", center.address, input="".join(lines)).returncode == 0
    assert center.confirmed[0].time == datetime(2025, 6, 1, 12, tzinfo=UTC).timestamp()
