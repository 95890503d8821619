"""Whoever connects to the wrong one of a center's two ports is told so."""

import pytest

import hushlink
from tests.commands import free_address, until


def test_a_reader_on_the_port_for_sensors():
    with (
        hushlink.Center(bind=free_address(), publish=free_address()) as center,
        hushlink.Subscriber(center.address) as subscriber,
        pytest.raises(hushlink.InputError, match=r"other port.*publish"),
    ):
        next(iter(subscriber))


def test_a_sensor_on_the_port_for_readers(caplog):
    with hushlink.Center(bind=free_address(), publish=free_address()) as center:
        sensor = hushlink.Sensor(connect=center.publishes_on, tolerance=1, period=1, give_up=0)
        sensor.push(1.0)
        until(lambda: "is the center's other port" in caplog.text)
        with pytest.raises(hushlink.LinkError):
            sensor.close()
