"""The arithmetic that the library uses where a double has 32 bits, here under the sanitisers."""

import functools
import subprocess

import numpy as np
import pytest

from hushlink.firmware.precision import largest_readings
from hushlink.sending.signal_models import Motion
from tests import firmware as c
from tests.firmware import AS_ON_AVR, Firmware
from tests.sensor_node.c.test_library import CONFIGS as WITH_DOUBLES
from tests.sensor_node.c.test_library import VELOCITY, assert_kept, readings_for, signals
from tests.servers import installed

pytestmark = pytest.mark.slow

CONFIGS = {
    **{name: WITH_DOUBLES[name] for name in ("three families", "angle", "entangled", "paper")},
    "meter": signals(Motion(0.0, 1e-6, 1e-2), trigger={"max_silence": 0}),
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    @functools.cache
    def built(name):
        return Firmware(CONFIGS[name], tmp_path_factory.mktemp("c")).build_driver(AS_ON_AVR)

    return built


@pytest.mark.parametrize("name", CONFIGS)
def test_floats_keep_every_reading_with_as_many_packets_as_python_sends(built, name):
    sensor = built(name)
    readings = readings_for(sensor, 800, gaps=0.01)
    packets, statuses = sensor.run(readings)
    assert not statuses
    assert_kept(sensor.judged(packets, readings), readings)
    assert len(packets) == pytest.approx(len(sensor.in_python(readings)), rel=0.05, abs=2)


@pytest.mark.parametrize("name", ["three families", "entangled", "meter"])
def test_a_reading_is_kept_up_to_the_largest_float_and_refused_beyond(built, name):
    sensor = built(name)
    largest, _ = largest_readings(sensor.contract)
    readings = readings_for(sensor, 600)
    readings[200:400] += 0.99 * largest - 20
    readings[400:410] = 1.01 * largest
    packets, statuses = sensor.run(readings)
    assert statuses == dict.fromkeys(range(400, 410), c.OUT_OF_RANGE)
    readings[400:410] = np.nan
    far = sensor.judged(packets, readings)
    assert_kept(far, readings)
    assert np.nanmax(far) <= 1


def test_a_total_near_2_to_the_32_is_kept_to_a_half_and_costs_no_more_than_near_zero(built):
    sensor = built("meter")
    pulses = np.random.default_rng(0).poisson(0.02, 3000).cumsum() + 7 * np.arange(3000)
    counts = []
    for start in (0, 2**32 - 10_000):
        totals = (start + pulses) % 2**32
        commands = [f"whole 0 {total} step" for total in totals]
        packets, statuses = sensor.drive(["start 0", *commands, "finish"])
        assert not statuses
        assert sensor.judged(packets, totals[:, None].astype(float)).max() <= 1
        counts.append(len(packets))
    assert counts[1] <= 1.1 * counts[0] + 5 < 600


def test_rounding_that_gathers_in_a_long_silence_comes_off_the_tolerance(built):
    sensor = built("meter")
    totals = 1001 * np.arange(30_000)
    packets, _ = sensor.drive(["start 0", *(f"whole 0 {n} step" for n in totals), "finish"])
    assert sensor.judged(packets, totals[:, None].astype(float)).max() <= 1


def test_readings_that_a_float_cannot_hold_stop_the_build_with_the_cure(tmp_path, caplog):
    config = signals(VELOCITY, trigger={"tolerance": 0.001})
    config = config.replace(model=config.model.replace(x0=[1e9, 0]))
    sensor = Firmware(config, tmp_path).build()
    command = [installed("cc"), AS_ON_AVR, "-fsyntax-only", sensor.folder / "hushlink.c"]
    for said in (subprocess.run(command, capture_output=True, text=True).stderr, caplog.text):
        assert "'a' is near 1e+09" in said and "widen the tolerance" in said
    assert "architectures=esp32," in (sensor.folder / "library.properties").read_text()
