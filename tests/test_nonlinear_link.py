"""Nonlinear models and a user's own predictor, from the sensor to the export."""

import math

import msgpack
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hushlink
from hushlink.scores import nees
from protocol.encoding.codec import encode
from protocol.errors import InputError
from tests import bench, nonlinear
from tests.bench import PAPER, Desk, hello
from tests.nonlinear import ACROSS, TURN, TURN_TABLE, built_in, disguised
from tests.recorded import history, record

TOLERANCE = [15.0, 0.86]


def run(terms, readings, estimator="auto", **options):
    desk = Desk(estimator, **options)
    desk.send([hello(terms), *bench.transmit(terms, readings)])
    return desk.history()


def with_dropouts(readings):
    readings[20:24], readings[40:60], readings[70:73, 0] = np.nan, np.nan, np.nan
    return readings


@pytest.mark.parametrize(
    ("estimator", "trigger"),
    [
        ("sebkf", {"alpha": 9, "beta": 2}),
        ("sebkf", {"alpha": 9, "predictor": "sod"}),
        ("sampling", {"alpha": 9, "beta": 5}),
        ("keyframe", {"tolerance": 3}),
    ],
)
def test_linear_functions_give_the_linear_paths_events_and_estimates(estimator, trigger):
    readings, model = with_dropouts(bench.target(100)[1]), disguised()
    if estimator == "sampling":  # which draws other particles where a component is missing
        readings = readings[:70]
    terms = [nonlinear.contract(each, **trigger) for each in (model, PAPER)]
    ours, linear = (run(each, readings, estimator, shapes=[model]) for each in terms)
    assert bench.transmit(terms[0], readings) == bench.transmit(terms[1], readings)
    assert_allclose(ours.mean, linear.mean, atol=1e-7)
    if estimator == "keyframe":  # the drift's covariance comes from other particles
        deviations = [np.sqrt(each.cov.diagonal(0, 1, 2)) for each in (ours, linear)]
        assert_allclose(*deviations, rtol=0.15)
        assert np.mean(deviations[0] / deviations[1]) == pytest.approx(1, abs=0.02)
    else:
        assert_allclose(ours.cov, linear.cov, atol=1e-7)


@pytest.mark.parametrize("estimator", ["keyframe", "sebkf", "sampling"])
@pytest.mark.slow
def test_each_estimator_follows_a_bearing_through_180_degrees(estimator):
    truth, readings = bench.target(150, model=ACROSS)
    readings[:, 1] = (readings[:, 1] + 180) % 360 - 180
    assert np.ptp(readings[:, 1]) > 350
    found = run(nonlinear.contract(ACROSS, tolerance=TOLERANCE), readings, estimator)
    assert (found.status == "measured").mean() < 0.25
    assert np.linalg.norm((found.mean - truth)[:, [0, 2]], axis=1).max() < 45
    assert 0.5 < nees(found.mean - truth, found.cov).mean() < 1.6


def test_every_reading_is_within_the_tolerance_whatever_the_model_expected():
    readings = bench.target(160, model=ACROSS)[1]
    readings[90:] += [700, 40]
    readings[130] += [-300, 150]
    found = run(nonlinear.contract(ACROSS, tolerance=TOLERANCE), with_dropouts(readings))
    errors = ACROSS.difference(readings, ACROSS.read(found.mean)) / TOLERANCE
    assert np.nansum(errors**2, axis=1).max() <= 1
    assert (found.status[40:60] == "unknown").all()


@pytest.mark.slow
def test_hindsight_is_closer_and_a_range_of_time_equals_the_whole(tmp_path):
    truth, readings = bench.target(200, model=TURN)
    terms = nonlinear.contract(TURN, tolerance=TOLERANCE)
    path = record(
        tmp_path / "r.db", [hello(terms), *bench.transmit(terms, with_dropouts(readings))]
    )
    (_, mean, cov), (_, smoothed, narrower) = history(path), history(path, smooth=True)
    assert np.square(smoothed - truth).mean() < 0.5 * np.square(mean - truth).mean()
    assert nees(smoothed - truth, narrower).mean() < 1.6
    assert_allclose(history(path, since=190.0)[2], cov[190:], rtol=1e-5, atol=1e-9)


def stations(models, steps, **trigger):
    desk, sensors = Desk(), []
    for i, (model, length) in enumerate(zip(models, steps, strict=True)):
        terms, name = nonlinear.contract(model, **trigger), f"station {i}"
        readings = bench.target(length, model=model, sensor=name)[1]
        sensors.append([hello(terms, name, "s"), *bench.transmit(terms, readings)])
    for part in (slice(1), slice(1, None)):
        for messages in sensors:
            desk.send(messages[part], peer=messages[0].name.encode())
    return desk.history()


@pytest.mark.slow
def test_two_stations_are_better_than_either():
    truth = bench.target(200, model=TURN)[0]
    models = [built_in(stations=[at], noise=[2, 1]) for at in ([-500, 500], [1300, -2500])]
    chosen = (models, models[:1], models[1:])
    both, *alone = (stations(m, [200] * len(m), tolerance=[6, 3]) for m in chosen)
    errors = [np.square(each.mean - truth)[:, [0, 2]].mean() for each in (both, *alone)]
    assert both.estimator == "keyframe" and errors[0] < 0.2 * min(errors[1:])
    assert nees(both.mean - truth, both.cov).mean() < 1.1


def test_stations_with_one_range_each_share_a_track_and_show_when_too_few_are_left():
    places = [[0, 0], [3000, 0], [1000, 3000]]
    models = [built_in(sensing="ranges", stations=[at], noise=2) for at in places]
    found, truth = stations(models, [90, 70, 50], alpha=36), bench.target(90, model=TURN)[0]
    assert np.linalg.norm((found.mean - truth)[:50, [0, 2]], axis=1).max() < 25
    assert sorted(found.unread) == list(range(70, 90)) and {"x", "y"} <= set(found.unread[70])


def test_a_station_with_another_motion_is_refused():
    desk, straight = Desk(), built_in(motion="constant-velocity", turn_noise=None, x0=None, P0=None)
    desk.send([hello(nonlinear.contract(TURN, alpha=9))])
    ((_, refusal),) = desk.send([hello(nonlinear.contract(straight, alpha=9), "b", "s")], peer=b"b")
    assert "the model's motion" in refusal.reason


def test_a_contract_holds_a_models_name_and_numbers_and_nothing_else():
    stated = msgpack.unpackb(encode(hello(nonlinear.contract(disguised(name="cart"), alpha=9))))
    model = stated["contract"]["model"]
    assert model["name"] == "cart"
    assert set(model) == {"name", "Q", "R", "states", "readings", "f_sample", "h_sample"}


@pytest.mark.parametrize(
    ("known", "reason"),
    [
        ([], "the model 'cart' is not known here"),
        ([disguised(name="other")], "the model 'cart' is not known here"),
        ([disguised(hushlink.constant_velocity(0.4), name="cart")], "its f gives other values"),
        ([hushlink.NonlinearModel(np.sin, np.sin, [[1]], [[1]], name="cart")], "has 1 states"),
    ],
)
def test_a_center_refuses_a_model_that_its_operator_did_not_register(known, reason):
    greeting = hello(nonlinear.contract(disguised(name="cart"), alpha=9))
    ((_, refusal),) = Desk(shapes=known).send([greeting])
    assert reason in refusal.reason


class Damped(hushlink.Predictor):
    """Lets the velocity die away."""

    def anchor(self, reading, state):
        return state

    def advance(self, anchor):
        return self.model.move(anchor) * [1, 0.8, 1, 0.8]

    def reference(self, anchor):
        return self.model.read(anchor)


@pytest.mark.parametrize("argument", ["models", "predictors"])
@pytest.mark.slow
def test_a_users_code_runs_over_tcp_and_in_the_export_once_registered(tmp_path, argument):
    model, path, live = disguised(name="cart"), tmp_path / "r.db", []
    known = {argument: [model if argument == "models" else Damped]}
    own = {"model": model} if argument == "models" else {"model": PAPER, "predictor": Damped}
    truth, readings = bench.target(60)
    for part in (slice(30), slice(30, 60)):  # the second center takes up the first's recording
        options = {"bind": "tcp://127.0.0.1:0", "record": path, "on_confirmed": live.append}
        with (
            hushlink.Center(**options, **known) as center,
            hushlink.Sensor(connect=center.address, alpha=9, period=1, name="s", **own) as sensor,
        ):
            for step in range(60)[part]:
                sensor.push(readings[step], time=1.7e9 + step)
    exported = list(hushlink.read_recording(path, **known))
    assert len(exported) == len(live) == 60
    assert np.abs([e.mean for e in exported] - truth)[:, ::2].mean() < 2
    with pytest.raises(InputError, match=f"pass it as `{argument}`"):
        list(hushlink.read_recording(path))


def test_a_predictor_that_cannot_take_a_batch_is_refused():
    class Clumsy(Damped):
        def reference(self, anchor):
            return np.array([anchor[0], anchor[2]])

    with pytest.raises(InputError, match=r"index them as x\[\.\.\., i\]"):
        hushlink.study(predictor=Clumsy, runs=2, steps=2)


@pytest.mark.parametrize(
    ("settings", "subject"),
    [
        ({"max_delay": 60}, "holding"),
        ({"connect": "udp://127.0.0.1:9"}, "one-way link"),
    ],
)
def test_what_needs_matrices_refuses_a_nonlinear_model_with_the_reason(settings, subject):
    with pytest.raises(InputError, match=f"{subject} .* which a nonlinear model does not have"):
        hushlink.Sensor(model=TURN, tolerance=TOLERANCE, period=1, **settings)


def test_tuning_refuses_a_nonlinear_model_and_an_own_predictor():
    with pytest.raises(InputError, match="tuning fits linear models only"):
        hushlink.tune(np.ones((50, 2)), hushlink.Config(model=TURN_TABLE), tolerance=1)
    with pytest.raises(InputError, match="built-in predictors only"):
        hushlink.tune(np.ones((50, 2)), predictor=Damped, tolerance=1)


def test_holding_refuses_an_own_predictor():
    with pytest.raises(InputError, match=r"holding .*sodp"):
        nonlinear.contract(PAPER, tolerance=3, max_delay=5, predictor=Damped)


def test_the_sebkf_on_a_one_way_link_is_refused_for_that_reason():
    config = hushlink.Config.load(center={"estimator": "sebkf"}, trigger={"tolerance": 3})
    with pytest.raises(InputError, match="a one-way link leaves out") as refusal:
        hushlink.measure(config=config, link="udp")
    assert "hold" not in str(refusal.value)


def test_a_reference_that_is_not_a_number_is_never_taken_for_silence():
    class Failing(Damped):
        def reference(self, anchor):
            return np.where(anchor[..., :1] > 50, np.nan, super().reference(anchor))

    for beta in (2.0, math.inf):
        terms = nonlinear.contract(PAPER, alpha=9, beta=beta, predictor=Failing)
        assert len(bench.transmit(terms, np.full((20, 2), 100.0), finish=False)) == 20


@pytest.mark.parametrize("period", [None, 2.0])
def test_a_hello_whose_model_is_for_another_step_is_refused(period):
    stated = msgpack.unpackb(encode(hello(nonlinear.contract(TURN, alpha=9))))
    stated["contract"]["model"]["period"] = period
    ((_, refusal),) = Desk().send([msgpack.packb(stated)])
    assert "model.period" in refusal.reason
