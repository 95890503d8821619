"""Many steps of prediction at once, for steps that bring no reading."""

from functools import cached_property, lru_cache

import numpy as np

from protocol.kalman import Gaussian, predict_cov
from protocol.model import Model
from protocol.nonlinear import Nonlinear, cubature
from protocol.values import Array

REACH = 128  # the most steps that `Coasting.each` and `Coasting.means` take in one call
CEILING = 1e30  # on any entry, so that an unstable model cannot overflow in a long gap


class Coasting:
    """Tables of A^l and of the noise that l steps gather."""

    _doublings: tuple[tuple[Array, Array], ...] = ()
    _last_over: tuple[int, tuple[Array, Array]] = -1, (np.eye(0), np.eye(0))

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
        last_steps, last = self._last_over  # the mean and the covariance ask for the same gap
        if steps == last_steps:
            return last
        blocks, rest = divmod(steps, REACH)
        A, Q = self._powers_to(REACH)[rest], self._noise[rest]
        for bit, (B, N) in enumerate(self._doublings_to(blocks.bit_length())):
            if blocks >> bit & 1:
                A, Q = _capped(B @ A), _capped(B @ Q @ B.T + N)
        self._last_over = steps, (A, Q)
        return A, Q

    def _doublings_to(self, count: int) -> tuple[tuple[Array, Array], ...]:
        """A and Q for `REACH` steps, for twice as many, and so on."""
        table = self._doublings or ((self._powers_to(REACH)[REACH], self._noise[REACH]),)
        while len(table) < count:
            B, N = table[-1]
            table += ((_capped(B @ B), _capped(B @ N @ B.T + N)),)
        self._doublings = table
        return table[:count]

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

    def transitions(self, beliefs: Gaussian, steps: int) -> tuple[Array, Array, Array]:
        """A, b and Q such that x becomes A x + b, plus noise Q, near each of the beliefs (k, ...).

        The last of them goes `steps` steps, and each other one step.
        """
        A, Q = (np.tile(M, (len(beliefs.mean), 1, 1)) for M in (self._model.A, self._model.Q))
        A[-1], Q[-1] = self.over(steps)
        return A, np.zeros_like(beliefs.mean), Q


class NonlinearCoasting(Coasting):
    """The same by steps of the cubature filter. Past `REACH` steps, f is taken as linear."""

    def __init__(self, model: Nonlinear) -> None:
        self._model: Nonlinear = model

    def after(self, belief: Gaussian, steps: int) -> Gaussian:
        for _ in range(min(steps, REACH)):
            belief = cubature.predict(belief, self._model)
        if steps <= REACH:
            return belief
        A, b, Q = self._as_linear(belief, steps - REACH)
        return Gaussian(_capped(A @ belief.mean + b), _capped(A @ belief.cov @ A.T + Q))

    def each(self, belief: Gaussian, steps: int) -> Gaussian:
        beliefs = [belief := self.after(belief, 1) for _ in range(steps)]
        return Gaussian(*map(np.array, zip(*beliefs, strict=True)))

    def means(self, x: Array, first: int, count: int) -> Array:
        return self._model.moved(x, first, count)

    def transitions(self, beliefs: Gaussian, steps: int) -> tuple[Array, Array, Array]:
        A, b, Q = self._one_step(beliefs)
        if steps > 1:
            A[-1], b[-1], Q[-1] = self._as_linear(Gaussian(*(part[-1] for part in beliefs)), steps)
        return A, b, Q

    def _one_step(self, beliefs: Gaussian) -> tuple[Array, Array, Array]:
        fit = cubature.fit(self._model.move, beliefs)
        A = fit.slope
        return A, fit.centre - (A @ beliefs.mean[..., None])[..., 0], fit.rest + self._model.Q

    def _as_linear(self, belief: Gaussian, steps: int) -> tuple[Array, Array, Array]:
        """`steps` repeats of the linear fit of f near the belief. A constant state carries b."""
        A, b, Q = self._one_step(belief)
        if (Q - self._model.Q).trace() > 1e-6 * self._model.Q.trace() + 1e-20 * belief.cov.trace():
            # f is curved, so the fit says nothing of where the mean will go, and may grow where f
            # does not. Keep the mean in place, and let only the covariance spread.
            A = A / max(1.0, float(np.abs(np.linalg.eigvals(A)).max()))
            b = belief.mean - A @ belief.mean
        with_b = np.block([[A, b[:, None]], [np.zeros_like(b), 1.0]])
        A, Q = Coasting(Model.model_construct(A=with_b, Q=np.pad(Q, (0, 1)))).over(steps)
        return A[:-1, :-1], A[:-1, -1], Q[:-1, :-1]


def _capped(values: Array) -> Array:
    """Scale down what an unstable model has blown up, so that a long gap cannot overflow."""
    largest = np.abs(values).max()
    return values * (CEILING / largest) if largest > CEILING else values


@lru_cache(maxsize=256)
def _shared(matrices: Model) -> Coasting:
    return Coasting(matrices)


def coasting(model: Model) -> Coasting:
    """The tables for a model, shared with every equal one."""
    return NonlinearCoasting(model) if isinstance(model, Nonlinear) else _shared(model.matrices)
