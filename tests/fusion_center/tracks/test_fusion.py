import itertools
import math

import numpy as np
import pytest

import hushlink
from fusion_center.estimators.keyframe import intersect
from fusion_center.links.journal import Journal
from fusion_center.settings import DEFAULT_GRACE
from fusion_center.storage.rebuild import rebuild
from hushlink.config import Config
from hushlink.harness.history import History
from hushlink.scores import nees, squared_error
from protocol.geo.frame import Frame
from protocol.kalman import Gaussian
from protocol.model import constant_velocity
from tests import bench
from tests.bench import PAPER, Desk, hello
from tests.faults import unsynced_recording
from tests.recorded import record


def sensor(name, steps, terms=None, first=0):
    terms = terms or bench.contract(10.0, 2.0)
    readings = bench.target(steps, model=terms.model, sensor=name)[1][first:]
    greeting = hello(terms, name, track="s", start=float(first))
    return [greeting, *bench.transmit(terms, readings, sensor=name)]


def fused(sensors, estimator="auto"):
    desk = Desk(estimator)
    for part in (slice(1), slice(1, None)):
        for messages in sensors:
            desk.send(messages[part], peer=messages[0].name.encode())
    return desk.history()


def scores(history):
    error = history.mean - bench.target(len(history.mean))[0]
    return squared_error(error).mean(), nees(error, history.cov).mean()


def test_intersection_keeps_equal_beliefs_and_leans_to_the_tighter_one():
    same = intersect(Gaussian(np.array([[0.0], [2.0]]), np.array([[[4.0]], [[4.0]]])))
    assert (same.mean[0], same.cov[0, 0]) == pytest.approx((1, 4))
    # Weights 2/3 and 1/3, so the information is 2/3 + 1/12.
    mean, cov = intersect(Gaussian(np.array([[0.0], [9.0]]), np.array([[[1.0]], [[4.0]]])))
    assert (mean[0], cov[0, 0]) == pytest.approx((1, 4 / 3))


@pytest.mark.parametrize("estimator", ["sebkf", "sampling", "keyframe"])
def test_three_sensors_beat_one_and_are_not_overconfident(estimator):
    sensors = [sensor(name, 700) for name in "abc"]
    one, (three, anees) = (
        scores(fused(sensors[:1], estimator))[0],
        scores(fused(sensors, estimator)),
    )
    assert three < 0.7 * one
    assert 0.6 < anees < 1.12


def test_sensors_may_differ_in_h_r_trigger_and_predictor():
    def axis(row, r):
        return PAPER.replace(H=PAPER.H[row : row + 1], R=[[r]], readings=())

    east = sensor("a", 800, bench.contract(4.0, math.inf, "sod", model=axis(0, 0.5)))
    north = sensor("b", 800, bench.contract(9.0, 3.0, "sodp", model=axis(1, 2.0)))
    history = fused([east, north])
    assert history.estimator == "sampling"
    assert scores(history)[1] == pytest.approx(1, abs=0.2)


def test_a_sensor_may_come_late_and_leave_early():
    both, alone = fused([sensor("a", 90), sensor("b", 60, first=30)]), fused([sensor("a", 90)])
    same = np.isclose(both.mean, alone.mean).all(axis=1)
    assert same[:30].all() and not same[30:60].any() and same[60:].all()


def test_auto_changes_its_choice_when_a_sensor_without_keyframes_joins():
    desk = Desk()
    desk.send(sensor("a", 30), peer=b"a")
    desk.send(sensor("b", 60, bench.contract(9.0, 2.0, "sod"), first=30), peer=b"b")
    assert desk.history().estimator == "sebkf"
    assert len(desk.history().mean) == 60 and scores(desk.history())[1] < 2


def test_a_lost_sensor_holds_up_its_track_no_longer_than_its_heartbeat():
    terms = bench.contract(max_silence=10)
    a, b, desk = sensor("a", 40, terms), sensor("b", 40, terms), Desk()
    desk.send(b[:2], peer=b"b")
    desk.send(a[:-1], peer=b"a")
    desk.tick(11 + DEFAULT_GRACE)
    assert len(desk.history().mean) == 1
    desk.live(1)  # each call does a bounded share of the work
    assert desk.live(1).step == a[-2].step + 1
    desk.tick(11.1 + DEFAULT_GRACE)
    assert len(desk.history().mean) == a[-2].step + 1


@pytest.mark.parametrize("estimator", ["sebkf", "sampling", "keyframe"])
def test_the_export_includes_a_late_backlog_whatever_the_order_of_arrival(estimator, tmp_path):
    sensors = [sensor("a", 40), sensor("b", 50, first=7), sensor("c", 30)]
    expected = fused(sensors, estimator)
    for i, order in enumerate(itertools.permutations(sensors)):
        desk, recording = Desk(journal=Journal()), unsynced_recording(tmp_path / f"{i}.db")
        for late, messages in enumerate(order):
            desk.send(messages, now=1000.0 * late, peer=messages[0].name.encode())
        recording.save(desk.receiver.journal)
        history = History.of(list(rebuild(recording, recording.tracks()["s"], estimator)), "", 0)
        recording.close()
        np.testing.assert_allclose(history.mean, expected.mean, atol=1e-9)
        np.testing.assert_allclose(history.cov, expected.cov, atol=1e-9)
        assert not any(session.queued for session in desk.receiver.roster.tracks["s"].sessions)


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"terms": bench.contract(period=2.0)}, "period (2 s, not 1 s)"),
        ({"terms": bench.contract(model=constant_velocity(0.4))}, "model.A"),
        ({"terms": bench.contract(model=constant_velocity(q=2.0))}, "model.Q"),
        ({"frame": Frame(latitude=0, longitude=0)}, "frame"),
        ({"start": 1.7e9}, "set its clock"),
    ],
)
def test_a_sensor_that_disagrees_with_its_track_is_refused_with_the_field(fields, named):
    desk = Desk()
    desk.send([hello()])
    ((_, refusal),) = desk.send([hello(name="b", track="s", **fields)], peer=b"b")
    assert named in refusal.reason


def test_a_shared_track_takes_a_new_model_from_a_member_once_the_others_have_ended():
    desk, new = Desk(), bench.contract(model=constant_velocity(q=2.0))
    a, b = sensor("a", 20), sensor("b", 20)

    def answer(name):
        return desk.send([hello(new, name, "s", session=1)], peer=b"new " + name.encode())[0][
            1
        ].type

    desk.send(a, peer=b"a")
    desk.send(b[:-1], peer=b"b")
    assert answer("a") == "refusal"
    desk.send(b[-1:], peer=b"b")
    assert [answer(name) for name in "cab"] == ["refusal", "resume", "resume"]
    assert desk.tick(1.0) == []


@pytest.mark.parametrize("estimator", ["sebkf", "keyframe"])
def test_geographic_sensors_that_start_far_apart_share_one_frame(estimator):
    ours, theirs = Frame(latitude=70, longitude=175), Frame(latitude=71, longitude=-170)
    path = np.array([5e5, 1e5]) + np.outer(np.arange(80.0), [3.0, -1.5])
    seen = np.column_stack(theirs.to_metres(*ours.to_degrees(*path.T)))
    sensors = []
    for name, frame, readings in (("a", ours, path[:20]), ("b", theirs, seen)):
        model = PAPER.replace(x0=[readings[0, 0], 0, readings[0, 1], 0])
        terms = bench.contract(1.0, model=model, max_silence=9)
        sensors.append([hello(terms, name, "s", frame=frame), *bench.transmit(terms, readings)])
    history = fused(sensors, estimator)
    assert history.layout.frame == ours
    np.testing.assert_allclose(history.mean[40:, ::2], path[40:], atol=0.2)
    np.testing.assert_allclose(history.mean[-1, 1::2], [10, -5], atol=0.1)


def crossed(noises, angle, **trigger):
    """Sensors whose noise has these variances along axes turned by `angle`; Z is 9 R."""
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    sensors = []
    for name, variances in zip("ab", noises, strict=True):
        R = turn @ np.diag(variances) @ turn.T
        size = {"Z": 9 * R} if angle else {"tolerance": 3 * np.sqrt(variances)}
        terms = Config.load(trigger=size | trigger).contract(PAPER.replace(R=R), 1.0)
        sensors.append(sensor(name, 400, terms))
    return sensors


@pytest.mark.parametrize(
    ("noises", "angle", "beta"),
    [
        ([(0.01, 25), (25, 0.01)], 0.0, math.inf),
        ([(0.01, 25), (25, 0.01)], 0.8, math.inf),
        ([(0.0001, 25), (100, 0.1)], 0.0, math.inf),
        ([(0.0001, 25), (100, 0.1)], 0.0, 2.0),
    ],
)
def test_crossed_sensors_each_count_where_they_are_precise(noises, angle, beta):
    sensors = crossed(noises, angle, beta=beta)
    history = fused(sensors)
    (mse, anees), (sebkf, _) = scores(history), scores(fused(sensors, "sebkf"))
    assert history.estimator == "keyframe"
    assert mse <= 1.5 * sebkf and anees <= 1.1


def test_crossed_sensors_that_agree_keep_each_column_within_the_wider_tolerance():
    readings = np.random.default_rng(0).normal(0, 3, (200, 2)).cumsum(axis=0)
    sensors = []
    for name, variances in {"a": (0.01, 25), "b": (25, 0.01)}.items():
        model = PAPER.replace(R=np.diag(variances))
        terms = Config.load(trigger={"tolerance": 2.0}).contract(model, 1.0)
        sensors.append([hello(terms, name, "s"), *bench.transmit(terms, readings)])
    assert np.abs(fused(sensors).mean[:, ::2] - readings).max() <= 2.0


def halves(rows, steps):
    models = [PAPER.replace(H=[row], R=[[1]], readings=()) for row in rows]
    terms = [bench.contract(9.0, model=model) for model in models]
    return [sensor(*each) for each in zip("ab", steps, terms, strict=True)]


@pytest.mark.parametrize(
    ("rows", "unread"),
    [([[1, 0, 0, 0], [0, 0, 1, 0]], ("y",)), ([[1, 0, 1, 0], [1, 0, -1, 0]], ("x", "y"))],
    ids=["x and y", "their sum and difference"],
)
def test_what_only_a_stopped_sensor_read_is_unread_and_its_band_is_the_models(
    rows, unread, tmp_path
):
    sensors = halves(rows, [530, 30])
    history, sebkf = fused(sensors), fused(sensors, "sebkf")
    assert history.estimator == "sampling"
    assert history.unread == dict.fromkeys(range(30, 530), unread)
    assert history.cov[-1, 2, 2] == pytest.approx(sebkf.cov[-1, 2, 2], rel=0.05)
    exported = hushlink.read_recording(record(tmp_path / "r.db", *sensors), estimator="sebkf")
    assert [e.unread for e in exported] == [()] * 30 + [unread] * 500
