"""What a one-way sensor puts into its packets, as a center with no loss reads them."""

import numpy as np
import pytest

from hushlink.config import Config
from hushlink.sending.stated import stated_contract
from protocol.encoding.one_way_packets import read_packet
from protocol.geo.frame import Frame
from protocol.model import constant_velocity
from sensor_node.transmitter import OneWayTransmitter
from tests.one_way import Center, packets_of, position, scalar, walk

HELD = {"live_tolerance": 50}


def worst_error(center, readings):
    known = [(k, mean) for k, (status, mean) in center.rows.items() if status != "unknown"]
    return max(abs(mean[0] - readings[k, 0]) for k, mean in known)


@pytest.mark.parametrize("trigger", [{}, HELD, {"max_delay": 3000}], ids=str)
@pytest.mark.parametrize(("max_payload", "repeat"), [(8, 0), (11, 2), (24, 1)])
def test_every_packet_fits_and_every_reading_is_kept(trigger, max_payload, repeat):
    contract = scalar(trigger=trigger, max_payload=max_payload, repeat=repeat)
    readings = walk(400)
    readings[200:] += 3000
    readings[[5, 7, 9, 11, 50, 51, 199]] = np.nan
    packets = packets_of(contract, readings)
    center = Center(contract).take_all(packets)
    assert max(len(packet.bits) for packet in packets) <= max_payload
    assert [s == "unknown" for s in center.statuses(range(400))] == list(np.isnan(readings[:, 0]))
    assert worst_error(center, readings) <= 0.5 and not center.dropped


def test_a_repeat_covers_all_that_the_lost_packet_held():
    contract, readings = scalar(trigger={"max_delay": 1800}, repeat=1), walk(600, size=0.3)
    packets = packets_of(contract, readings)
    center = Center(contract).take_all([*packets[:-1:2], packets[-1]])
    assert max(packet.entries for packet in packets) > 8
    assert "unknown" not in center.statuses(range(600))


def test_a_full_packet_never_breaks_the_least_interval():
    contract = scalar(trigger={"min_interval": 3000}, max_payload=11)
    sensor, readings = OneWayTransmitter(contract), walk(400, size=0.5)
    packets = [packet for reading in readings for packet in sensor.push(reading)]
    center = Center(contract).take_all(packets)
    assert [packet.step for packet in packets] == list(range(0, 400, 50))
    assert sensor.left_out > 50 and center.statuses([10, 50]) == ["unknown", "measured"]
    assert worst_error(center, readings) <= 0.5


def test_a_reading_too_far_out_for_any_packet_is_unknown_and_never_silent():
    contract = scalar(max_payload=8)
    sensor, readings = OneWayTransmitter(contract), np.full((60, 1), 20.0)
    readings[20:30] = 1e12
    packets = [packet for reading in readings for packet in sensor.push(reading)]
    center = Center(contract).take_all(packets + sensor.finish())
    assert set(center.statuses(range(20, 30))) == {"unknown"} and sensor.oversize >= 10
    assert center.statuses([19, 59]) == ["silent"] * 2 and worst_error(center, readings) <= 0.5


def test_what_the_radio_refused_goes_with_the_next_reading():
    contract = scalar(trigger={"min_interval": 300})
    sensor, center = OneWayTransmitter(contract), Center(contract)
    for step, level in enumerate([20] * 10 + [25] * 10):
        packets = sensor.push(np.array([level], float))
        if step in (10, 11):
            assert len(packets) == 1
            sensor.refused()
        else:
            center.take_all(packets)
    assert center.statuses(range(9, 14)) == ["silent", *["measured"] * 3, "unknown"]
    assert center.rows[10][1] == pytest.approx(25, abs=0.5)


def test_a_steady_sensor_sends_its_heartbeat():
    packets = packets_of(scalar(), np.zeros((250, 1)), finish=False)
    assert [packet.step for packet in packets] == [0, 101, 202]


def test_parting_leaves_the_sensor_as_it_was():
    contract, readings = scalar(trigger=HELD, repeat=1), walk(300)
    sensor, packets = OneWayTransmitter(contract), []
    for reading in readings:
        packets += sensor.push(reading)
        last_word = sensor.parting()
    assert packets + last_word == packets + sensor.finish() == packets_of(contract, readings)


def test_the_boot_number_moves_the_marks():
    contract = scalar()
    (packet,) = packets_of(contract, walk(1), finish=False, boot=32 + 7)
    assert read_packet(contract, packet.bits).mark == 7


def on_the_ground(one, other):
    """Metres between (latitude, longitude) pairs that are close."""
    pairs = zip(np.transpose(one), np.transpose(other), strict=True)
    return [np.hypot(*Frame(latitude=a[0], longitude=a[1]).to_metres(*b)) for a, b in pairs]


@pytest.mark.parametrize(
    ("origin", "start"),
    [
        ((52, 179.99), (0, 0)),
        ((89.99, 0), (-2000, 1117)),
        ((40, -100), (5e6, 0)),
        ((0, 0), (0, 4e7)),
    ],
    ids=["the antimeridian", "a pole", "5,000 km out", "16,000 km out"],
)
def test_a_position_keeps_its_tolerance_on_the_ground(origin, start):
    frame, contract = Frame(latitude=origin[0], longitude=origin[1]), position(repeat=1)
    heading = np.random.default_rng(0).normal(0, 0.01, 150).cumsum()
    course = start + (50 * np.column_stack([np.cos(heading), np.sin(heading)])).cumsum(axis=0)
    packets = packets_of(contract, course, frame=frame)
    center = Center(contract).take_all(packets)
    estimated = np.concatenate([block.degrees() for block in center.blocks], axis=1)
    assert 5 < max(on_the_ground(estimated, frame.to_degrees(*course.T))) <= 10.001
    assert len(packets) < 35


def test_a_center_whose_map_is_far_away_follows_the_sensors_course():
    """A straight course on the ground is an arc on that map, metres off after a long silence."""
    config = Config.load(
        trigger={"tolerance": 10, "max_silence": 1000, "grid": 0.1}, sensor={"geographic": True}
    )
    contract = stated_contract(
        config.replace(model=constant_velocity(1.0).replace(P0=1e6 * np.eye(4)))
    )
    here, there = Frame(latitude=0, longitude=0), Frame(latitude=45, longitude=10)
    course = np.arange(600.0)[:, None] * [50, 0]
    readings = np.column_stack(here.to_metres(*there.to_degrees(*course.T)))
    sensor = OneWayTransmitter(contract, frame=here)
    packets = sensor.push(np.zeros(2)) + sensor.skip(999)
    packets += [packet for reading in readings for packet in sensor.push(reading)]
    center = Center(contract).take_all(packets + sensor.finish())
    estimated = np.concatenate([block.degrees() for block in center.blocks], axis=1)[:, 1000:]
    assert np.diff([packet.step for packet in packets] + [1600])[2:].max() > 150
    assert max(on_the_ground(estimated, there.to_degrees(*course.T))) <= 10.001


@pytest.mark.parametrize(
    ("max_payload", "repeat", "gaps"), [(11, 0, 0.05), (16, 0, 0.2), (24, 1, 0.2)]
)
def test_a_split_packet_ends_within_a_step_of_its_leaving(max_payload, repeat, gaps):
    """Without a clock, its time of arrival dates it."""
    rng = np.random.default_rng(0)
    readings = walk(500, size=0.06) + 3000 * (rng.random((500, 1)) < 0.02).cumsum(axis=0)
    readings[1:][rng.random(499) < gaps] = np.nan
    contract = scalar(trigger=HELD, max_payload=max_payload, repeat=repeat)
    sensor, center, late = OneWayTransmitter(contract), Center(contract), []
    for step, reading in enumerate(readings):
        packets = sensor.push(reading)
        late += [step - packet.step for packet in packets]
        center.take_all(packets)
    center.take_all(sensor.finish())
    assert max(late) == 1 and worst_error(center, readings) <= 0.5
    assert [s == "unknown" for s in center.statuses(range(500))] == list(np.isnan(readings[:, 0]))
