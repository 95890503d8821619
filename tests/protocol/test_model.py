import numpy as np
import pytest

from hushlink.sending.signal_models import Motion, signal_model
from protocol.errors import InputError
from protocol.model import Model, constant_velocity

GOOD = {"A": [[1, 1], [0, 1]], "Q": [[1, 0], [0, 1]], "H": [[1, 0]], "R": [[1]]}


def test_the_default_is_the_papers_model():
    model = constant_velocity()
    np.testing.assert_allclose(model.A[:2, :2], [[1, 0.3], [0, 1]])
    np.testing.assert_allclose(model.Q[2:, 2:], [[0.009, 0.045], [0.045, 0.3]])
    assert model.H.tolist() == [[1, 0, 0, 0], [0, 0, 1, 0]]
    assert model.R.tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"R": 1.0}, "R must be a matrix"),
        ({"H": [1, 0]}, "H must be a matrix"),
        ({"H": [[1, 0, 0]]}, "H is 1 x 3, but 2 states"),
        ({"A": [[1, 1], [0]]}, "A has rows of different lengths"),
        ({"R": [[-0.2]]}, r"R is not positive definite \(smallest eigenvalue -0.2\)"),
        ({"R": [[0]]}, "R is not positive definite"),
        ({"Q": [[1, 2], [2, 1]]}, "Q is not positive semidefinite"),
        ({"Q": [[1, 0.5], [0, 1]]}, "Q is not symmetric"),
        ({"A": [[float("nan"), 1], [0, 1]]}, "A holds nan"),
        ({"A": [[True, 1], [0, 1]]}, "A holds True"),
        ({"A": [["1", 1], [0, 1]]}, "A holds '1'"),
        ({"A": np.eye(65)}, "the limit is 64"),
        ({"states": ["a", "a"]}, "states must list 2 different names"),
        ({"x0": [1]}, "x0 is 1"),
        ({"B": [[1]]}, "B is not a known key"),
    ],
)
def test_a_bad_model_is_refused_with_the_field_and_the_cause(change, message):
    with pytest.raises(InputError, match=message):
        Model.of(**(GOOD | change))


def test_a_singular_q_and_mixed_units_are_valid():
    model = Model.of(A=np.eye(2), Q=[[1, 1], [1, 1]], H=np.eye(2), R=np.diag([1e-14, 1e14]))
    assert model.observable


def test_equal_models_are_one_key_and_cannot_be_changed():
    assert len({Model(**GOOD), Model(**GOOD), Model(**GOOD).replace(R=[[2]])}) == 2
    with pytest.raises(ValueError, match="read-only"):
        Model(**GOOD).A[0, 0] = 2


def test_one_axis_does_not_observe_the_plane():
    assert not constant_velocity().replace(H=[[1, 0, 0, 0]], R=[[1]], readings=()).observable


@pytest.mark.parametrize("period", [1.0, 60.0, 3600.0])
def test_a_daily_cycle_is_observable_however_often_it_is_read(period):
    motion = Motion(0.02, 1.0, 1.0, 1.0, 1.0, 0.1, 1.0, 1e-7 * period)
    assert signal_model([motion], ["a"], period).observable
    twins = motion._replace(short_damping=motion.damping)  # two parts that decay alike
    assert not signal_model([twins], ["a"], period).observable


@pytest.mark.parametrize("seed", range(20))
def test_neither_units_nor_a_change_of_basis_decide_what_is_observable(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 9))
    A, H = rng.normal(size=(n, n)), rng.normal(size=(1, n))
    turn, units = np.linalg.qr(rng.normal(size=(n, n)))[0], 10 ** rng.uniform(-6, 6, n)

    def disguised():
        moved = turn @ A @ turn.T * units[:, None] / units
        return Model(A=moved, H=H @ turn.T / units, Q=np.eye(n), R=[[1]])

    assert disguised().observable
    A[:-1, -1] = H[:, -1] = 0  # nothing depends on the last state
    assert not disguised().observable
