"""A heading wraps, from the source to the export."""

import io
import shutil
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hushlink
from fusion_center.network import topics
from hushlink import Config, InputError, Model
from hushlink.dashboard.canvas import Canvas
from hushlink.dashboard.plots import time_plot
from hushlink.dashboard.trail import Trail
from hushlink.harness.errors import reading_errors
from hushlink.sending.plan import plan_series, terms_for
from hushlink.sending.sources import load_log, review_angles
from hushlink.tuning.rivals import rivals
from protocol.encoding.codec import encode
from protocol.encoding.messages import Event, Refusal
from protocol.geo.angles import Unwrapper, unwrapped, wrapped
from sensor_node.simulation import generator
from sensor_node.sources import open_stream
from sensor_node.transmitter import Transmitter
from tests.bench import Desk, hello, run, transmit

HEADINGS = Path(__file__).with_name("awkward") / "heading_wrap.csv"
SPINNING = Model(
    A=[[1, 1], [0, 1]], Q=[[0.1, 0], [0, 0.01]], H=[[1, 0]], R=[[1]], P0=np.eye(2) * 1e6
)


def terms(first, names=("vane",), model=None, angle="vane", **trigger):
    config = Config(model=model, trigger=trigger or {"tolerance": 10}, source={"angle": angle})
    return terms_for(config, names, 1.0, 0.0, None, np.array(first, float, ndmin=1)).contract


def apart(a, b):
    """On the circle, by complex numbers."""
    return np.abs(np.degrees(np.angle(np.exp(1j * np.radians(np.subtract(a, b))))))


def shown(history):
    return np.concatenate([block.for_users().mean for block in history.blocks()])


def events(messages):
    return sum(isinstance(message, Event) for message in messages)


def test_a_vane_about_north_sends_almost_nothing_and_nor_does_a_deadband():
    config = Config(trigger={"tolerance": 10}, source={"angle": "wind_dir"})
    plan = plan_series(load_log(HEADINGS, config).series[0], config)
    raw = np.loadtxt(HEADINGS, delimiter=",", skiprows=1, usecols=1)
    history = run(plan.terms.contract, raw[:, None])
    assert events(transmit(plan.terms.contract, raw[:, None])) <= 3
    assert rivals([plan]).deadband <= 3
    errors = apart(shown(history)[:, 0], raw)
    assert errors.max() <= 10
    assert np.abs(reading_errors(plan, history)[:, 0]) == pytest.approx(errors, abs=1e-9)


ANGLE = st.floats(-180, 360) | st.just(np.nan)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.tuples(ANGLE, ANGLE), max_size=20), st.sampled_from([None, "spinning"]))
def test_every_reading_is_within_the_tolerance_and_only_the_angle_wraps(rows, kind):
    readings = np.array([(5.0, 359.0), *rows])
    pair = {key: np.kron(np.eye(2), getattr(SPINNING, key)) for key in ("A", "Q", "H", "R", "P0")}
    contract = terms(readings[0], ("speed", "vane"), Model(**pair) if kind else None)
    speed, vane = (shown(run(contract, readings)) @ contract.model.H.T).T
    assert ((vane >= 0) & (vane < 360)).all()
    assert np.nanmax(apart(vane, readings[:, 1])) <= 10
    assert np.nanmax(np.abs(speed - readings[:, 0])) <= 10


def test_a_whole_log_and_one_reading_at_a_time_unwrap_alike():
    readings = np.random.default_rng(0).choice([0, 90, 180, 350, -170, np.nan], (300, 2))
    unwrapper = Unwrapper([1])
    np.testing.assert_array_equal([unwrapper.take(r) for r in readings], unwrapped(readings, [1]))


def test_a_hair_west_of_north_is_not_shown_as_360():
    assert wrapped(np.array([-1e-20, -1.0, 720.0]), [0, 1, 2]).tolist() == [0, 359, 0]


def test_a_vane_that_has_spun_for_a_year_is_followed_as_well_as_on_its_first_day():
    year = 100.0 * 3600 * 24 * 365  # degrees, at 100 a second
    readings = (100.0 * np.arange(300) % 360)[:, None]
    contract = terms(year, model=SPINNING)
    transmitter = Transmitter(contract, generator(0, "trigger", ""))
    messages = [
        m for reading in [[year], *readings[1:]] for m in transmitter.push(np.array(reading))
    ]
    desk = Desk()
    desk.send([hello(contract), *messages, *transmitter.finish()])
    assert events(messages) <= 5 and len(messages[-1].numbers) == 3 * 5  # 39 bits at 1/128 degree
    assert apart(shown(desk.history())[:, 0], readings[:, 0]).max() <= 10
    assert desk.live(0.0).values["x2"] == pytest.approx(100, abs=0.5)


@pytest.mark.parametrize("estimator", ["keyframe", "sebkf", "sampling"])
def test_sensors_either_side_of_north_agree_on_north(estimator):
    desk, sent = Desk(estimator), {}
    for name, angle in (("west", 358.0), ("east", 2.0)):
        contract = terms(angle, alpha=100)
        desk.send([hello(contract, name, "s")], peer=name.encode())
        sent[name] = transmit(contract, np.full((20, 1), angle))
    for name, messages in sent.items():
        desk.send(messages, peer=name.encode())
    assert apart(shown(desk.history()), 0).max() <= 2.5
    assert apart(desk.live(0.0).mean, 0).max() <= 2.5


def test_a_sensor_without_readings_does_not_hold_back_one_that_goes_round():
    desk, contract = Desk(), terms(0)
    going = (30.0 * np.arange(200) % 360)[:, None]
    stopped = np.where(np.arange(200)[:, None] < 2, going, np.nan)
    for name in ("a", "b"):
        desk.send([hello(contract, name, "s")], peer=name.encode())
    for name, readings in (("a", stopped), ("b", going)):
        desk.send(transmit(contract, readings), peer=name.encode())
    assert apart(shown(desk.history()), going).max() <= 10


@pytest.mark.parametrize("estimator", ["keyframe", "sebkf"])
def test_a_restarted_sensor_goes_on_across_north(estimator):
    desk = Desk(estimator)
    for session, angle in enumerate((359.0, 1.0)):
        contract = terms(angle, alpha=100)
        opening = hello(contract, session=session, start=10.0 * session)
        desk.send(
            [opening, *transmit(contract, np.full((10, 1), angle))],
            10.0 * session,
            bytes([session]),
        )
    assert len(desk.history().mean) == 20
    assert apart(shown(desk.history()), 0).max() <= 1.5


def test_a_sensor_that_does_not_wrap_cannot_join_a_track_that_does():
    desk = Desk()
    desk.send([hello(terms(0), "a", "s")], peer=b"a")
    ((_, reply),) = desk.send([hello(terms(0, angle=()), "b", "s")], peer=b"b")
    assert isinstance(reply, Refusal) and "model.angles" in reply.reason


def test_only_a_sensor_with_angles_says_so_in_its_hello():
    assert b"angles" not in encode(hello(terms(0, angle=())))
    assert b"angles" not in encode(hello(terms(0, model=SPINNING.replace(angles=[]), angle=())))
    assert msgpack.unpackb(encode(hello(terms(0))))["contract"]["model"]["angles"] == ["vane"]


def test_the_stream_wraps_and_the_dashboard_draws_one_line_through_north():
    readings = np.array([[330.0], [345], [0], [15], [30]])
    bodies = [
        topics.unpack(piece)
        for block in run(terms(330), readings).blocks()
        for piece in topics.pack_block(block)
    ]
    published = np.concatenate([body["mean"] for body in bodies])
    assert published.min() >= 0 and published.max() < 360 and apart(published, readings).max() <= 10
    blocks = list(map(topics.unpack_block, bodies))
    trail = Trail(blocks[0])
    for block in blocks:
        trail.add(block, confirmed=True)
    assert trail.last(5).mean[:, 0] == pytest.approx([-30, -15, 0, 15, 30], abs=10)
    lowest = time_plot(trail.last(5), 0, 5, Canvas(40, 8, tinted=False))[-1]
    assert 300 < float(lowest[0].text.split()[0]) < 340


def test_a_recording_reopened_goes_on_wrapping(tmp_path):
    any_port, pushed = "tcp://127.0.0.1:0", [[300, 340, 20, None, 60], [355, 5, 330]]
    for part, angles in enumerate(pushed):
        center = hushlink.Center(bind=any_port, publish=any_port, record=tmp_path / "all.db")
        sensor = hushlink.Sensor(connect=center.address, angle="vane", tolerance=5, period=1)
        with center, sensor:
            for step, angle in enumerate(angles, 5 * part):
                sensor.push({"vane": angle}, 1e9 + step)
    vane = np.array([e.values["vane"] for e in hushlink.read_recording(tmp_path / "all.db")])
    assert vane.min() >= 0 and vane.max() < 360
    assert np.nanmax(apart(vane, np.array([*pushed[0], *pushed[1]], float))) <= 5


def test_a_stored_recording_with_angles_keeps_opening(tmp_path):
    path = shutil.copy(Path(__file__).with_name("fixtures") / "recording_v1_angles.db", tmp_path)
    vane = [estimate.values["vane"] for estimate in hushlink.read_recording(path)]
    assert vane == pytest.approx([340, 358, 358, 20, 150, 280, 50], abs=5)


NOISE = np.random.default_rng(1).normal(0, 3, 100)


@pytest.mark.parametrize(
    ("name", "values", "suggested"),
    [
        ("value", NOISE % 360, True),
        ("value", NOISE % 360 - 180, True),
        ("Heading", np.arange(300, 400) % 360, True),
        ("Heading", 90 + NOISE, False),
        ("watts", np.where(NOISE > 0, 300, 0), False),
        ("lux", np.abs(NOISE) * 40, False),
    ],
)
def test_the_flag_is_suggested_where_a_column_crosses_north(name, values, suggested):
    warnings = load_log({name: values}, Config()).warnings
    assert any(f"--angle {name!r}" in warning for warning in warnings) == suggested
    assert not load_log({name: values}, Config(source={"angle": name})).warnings


def test_a_live_source_is_judged_by_its_names(monkeypatch):
    stream, said = open_stream(io.BytesIO(b"wind_dir,wind_speed,yaw_rate\n1,2,3\n")), []
    monkeypatch.setattr(stream, "warn", said.append)
    review_angles(stream, next(stream).id, Config())
    assert len(said) == 1 and "--angle 'wind_dir'" in said[0]
    with pytest.raises(InputError, match="no reading fits --angle 'course'"):
        review_angles(stream, None, Config(source={"angle": "course"}))


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ({"a": [1, 2]}, "no reading fits `angle` 'wind'"),
        ({"wind_a": [1, 2], "wind_b": [1, 2]}, "give more of the name"),
        ({"lat": [1, 2], "lon": [1, 2], "wind": [1, 2]}, "a track of their own"),
    ],
)
def test_an_angle_that_is_not_one_of_the_readings_is_refused(source, cause):
    with pytest.raises(InputError, match=cause):
        hushlink.tune(source, angle="wind", tolerance=1)


@pytest.mark.parametrize("change", [{"A": [[0.9, 1], [0, 1]]}, {"H": [[2, 0]]}, {"H": [[1, 1]]}])
def test_a_model_in_which_a_whole_turn_matters_is_refused(change):
    with pytest.raises(InputError, match="a state of its own"):
        SPINNING.replace(angles=["y1"], **change)
