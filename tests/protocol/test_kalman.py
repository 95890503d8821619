import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy.linalg import solve_discrete_are

from hushlink.sending.signal_models import Motion, signal_model
from protocol import gains
from protocol.coasting import coasting
from protocol.kalman import Gaussian, predict, predict_cov, prior, root, update, update_cov
from protocol.model import Model, constant_velocity

PAPER = constant_velocity()


def random_model(seed, n, m):
    rng = np.random.default_rng(seed)
    A, G, V = rng.normal(size=(n, n)), rng.normal(size=(n, n)), rng.normal(size=(m, m))
    A /= np.abs(np.linalg.eigvals(A)).max()
    return Model(A=A, Q=G @ G.T, H=rng.normal(size=(m, n)), R=V @ V.T + np.eye(m))


MODELS = [PAPER, random_model(1, 1, 1), random_model(2, 5, 3), random_model(3, 2, 2)]


@pytest.mark.parametrize("model", MODELS)
def test_the_kalman_step_agrees_with_filterpy(model):
    peer = KalmanFilter(dim_x=model.n, dim_z=model.m)
    peer.F, peer.Q, peer.H, peer.R = model.A, model.Q, model.H, model.R
    belief = prior(model)
    for y in np.random.default_rng(0).normal(size=(100, model.m)):
        peer.predict()
        peer.update(y)
        belief = update(predict(belief, model), y, model.H, model.R)
        np.testing.assert_allclose(belief.mean, np.ravel(peer.x), atol=1e-10)
        np.testing.assert_allclose(belief.cov, peer.P, atol=1e-10)


@pytest.mark.parametrize("model", MODELS)
def test_a_batch_gives_what_its_members_give_alone(model):
    rng = np.random.default_rng(0)
    G = rng.normal(size=(2, 3, model.n, model.n))
    batch = Gaussian(rng.normal(size=(2, 3, model.n)), G @ G.mT)
    y, R = rng.normal(size=(2, 3, model.m)), model.R * rng.uniform(1, 9, size=(2, 3, 1, 1))
    together = update(predict(batch, model), y, model.H, R)
    for i in np.ndindex(2, 3):
        alone = update(predict(Gaussian(batch.mean[i], batch.cov[i]), model), y[i], model.H, R[i])
        np.testing.assert_allclose(together.mean[i], alone.mean, atol=1e-12)
        np.testing.assert_allclose(together.cov[i], alone.cov, atol=1e-12)


@pytest.mark.parametrize("steps", [2000, pytest.param(1_000_000, marks=pytest.mark.slow)])
@pytest.mark.timeout(600)
def test_the_covariance_stays_symmetric_and_positive_also_with_a_tiny_r(steps):
    R = np.array([1.0, 1e-9, 1e-18])[:, None, None] * np.eye(2)
    P = np.tile(1e6 * np.eye(4), (3, 1, 1))
    for step in range(steps):
        P = update_cov(predict_cov(P, PAPER), PAPER.H, R)[0]
        if step < 100 or step % 100 == 99:
            assert (P.mT == P).all()
            np.linalg.cholesky(P)


@pytest.mark.parametrize(
    "model", [*MODELS, constant_velocity(r=1e-12), signal_model([Motion(0.1, 1, 1e4)], ["a"], 60)]
)
def test_the_settled_gain_solves_the_riccati_equation(model):
    P = solve_discrete_are(model.A.T, model.H.T, model.Q, model.R)
    K = P @ model.H.T @ np.linalg.inv(model.H @ P @ model.H.T + model.R)
    np.testing.assert_allclose(gains.settled(model).K, K, rtol=1e-6, atol=1e-9)
    stage = gains.start(model)
    for _ in range(3000):
        stage = stage.after(model.everything)
    assert stage.settled
    np.testing.assert_allclose(stage.K, K, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("steps", [1, 127, 128, 129, 1000])
def test_coasting_equals_that_many_predictions(steps):
    start = belief = Gaussian(np.arange(4.0), np.eye(4))
    for _ in range(steps):
        belief = predict(belief, PAPER)
    coasted = coasting(PAPER).after(start, steps)
    np.testing.assert_allclose(coasted.mean, belief.mean)
    np.testing.assert_allclose(coasted.cov, belief.cov)
    np.testing.assert_allclose(coasting(PAPER).means(start.mean, steps - 1, 2)[1], belief.mean)


def test_an_unstable_model_coasts_without_overflow():
    model = Model(A=[[3.0]], Q=[[1.0]], H=[[1.0]], R=[[1.0]])
    mean, cov = coasting(model).after(Gaussian(np.ones(1), np.eye(1)), 10**12)
    assert np.isfinite(mean).all() and 1e20 < cov[0, 0] < np.inf


def test_a_singular_covariance_of_mixed_units_has_a_root():
    cov = np.outer([1e9, 1e-6, 0], [1e9, 1e-6, 0])
    np.testing.assert_allclose(root(cov) @ root(cov).T, cov, rtol=1e-9)
