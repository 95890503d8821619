"""The Kalman step for a model of any kind, and the sensor's own filter.

`kalman` has the equations for a linear model, and `nonlinear.cubature` those for any other. This
file chooses between them, so that the transmitter and the estimators need not. Where a linear model
has the rows H of a reading, a nonlinear one has an `Observation`. Leading axes are a batch.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from protocol import gains, kalman
from protocol.coasting import coasting
from protocol.errors import InputError
from protocol.kalman import Gaussian
from protocol.model import Model, components
from protocol.nonlinear import Nonlinear, Observation, cubature
from protocol.nonlinear.base import observed_directions
from protocol.observability import observed_rows
from protocol.values import Array

Rows: TypeAlias = Array | Observation


def rows_of(model: Model, present: int) -> tuple[Rows, Array]:
    """H and R, for the `present` components of a reading."""
    if model.linear and present == model.everything:
        return model.H, model.R
    rows = components(present)
    H = Observation(model, present) if isinstance(model, Nonlinear) else model.H[rows]
    return H, model.R[np.ix_(rows, rows)]


def predict(belief: Gaussian, model: Model) -> Gaussian:
    """Advance one step."""
    if isinstance(model, Nonlinear):
        return cubature.predict(belief, model)
    return kalman.predict(belief, model)


def update(belief: Gaussian, y: Array, H: Rows, R: Array) -> Gaussian:
    """Take in the reading y (..., m), whose noise has covariance R (..., m, m)."""
    if isinstance(H, Observation):
        return cubature.update(belief, y, H, R).belief
    return kalman.update(belief, y, H, R)


def residual(y: Array, H: Rows, x: Array) -> Array:
    """The readings y (..., m) less those of the states x (..., n)."""
    if isinstance(H, Observation):
        return H.difference(y, H(x))
    return y - (H.dot(x) if x.ndim == 1 else x @ H.T)


def shifted(x: Array, H: Rows, change: Array, whitener: Array) -> Array:
    """The states x, moved as little as will change their readings by `change` (..., m)."""
    if isinstance(H, Observation):
        return H.fitted(x, H(x) + change, whitener)
    moved: Array = x + change @ np.linalg.pinv(H).T
    return moved


def observed(model: Model, rows: Sequence[Rows], x: Array) -> Array:
    """Rows (k, n) that span what these readings, over time, tell of a state near x."""
    matrices = [H for H in rows if isinstance(H, np.ndarray)]
    if model.linear and len(matrices) == len(rows):
        return observed_rows(model.A, np.concatenate(matrices))
    slopes = np.vstack([H.jacobian(x) if isinstance(H, Observation) else H for H in rows])
    A = model.jacobians(x)[0] if isinstance(model, Nonlinear) else model.A
    slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300)
    return observed_directions(*(np.tile(M, (model.n, 1, 1)) for M in (A, slopes)))


class LocalFilter(ABC):
    """The sensor's own filter, which sees every reading."""

    def __init__(self, model: Model, estimate: Array) -> None:
        self.model, self.estimate = model, estimate

    @property
    @abstractmethod
    def cov(self) -> Array:
        """Of the estimate: (n, n) for all of a batch, or one for each."""

    @property
    @abstractmethod
    def H(self) -> Rows:
        """The rows of the last reading."""

    @abstractmethod
    def take(self, y: Array, present: int) -> Array:
        """The estimate one step on, given that step's `present` components y."""

    @abstractmethod
    def coast(self, steps: int) -> Array:
        """The estimate after `steps` steps with no reading. Not for a batch."""

    @property
    def settled(self) -> bool:
        """Whether its gain has become constant, which makes `repeat` quick."""
        return False

    def repeat(self, y: Array, steps: int) -> None:
        """Take the whole reading y on each of `steps` steps. Not for a batch."""
        for _ in range(steps):
            self.take(y, self.model.everything)


class KalmanFilter(LocalFilter):
    def __init__(self, model: Model, estimate: Array) -> None:
        super().__init__(model, estimate)
        self.stage = gains.start(model)

    @property
    def cov(self) -> Array:
        return self.stage.cov

    @property
    def H(self) -> Rows:
        return self.stage.H

    def take(self, y: Array, present: int) -> Array:
        self.stage = stage = self.stage.after(present)
        if y.ndim == 1:
            self.estimate = stage.estimate(self.estimate, y)
        else:
            ahead = self.model.move(self.estimate.reshape(-1, self.model.n))  # quickest on two axes
            self.estimate = kalman.update_mean(
                ahead.reshape(self.estimate.shape), y, stage.H, stage.K
            )
        return self.estimate

    def coast(self, steps: int) -> Array:
        self.stage = self.stage.coasted(steps)
        self.estimate = coasting(self.model).means(self.estimate, steps, 1).reshape(-1)
        return self.estimate

    @property
    def settled(self) -> bool:
        return self.stage.settled

    def repeat(self, y: Array, steps: int) -> None:
        if not self.settled:
            super().repeat(y, steps)
            return
        # About a state x, a step takes the offset d to F d + c. The last column of M carries c.
        x, n, stage = self.estimate, self.model.n, self.stage
        M = np.eye(n + 1)
        M[:n, :n] = self.model.A - stage.K @ stage.H @ self.model.A
        M[:n, n] = stage.estimate(x, y) - x
        self.estimate = x + np.linalg.matrix_power(M, steps)[:n, n]


class CubatureFilter(LocalFilter):
    def __init__(self, model: Model, estimate: Array) -> None:
        super().__init__(model, estimate)
        self._cov, self._H = model.prior_cov, rows_of(model, model.everything)[0]

    @property
    def cov(self) -> Array:
        return self._cov

    @property
    def H(self) -> Rows:
        return self._H

    def take(self, y: Array, present: int) -> Array:
        self._H, R = rows_of(self.model, present)
        with np.errstate(all="ignore"):
            try:
                ahead = predict(Gaussian(self.estimate, self._cov), self.model)
                belief = update(ahead, y, self._H, R)
            except np.linalg.LinAlgError:
                belief = Gaussian(self.estimate, self._cov * np.nan)
        if not (np.abs(belief.mean).max() < 1e30 and np.abs(belief.cov).max() < 1e90):
            raise InputError(
                "the sensor's estimate is no longer finite: check that the model's f and h return "
                "numbers for every state within a few deviations of the estimate"
            )
        self.estimate, self._cov = belief
        return self.estimate

    def coast(self, steps: int) -> Array:
        belief = Gaussian(self.estimate, self._cov)
        self.estimate, self._cov = coasting(self.model).after(belief, steps)
        return self.estimate


def local_filter(model: Model, batch: tuple[int, ...] = ()) -> LocalFilter:
    """A filter at the model's prior, or a batch of them."""
    kind = KalmanFilter if model.linear else CubatureFilter
    return kind(model, np.tile(model.prior_mean, (*batch, 1)))
