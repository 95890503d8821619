"""Nonlinear models and the cubature filter."""

import math
import pickle

import numpy as np
import pytest
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
from numpy.testing import assert_allclose

import hushlink
from protocol.coasting import coasting
from protocol.encoding.codec import decode, encode
from protocol.errors import InputError
from protocol.filters import local_filter
from protocol.geo.angles import shortest
from protocol.kalman import prior
from tests import bench, nonlinear
from tests.bench import PAPER
from tests.nonlinear import ACROSS, TURN, TURN_TABLE, built_in, disguised


def filtered(model, readings):
    own = local_filter(model)
    return [(own.take(y, model.everything), own.cov) for y in readings]


@pytest.mark.parametrize("model", [TURN, ACROSS], ids=["ahead", "across 180°"])
def test_the_filter_matches_filterpy(model):
    """With α = 1 and β = κ = 0, the unscented filter's points are the cubature rule's."""
    readings = bench.target(80, model=model)[1]
    readings[:, 1] = (readings[:, 1] + 180) % 360 - 180

    def less(a, b):
        return shortest(a - b, [1])

    points = MerweScaledSigmaPoints(5, alpha=1.0, beta=0.0, kappa=0.0)
    peer = UnscentedKalmanFilter(
        dim_x=5,
        dim_z=2,
        dt=1.0,
        fx=lambda x, dt: model.move(x),
        hx=model.read,
        points=points,
        residual_z=less,
        z_mean_fn=lambda values, weights: values[0] + weights @ less(values, values[0]),
    )
    peer.x, peer.P, peer.Q, peer.R = map(np.array, (model.x0, model.P0, model.Q, model.R))
    for y, (mean, cov) in zip(readings, filtered(model, readings), strict=True):
        peer.predict()
        peer.update(y)
        assert_allclose(mean, peer.x, rtol=1e-8, atol=1e-8)
        assert_allclose(cov, peer.P, rtol=1e-6, atol=1e-9)
    assert (np.ptp(readings[:, 1]) > 350) == (model is ACROSS)


@pytest.mark.parametrize("batch", [True, False])
def test_linear_functions_give_the_kalman_filter(batch):
    readings, model = bench.target(40)[1], disguised(batch=batch)
    for ours, linear in zip(filtered(model, readings), filtered(PAPER, readings), strict=True):
        assert_allclose(ours[0], linear[0], atol=1e-10)
        assert_allclose(ours[1], linear[1], atol=1e-10)


@pytest.mark.parametrize("steps", [1, 128, 5000])
def test_linear_functions_coast_as_the_matrices_do(steps):
    start = prior(PAPER.replace(x0=[1, 2, 3, -4]))
    ours, linear = (coasting(model).after(start, steps) for model in (disguised(), PAPER))
    assert_allclose(ours.mean, linear.mean, rtol=1e-7)
    assert_allclose(ours.cov, linear.cov, rtol=1e-7, atol=1e-7 * linear.cov.max())


def test_a_turn_goes_anticlockwise_round_a_circle_and_a_bearing_counts_from_x():
    start = np.array([10.0, 0.0, 0.0, np.pi / 2, np.pi / 20])  # a lap of radius 10 in 40 s
    course = TURN.moved(start, 0, 41)
    assert_allclose(course[10], [0, -np.pi / 2, 10, 0, np.pi / 20], atol=1e-12)
    assert_allclose(TURN.read(course[[0, 10, 30]]), [[10, 0], [10, 90], [10, -90]], atol=1e-12)
    assert_allclose(TURN.move(course[:-1]), course[1:], atol=1e-12)
    assert_allclose(TURN.move(np.array([0.0, 3, 0, 4, 0])), [3, 3, 4, 4, 0])


def test_a_built_in_model_takes_its_step_from_the_contract():
    table = {"motion": "constant-velocity", "q": 0.3, "sensing": "ranges", "noise": 0.5}
    model = hushlink.Config(model=table | {"stations": [[0, 0], [3, 0]]}).model
    stepped = hushlink.Config.load().contract(model, 0.5).model
    assert_allclose(stepped.Q, hushlink.constant_velocity(0.5, q=0.3).Q)
    assert_allclose(stepped.move(np.array([0.0, 6, 0, 8])), [3, 6, 4, 8])
    assert_allclose(stepped.read(np.array([3.0, 6, 4, 8])), [5, 4])


@pytest.mark.parametrize("gap", [300, 100_000])
def test_the_filter_finds_the_target_again_after_a_long_gap(gap):
    own = local_filter(TURN)
    own.coast(gap)
    truth, readings = bench.target(120, model=ACROSS)
    errors = [own.take(y, 0b11)[[0, 2]] - x[[0, 2]] for x, y in zip(truth, readings, strict=True)]
    assert np.linalg.norm(errors, axis=1).max() < 50


def test_a_model_without_a_prior_starts_at_its_first_reading():
    ranges = built_in(sensing="ranges", stations=[[0, 0], [30, 0], [0, 40]], noise=1, x0=None)
    assert_allclose(ranges.state_reading(np.array([50.0, 40, 30])), [30, 0, 40, 0, 0], atol=1e-6)
    assert_allclose(TURN.state_reading(np.array([2.0, 90])), [0, 0, 2, 0, 0], atol=1e-12)


def test_one_range_or_one_axis_does_not_observe_the_plane():
    def own(h, m):
        return disguised(x0=[30, 0, 40, 0]).replace(h=h, R=np.eye(m), readings=())

    assert not own(lambda x: math.hypot(x[0], x[2]), 1).observable
    assert not own(lambda x: x[0], 1).observable
    assert own(lambda x: [math.hypot(x[0], x[2]), math.hypot(x[0] - 9, x[2])], 2).observable
    assert not built_in(sensing="ranges", noise=1).observable and TURN.observable


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"motion": "spiral"}, "model.motion must be 'constant-velocity' or 'turn'"),
        ({"stations": [[0, 0], [1, 1]]}, "range-bearing reads from one"),
        ({"stations": [[0, 0, 0]]}, r"give \[x, y\] for each"),
        ({"noise": [1, 2, 3]}, "model.noise must list one deviation, or 2"),
        ({"noise": [0]}, "model.noise"),
        ({"x0": [1, 2, 3, 4]}, "model.x0 is 4, but the states x, vx, y, vy, turn_rate need 5"),
        ({"motion": "constant-velocity"}, "turn_noise needs"),
        ({"Q": [[1]]}, "model.Q is not a known key"),
        ({"A": [[1]]}, "model.A is not a known key"),
        ({"sensing": "ranges", "stations": [[0, 0]] * 33, "noise": 1}, "limit is 32 readings"),
    ],
)
def test_a_bad_table_is_refused_with_the_key_and_the_cause(change, message):
    with pytest.raises(InputError, match=message):
        hushlink.Config(model=TURN_TABLE | change)


@pytest.mark.parametrize(
    ("f", "h", "message"),
    [
        (lambda x: x[:1], np.sin, "f must take a state of 2 numbers, and return 2 .* returned 1"),
        (np.sin, lambda x: 1 / 0, "h must .* raised ZeroDivisionError"),
        (np.sin, lambda x: x * np.nan, "NaN"),
        (np.sin, None, "has no function h"),
        (np.eye(2), np.sin, "f must be callable"),
    ],
)
def test_functions_that_do_not_fit_are_refused_at_once(f, h, message):
    with pytest.raises(InputError, match=message):
        hushlink.NonlinearModel(f, h, np.eye(2), np.eye(2))


def test_a_function_that_would_mix_up_a_batch_is_called_state_by_state():
    def f(x):
        x /= np.linalg.norm(x)  # over a whole batch, this would be another number
        return x

    states = np.array([[3.0, 4.0], [0.0, 2.0]])
    model = hushlink.NonlinearModel(f, np.sin, np.eye(2), np.eye(2))
    assert_allclose(model.move(states), [[0.6, 0.8], [0, 1]])
    assert states[0, 0] == 3


def test_a_filter_that_leaves_the_domain_of_h_stops_with_the_cause():
    model = hushlink.NonlinearModel(lambda x: x - 3, np.sqrt, [[0.01]], [[1e4]], x0=[10])
    with pytest.raises(InputError, match="no longer finite"):
        bench.transmit(nonlinear.contract(model, tolerance=500), np.ones((9, 1)))


def test_a_built_in_model_survives_a_file_the_wire_and_a_pickle(tmp_path):
    config = hushlink.Config(model=TURN_TABLE)
    (tmp_path / "c.toml").write_text(config.to_toml())
    assert hushlink.Config.load(tmp_path / "c.toml").model == config.model
    hello = bench.hello(nonlinear.contract(TURN, alpha=9))
    assert decode(encode(hello)) == hello == pickle.loads(pickle.dumps(hello))
    assert hello.version == 3


@pytest.mark.parametrize("names", [{}, {"readings": ["level", "heading"]}])
def test_an_angle_given_by_its_index_wraps(names):
    model = hushlink.NonlinearModel(np.sin, np.sin, np.eye(2), np.eye(2), angles=[1], **names)
    assert model.difference(np.array([359.0, 359.0]), np.ones(2)).tolist() == [358, -2]
