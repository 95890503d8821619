"""Many steps of prediction at once, for steps that bring no reading."""

from functools import cached_property, lru_cache

import numpy as np

from protocol.kalman import Gaussian, predict_cov
from protocol.model import Model
from protocol.values import Array

REACH = 128  # the most steps that `Coasting.each` and `Coasting.means` take in one call
CEILING = 1e30


class Coasting:
    """Tables of A^l and of the noise that l steps gather."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._powers: Array = np.array([np.eye(model.n), _capped(model.A)])

    def _powers_to(self, highest: int) -> Array:
        """A^0 ... A^highest at least. Most silences are short, so the table grows as needed."""
        powers = self._powers
        while len(powers) <= highest:  # A^k times A^1 ... A^k doubles the table
            further = powers[-1] @ powers[1:]
            largest = np.abs(further).max(axis=(1, 2), keepdims=True)
            further *= CEILING / np.maximum(largest, CEILING)
            self._powers = powers = np.concatenate([powers, further])
        return powers

    @cached_property
    def _noise(self) -> Array:
        """Built on first use, as only a sensor with a dropout needs it."""
        noise = [np.zeros_like(self._model.Q)]
        with np.errstate(all="ignore"):
            for _ in range(REACH):
                noise.append(_capped(predict_cov(noise[-1], self._model)))
        return np.array(noise)

    def over(self, steps: int) -> tuple[Array, Array]:
        """A and Q for `steps` steps taken as one, in time logarithmic in `steps`."""
        blocks, rest = divmod(steps, REACH)
        powers = self._powers_to(REACH)
        A, Q = powers[rest], self._noise[rest]
        B, N = powers[REACH], self._noise[REACH]
        while blocks:
            if blocks & 1:
                A, Q = _capped(B @ A), _capped(B @ Q @ B.T + N)
            B, N = _capped(B @ B), _capped(B @ N @ B.T + N)
            blocks >>= 1
        return A, Q

    def after(self, belief: Gaussian, steps: int) -> Gaussian:
        A, Q = self.over(steps)
        return Gaussian(_capped(A @ belief.mean), _capped(A @ belief.cov @ A.T + Q))

    def carried(self, part: Gaussian, steps: int) -> Gaussian:
        """`after` without the noise, for a part that is added to a belief."""
        A, _ = self.over(steps)
        return Gaussian(_capped(A @ part.mean), _capped(A @ part.cov @ A.T))

    def each(self, belief: Gaussian, steps: int) -> Gaussian:
        """The belief after each of the next steps: mean (steps, n), cov (steps, n, n)."""
        A, Q = self._powers_to(steps)[1 : steps + 1], self._noise[1 : steps + 1]
        return Gaussian(_capped(A @ belief.mean), _capped(A @ belief.cov @ A.mT + Q))

    def means(self, x: Array, first: int, count: int) -> Array:
        """A^l x for `count` values of l from `first` on: (count, n)."""
        if first + count > REACH:
            x, first = self.over(first)[0] @ x, 0
        powers, n = self._powers_to(first + count - 1)[first : first + count], len(x)
        means: Array = powers.reshape(-1, n).dot(x).reshape(count, n)  # as one BLAS call
        return means


def _capped(values: Array) -> Array:
    """Scale down what an unstable model has blown up, so that a long gap cannot overflow."""
    largest = np.abs(values).max()
    return values * (CEILING / largest) if largest > CEILING else values


@lru_cache(maxsize=256)
def _shared(matrices: Model) -> Coasting:
    return Coasting(matrices)


def coasting(model: Model) -> Coasting:
    """The tables for a model, shared with every equal one."""
    return _shared(model.matrices)
