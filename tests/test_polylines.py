"""Polylines from the sensor to the center's history."""

from itertools import islice

import numpy as np
import pytest

from fusion_center.links.one_way import Arrival
from hushlink.sending.signal_models import Motion, signal_model
from protocol.contract import Contract
from protocol.encoding.codec import encode
from protocol.encoding.messages import Hello
from protocol.encoding.one_way_packets import read_packet, write_packet
from protocol.geo.frame import Frame
from protocol.holding import Holding
from protocol.model import constant_velocity
from protocol.tolerance import Tolerance
from protocol.transport.costs import Bare
from sensor_node.simulation import simulate
from sensor_node.transmitter import Transmitter
from tests import polylines
from tests.one_way import START, Center, packets_of, walk
from tests.polylines import FRAME, ride
from tests.recorded import history, record


def errors(center, readings, frame=None):
    """For each step, the distance of its estimate from its reading; NaN where it is unknown."""
    found = np.full(len(readings), np.nan)
    for block in center.blocks:
        if block.status != "unknown":
            first = round((block.epoch - START) / center.contract.period) + block.first
            shown = block.mean @ center.contract.model.H.T
            if frame is not None:
                shown = np.column_stack(frame.to_metres(*block.degrees()))
            steps = slice(first, first + len(shown))
            found[steps] = np.linalg.norm(readings[steps] - shown, axis=1)
    return found


def size(packets):
    return sum(len(packet.bits) for packet in packets)


def reliable(model, tolerance, delay, period=1.0):
    trigger = Tolerance(Z=np.diag(np.square(np.broadcast_to(tolerance, model.m))))
    contract = Contract.drawn_up(model, trigger, "sodp", 0, period)
    return polylines.with_polyline(contract.held(Holding(max_delay=delay)))


def session(contract, readings, name="s"):
    sensor = Transmitter(contract, np.random.default_rng(0))
    messages = [message for reading in readings for message in sensor.push(reading)]
    names = {"name": name, "track": "s", "session": name.encode().ljust(8)}
    hello = Hello.of(**names, contract=contract, start=START, pace=contract.period)
    return [hello, *messages, *sensor.finish()]


def recorded(path, contract, readings):
    return record(path, session(contract, readings))


def test_a_ride_takes_under_half_the_bytes_in_packets_that_leave_on_the_same_steps():
    contract, readings = polylines.position(delay=300), ride(900)
    drawn = packets_of(contract, readings, frame=FRAME)
    plain = packets_of(contract.replace(polyline=None), readings, frame=FRAME)
    assert [packet.step for packet in drawn] == [packet.step for packet in plain]
    assert size(drawn) < 0.5 * size(plain)
    assert 9 < errors(Center(contract).take_all(drawn), readings, FRAME).max() <= 10


@pytest.mark.parametrize(
    ("latitude", "longitude"), [(0, 0), (-45, 179.999), (78, -179.999), (89.9995, 20), (-90, 0)]
)
def test_a_position_keeps_its_tolerance_across_the_antimeridian_and_the_poles(latitude, longitude):
    contract, frame = polylines.position(), Frame(latitude=latitude, longitude=longitude)
    readings = ride(250, speed=4) - ride(250, speed=4)[100]
    center = Center(contract).take_all(packets_of(contract, readings, frame=frame))
    assert errors(center, readings, frame).max() <= 10


@pytest.mark.parametrize("lost", [0, 1, 3, -2])
def test_a_lost_packet_leaves_only_its_own_steps_unknown(lost):
    contract, readings = polylines.scalar(delay=40), walk(300)
    readings[-70:] = readings[-70]  # the last packet then has no event of its own
    packets = packets_of(contract, readings)
    own = range(packets[lost - 1].step + 1 if lost else 0, packets[lost].step + 1)
    del packets[lost]
    found = errors(Center(contract).take_all(packets), readings)
    unknown = set(np.flatnonzero(np.isnan(found)).tolist())
    assert unknown and unknown <= set(own) and np.nanmax(found) <= 0.5


def test_a_repeat_makes_up_for_a_lost_packet():
    contract, readings = polylines.scalar(delay=40, repeat=1), walk(300)
    packets = packets_of(contract, readings)
    assert errors(Center(contract).take_all(packets[::2] + packets[-1:]), readings).max() <= 0.5


@pytest.mark.parametrize("max_payload", [8, 11, 20, 51])
def test_full_packets_leave_early_and_lose_nothing(max_payload):
    contract = polylines.scalar(delay=10_000, max_payload=max_payload)
    readings = walk(500, size=0.5) - 20
    readings[200:230:2] = readings[300:320] = np.nan
    packets = packets_of(contract, readings)
    found = errors(Center(contract).take_all(packets), readings)
    assert max(len(packet.bits) for packet in packets) <= max_payload
    assert found[~np.isnan(readings[:, 0])].max() <= 0.5
    assert np.isnan(found[np.isnan(readings[:, 0])]).all()


def test_what_piles_up_within_the_interval_is_cut_at_its_old_end():
    contract = polylines.scalar(delay=0, trigger={"min_interval": 60.0 * 150}, max_payload=24)
    readings = walk(451, size=0.4)
    packets = packets_of(contract, readings, finish=False)
    found = errors(Center(contract).take_all(packets), readings)
    plain = contract.replace(polyline=None)
    without = errors(Center(plain).take_all(packets_of(plain, readings, finish=False)), readings)
    assert [len(packet.bits) > 21 for packet in packets] == [False, True, True, True]
    assert 1.3 * (~np.isnan(without)).sum() < (~np.isnan(found)).sum() < len(readings)
    assert np.nanmax(found) <= 0.5


def test_a_packet_can_hold_a_million_steps_of_which_a_turn_works_out_few():
    contract = polylines.scalar()
    first, second = packets_of(contract, walk(120))[:2]
    (entry,) = read_packet(contract, second.bits).entries
    (line,) = entry.polylines
    long = entry._replace(
        step=10**6, polylines=(line._replace(backs=(10**6 - 1, *line.backs[1:])),)
    )
    center = Center(contract).take_all([first])
    payload = write_packet(contract, 0, [long], mark=1, counter=1)
    now = 60.0 * 10**6
    arrival = Arrival("s", "s", contract, payload, START + now, True, Bare())
    center.receiver.receive_packet(arrival, now)
    blocks = center.receiver.advance(now)[1]
    assert len(payload) < 30 and center.session.feed.step == 10**6
    assert center.receiver.busy and 0 < sum(len(block.mean) for block in blocks) < 50_000


def test_columns_that_share_a_tolerance_keep_it_together_while_some_are_missing(tmp_path):
    model = signal_model([Motion(0.1, 0.01, 1e-4), Motion(np.inf, 1.0, 1e-2)], ("a", "b"), 1.0)
    readings = np.hstack([walk(400), walk(400, seed=1, size=1.5)])
    readings[50:90, 0] = readings[85:200, 1] = readings[300::7, 0] = np.nan
    path = recorded(tmp_path / "r.db", reliable(model, [0.5, 5], 60), readings)
    status, mean, cov = history(path)
    shares = (readings - mean @ model.H.T) / [0.5, 5]
    assert np.nansum(shares**2, axis=1).max() <= 1
    assert np.flatnonzero(status == "unknown").tolist() == list(range(85, 90))
    assert cov[199, 2, 2] > 10 * cov[60, 2, 2]  # the band of a column that is not read widens


def test_an_angle_goes_through_north(tmp_path):
    model = signal_model([Motion(np.inf, 1.0, 1e-2)], ("heading",), 1.0).replace(angles=["heading"])
    readings = (walk(300, size=3) + 7 * np.arange(300)[:, None]) % 360
    _, mean, _ = history(recorded(tmp_path / "r.db", reliable(model, 10, 50), readings))
    assert np.abs((readings - mean + 180) % 360 - 180).max() <= 10


def test_the_band_is_honest_about_the_true_state_and_hindsight_changes_nothing(tmp_path):
    model = constant_velocity(1.0, q=0.3, r=0.05)
    truth, readings = map(np.array, zip(*islice(simulate(model, 0), 1200), strict=True))
    path = recorded(tmp_path / "r.db", reliable(model, 10, 200), readings)
    status, mean, cov = history(path)
    squares = np.square(truth - mean) / np.diagonal(cov, axis1=1, axis2=2)
    assert (status == "silent").mean() > 0.99
    assert ((squares <= 1.96**2).mean(axis=0) > 0.9).all()
    assert (squares.mean(axis=0) > 0.6).all() and (squares.mean(axis=0) < 1.6).all()
    assert np.array_equal(history(path, smooth=True)[1], mean)
    since = history(path, since=START + 777)
    assert np.allclose(since[1], mean[777:]) and np.allclose(since[2], cov[777:])


def test_what_the_spool_keeps_for_a_crash_is_what_finishing_would_send():
    contract, readings = reliable(constant_velocity(1.0), 10, 80), ride(200)
    watched, undisturbed = (Transmitter(contract, np.random.default_rng(0)) for _ in range(2))
    for reading in readings:
        assert watched.push(reading) == undisturbed.push(reading)
        preview = watched.preview_finish()
    assert list(map(encode, preview)) == list(map(encode, undisturbed.finish()))


def test_a_sensor_with_polylines_shares_a_track_with_one_that_sends_each_event(tmp_path):
    drawn, readings = reliable(constant_velocity(1.0), 10, 80), ride(200)
    plain = Contract.drawn_up(drawn.model, drawn.trigger, "sodp", 0, 1.0)
    path = record(tmp_path / "r.db", session(drawn, readings), session(plain, readings, "other"))
    status, mean, _ = history(path)
    assert set(status) == {"measured", "silent"}
    assert np.linalg.norm(mean[:, ::2] - readings, axis=1).max() <= 10


@pytest.mark.parametrize("geographic", [False, True])
def test_a_polyline_stays_within_the_tolerance_of_every_row_that_shares_a_step(geographic):
    contract, frame = (polylines.position(), FRAME) if geographic else (polylines.scalar(), None)
    middle, tolerance = (ride(300), 10) if geographic else (walk(300), 0.5)
    spread = np.random.default_rng(0).uniform(-0.3, 0.3, middle.shape) * tolerance
    spread[::2] = 0
    packets = packets_of(
        contract, np.stack([middle - spread, middle + spread], axis=1), frame=frame
    )
    center = Center(contract).take_all(packets)
    assert max(errors(center, middle + side * spread, frame).max() for side in (-1, 1)) <= tolerance
    assert center.statuses(range(300)).count("measured") < 10
