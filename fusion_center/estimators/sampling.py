"""The sampling estimator of Schmitt and Noack, section IV-B and Algorithm 1.

It draws from eq. (12), the posterior on a silent step, by rejection. It suits any trigger.
"""

import copy
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import ClassVar, Self

import numpy as np

from fusion_center.estimators.base import Estimator
from fusion_center.estimators.evidence import Evidence, Span
from fusion_center.settings import RESELECTIONS
from protocol.filters import Rows, observed, predict, residual, update
from protocol.kalman import Gaussian, root, scaled_inverse
from protocol.model import Model
from protocol.values import Array

PARTICLES = 1000  # N
MAX_ROUNDS = 50


class Sampling(Estimator):
    """Particles carry the silent steps, and Kalman steps take the events.

    A particle is a column, as NumPy is several times faster along long rows.
    """

    name = "sampling"
    stride = 4
    reselections: ClassVar[int] = RESELECTIONS

    def __init__(
        self, model: Model, belief: Gaussian, rng: np.random.Generator, particles: int = PARTICLES
    ) -> None:
        super().__init__(model, belief, rng)
        self.count = particles
        self._particles: Array | None = None  # (n, N), kept from one silent step to the next

    def step(self, evidence: Sequence[Evidence]) -> Gaussian:
        silences = [item for item in evidence if not item.event]
        particles, self._particles = self._particles, None
        if silences:
            seen = observed(self.model, [item.H for item in silences], self.belief.mean)
        if silences and len(silences) == len(evidence):
            if particles is None:
                particles = self._draw(self.belief.mean[:, None], root(self.belief.cov))
            model = self.model
            centres = model.A @ particles if model.linear else model.move(particles.T).T
            accepted = self._reject(centres, _root(self.model.Q), silences)
            if accepted is not None and len(seen) == self.model.n:
                return self._selected(accepted)
            belief = predict(self.belief, self.model)
        else:
            belief = predict(self.belief, self.model)
            for event, y, H, R, _ in evidence:
                belief = update(belief, y, H, R) if event else belief
            if not silences:
                return belief
            accepted = self._reject(belief.mean[:, None], root(belief.cov), silences)
        if accepted is None:
            return self._fall_back(belief, silences)
        if len(seen) == self.model.n:
            return self._selected(accepted)
        # The silence says nothing of some directions. Selecting the widest particles would widen
        # those a little on every step, without end, so they follow from the prediction instead.
        selection = widest_selection(seen @ accepted, self.count, self.rng, self.reselections)
        return _given_moments(belief, seen, sample_moments(selection))

    def _selected(self, accepted: Array) -> Gaussian:
        self._particles = widest_selection(accepted, self.count, self.rng, self.reselections)
        return sample_moments(self._particles)

    def _draw(self, centres: Array, L: Array) -> Array:
        draws = L @ self.rng.standard_normal((len(L), self.count))
        draws += centres
        return draws

    def _reject(self, centres: Array, L: Array, silences: list[Evidence]) -> Array | None:
        """At least N draws whose simulated readings would have kept every sensor silent.

        This is the while loop of Algorithm 1, with the noise of eq. (1) and (2), and the test of
        eq. (4).
        """
        accepted: list[Array] = []
        total = 0
        for rounds in range(1, MAX_ROUNDS + 1):
            x = self._draw(centres, L)
            fired = np.zeros(self.count, dtype=bool)
            for _, c, H, R, trigger in silences:
                assert trigger is not None
                z = self._draw(_errors(H, x, c), _root(R))
                fired |= trigger.fires(z.T, self.rng)
            accepted.append(x.compress(~fired, axis=1))
            total += accepted[-1].shape[1]
            if total >= self.count:
                return np.concatenate(accepted, axis=1)
            if 2 * (total + 5) * MAX_ROUNDS < rounds * self.count:
                break  # at twice this pace it would still fall short
        return None

    def _fall_back(self, belief: Gaussian, silences: list[Evidence]) -> Gaussian:
        self.fallbacks += 1
        for _, c, H, R, trigger in silences:
            assert trigger is not None
            belief = update(belief, c, H, R + trigger.spread)
        return belief

    def coast(self, spans: Sequence[Span], steps: int) -> None:
        self._particles = None
        super().coast(spans, steps)

    def fork(self) -> Self:
        twin = copy.copy(self)
        twin.rng = copy.deepcopy(self.rng)
        return twin


@cache
def sampling_with(reselections: int) -> type[Sampling]:
    """`Sampling` with this M. It is a class, as a track makes its estimators from their class."""
    if reselections == Sampling.reselections:
        return Sampling
    return type(Sampling.__name__, (Sampling,), {"reselections": reselections})


def widest_selection(
    accepted: Array, count: int, rng: np.random.Generator, reselections: int = RESELECTIONS
) -> Array:
    """Of 1 + M random selections of `count` particles, the one whose covariance has most trace."""
    size = accepted.shape[1]
    if size == count:
        return accepted
    # Each selection takes the particles that drew the lowest random keys.
    raw = rng.bit_generator.random_raw((1 + reselections, (size + 1) // 2))
    keys = raw.view(np.uint32)[:, :size]
    chosen = keys <= np.partition(keys, count - 1)[:, count - 1, None]
    weights, centred = chosen.astype(np.float64), accepted - accepted[:, :1]
    squares = weights @ np.einsum("ij,ij->j", centred, centred)
    traces = squares - ((weights @ centred.T) ** 2).sum(axis=1) / count
    return accepted.compress(chosen[traces.argmax()], axis=1)[:, :count]


def sample_moments(particles: Array) -> Gaussian:
    """The last two lines of Algorithm 1."""
    count = particles.shape[1]
    mean = particles.sum(axis=1) / count
    centred = particles - mean[:, None]
    return Gaussian(mean, np.einsum("ik,jk->ij", centred, centred) / (count - 1))


def _errors(H: Rows, particles: Array, c: Array) -> Array:
    """Each particle's reading less the reference: (m, N)."""
    if isinstance(H, np.ndarray):
        return H @ particles - c[:, None]
    return -residual(c, H, particles.T).T


def _given_moments(belief: Gaussian, T: Array, moments: Gaussian) -> Gaussian:
    """The belief in which T x has these moments, and the rest depends on T x as it did before."""
    mean, P = belief
    G = P @ T.T @ scaled_inverse(T @ P @ T.T)
    rest = np.eye(len(P)) - G @ T
    return Gaussian(mean + G @ (moments.mean - T @ mean), rest @ P @ rest.T + G @ moments.cov @ G.T)


def _root(cov: Array) -> Array:
    return _cached_root(cov.tobytes(), len(cov))


@lru_cache(maxsize=1024)
def _cached_root(cov: bytes, size: int) -> Array:
    return root(np.frombuffer(cov).reshape(size, size))
