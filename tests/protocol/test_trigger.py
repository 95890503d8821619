import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.errors import InputError
from protocol.trigger import Shape, Trigger

Z = np.array([[4.0, 1.0], [1.0, 2.0]])
BETAS = [2.0, 3.5, 1000.0, 1e300, math.inf]


@pytest.mark.parametrize("beta", [2.0, 3.5, 10.0])
def test_phi_is_the_papers_formula(beta):
    z = np.array([1.0, -0.7])
    distance = math.sqrt((2 * 1 + 4 * 0.49 + 2 * 0.7) / 7)
    assert Trigger(Z=Z, beta=beta).phi(z) == pytest.approx(math.exp(-0.5 * distance**beta))


@pytest.mark.parametrize("beta", BETAS[2:])
def test_a_large_beta_neither_overflows_nor_underflows(beta):
    with np.errstate(all="raise"):
        phi = Trigger(Z=[[1.0]], beta=beta).phi(np.array([[0], [1e-100], [0.9], [1.1], [1e100]]))
    np.testing.assert_allclose(phi, [1, 1, 1, 0, 0], atol=1e-12)


@given(st.floats(1e-6, 1e6))
def test_a_reading_exactly_on_the_ellipsoid_is_silent(tolerance):
    trigger, rng = Trigger(Z=[[tolerance**2]]), np.random.default_rng(0)
    assert not trigger.fires_once(np.array([tolerance]), rng)
    assert trigger.fires_once(np.array([tolerance * (1 + 1e-9)]), rng)


@pytest.mark.parametrize(("before", "after"), [(21.3, 21.5), (1013, 1013.2), (101325, 101325.2)])
def test_a_decimal_change_of_exactly_the_tolerance_is_silent(before, after):
    trigger, z = Trigger(Z=[[0.2**2]]), np.array([after - before])
    assert not trigger.fires(z, np.random.default_rng(0))
    assert trigger.phi(z) == 1


@pytest.mark.parametrize("beta", BETAS)
def test_a_step_fires_when_its_uniform_draw_reaches_phi(beta):
    trigger, z = Trigger(Z=Z, beta=beta), np.random.default_rng(0).normal(size=(2000, 2)) * 1.5
    draws = np.random.default_rng(1).random(2000)
    assert (trigger.fires(z, np.random.default_rng(1)) == (draws >= trigger.phi(z))).all()


@pytest.mark.parametrize("beta", BETAS)
def test_the_single_form_decides_as_the_batched_one(beta):
    trigger, z = Trigger(Z=Z, beta=beta), np.random.default_rng(0).normal(size=(2000, 2)) * 1.5
    z[0] = 0
    rng = np.random.default_rng(1)
    singly = [trigger.fires_once(row, rng) for row in z]
    assert singly == trigger.fires(z, np.random.default_rng(1)).tolist()
    assert 500 < sum(singly) < 1500


@pytest.mark.parametrize("beta", [2.0, 5.0, math.inf])
def test_the_spread_is_the_covariance_of_phi_as_a_density(beta):
    trigger = Trigger(Z=Z, beta=beta)
    z = np.mgrid[-12:12:0.03, -12:12:0.03].reshape(2, -1).T
    weights = trigger.phi(z)
    np.testing.assert_allclose(trigger.spread, (z.T * weights) @ z / weights.sum(), rtol=0.01)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"beta": 1.9}, "beta must be at least 2"),
        ({"beta": math.nan}, "beta must be at least 2"),
        ({"Z": [[1, 2], [2, 1]]}, "Z is not positive definite"),
        ({"Z": 5}, "Z must be a matrix"),
    ],
)
def test_a_bad_trigger_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        Trigger.of(**({"Z": Z} | fields))


def test_a_custom_shape_sees_whitened_errors_and_must_be_even():
    box = Shape("box", lambda u: np.abs(u).max(axis=-1) <= 1)
    trigger = Trigger(Z=np.diag([4.0, 100.0]), shape=box)
    assert trigger.phi(np.array([[1.9, -9.9], [2.1, 0]])).tolist() == [1, 0]
    with pytest.raises(InputError, match="z and -z"):
        Shape("lopsided", lambda u: u[..., 0] < 1).check(2)
