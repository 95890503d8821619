import logging
import time

import pytest

import hushlink
from hushlink.sending.playback import Playback
from protocol.transport import keys
from protocol.transport.datagrams import from_plain
from sensor_node import node
from sensor_node.delivery import outlets, udp
from tests import carried
from tests.carried import PERIOD, READINGS, TOLERANCE
from tests.commands import until
from tests.one_way import START, Center, scalar


def test_the_packets_that_a_function_gets_are_enough_for_a_center_without_their_time():
    center = Center(scalar(), exact=False)
    for moment, packet in carried.timed_packets():
        center.take(packet, (moment - START) / PERIOD)
    assert all(abs(center.rows[k][1][0] - y) <= TOLERANCE for k, y in enumerate(READINGS))


def test_after_a_radio_fails_the_next_packet_makes_up_for_it():
    center = Center(scalar())

    def send(packet):
        if step == 3:
            raise OSError("the radio is busy")
        center.take(packet, step)

    with carried.sensor(send=send) as sensor:
        for step, value in enumerate([1.0, 1.0, 1.0, 9.0, 9.0, 9.0]):
            try:
                sensor.push(value, START + step * PERIOD)
            except OSError:
                assert step == 3
    statuses = [center.rows[step][0] for step in range(6)]
    assert statuses == ["measured", "silent", "silent", "measured", "measured", "silent"]


def test_readings_that_stop_are_announced_between_two_calls(monkeypatch):
    monkeypatch.setattr(node, "SHORTEST_STALL", 0.0)
    monkeypatch.setattr(outlets, "TURN", 0.01)
    packets, center = [], Center(scalar(period=0.01))
    with carried.sensor(send=packets.append, period=0.01) as sensor:
        sensor.push(1.0)
        until(lambda: len(packets) == 2)
        for packet in packets:
            center.take(packet, 0)
    assert center.receiver.roster.current("s").state(0.0) == "paused"


def test_a_port_with_no_center_is_a_warning_and_a_name_that_is_not_found_an_error(
    caplog, monkeypatch
):
    with carried.udp_socket() as own:
        closed = f"udp://127.0.0.1:{own.getsockname()[1]}"
    carried.play(connect=closed)
    warnings = [r.getMessage() for r in caplog.records if r.levelno == logging.WARNING]
    assert warnings == [f"packets to {closed} are being lost: nothing listens there"]
    monkeypatch.setattr(udp, "resolve", lambda address: [])
    monkeypatch.setattr(udp, "SPACING", 0.0)
    with pytest.raises(hushlink.LinkError, match="undelivered"):
        carried.play(connect="udp://center.invalid:1")
    assert "center.invalid is not found" in caplog.text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"send": print, "connect": "-"}, "in place of `connect`"),
        ({"send": "radio"}, "takes a function"),
        ({"send": print, "spool": "kept"}, "none does"),
        ({"send": print, "key": "van.key"}, "only UDP and TCP"),
        ({"send": print, "period": None}, "source.period"),
        ({"send": print, "period": 0.001}, "milliseconds"),
        ({"connect": "mqtt://127.0.0.1:1"}, "does not speak MQTT"),
        ({"connect": "udp://*:1"}, "name a host"),
        ({"connect": "udp://:1", "key": "van.key"}, "give both"),
        (
            {"connect": "udp://:1", "key": "van.key", "center_key": "van.pub", "name": "x"},
            "belongs",
        ),
    ],
)
def test_what_no_center_could_take_is_refused(tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    keys.generate("van", tmp_path)
    with pytest.raises(hushlink.InputError, match=cause):
        carried.play(**options)


def test_a_config_that_was_tuned_for_a_radio_still_works_over_tcp():
    estimates = []
    with hushlink.Center(bind="127.0.0.1:0", on_confirmed=estimates.append) as center:
        carried.play(connect=center.address, link="lorawan", repeat=1)
    carried.assert_whole(estimates)


def test_a_simulation_in_real_time_is_dated_now_so_that_a_second_run_is_no_replay():
    with carried.udp_socket() as own:
        sensor = {"connect": f"udp://127.0.0.1:{own.getsockname()[1]}", "steps": 1}
        playback, before = Playback(), time.time()
        playback.play_simulation(hushlink.Config.load(sensor=sensor))
        playback.close()
        assert before - 1 <= from_plain(own.recv(2000)).time <= time.time() + 1
