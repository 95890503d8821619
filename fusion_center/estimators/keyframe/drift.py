"""How far the sensor's estimate drifts from its last keyframe while it stays silent.

The drift is d = (the sensor's estimate now) - A^l (its estimate at the last event). Its
distribution does not depend on the readings, so it is simulated once and kept as a table.
"""

import itertools
import threading
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol import gains
from protocol.gains import Stage
from protocol.kalman import root
from protocol.model import Model
from protocol.trigger import Trigger
from protocol.values import Array

FEWEST_SURVIVORS = 20
NEGLIGIBLE = 1e-6  # a survival below which the rows have converged
LENGTHS = (32, 128)  # the rows to which a table is built in one go, before it drops its particles
NUMBERS = 40_000  # particles times states, up to which building a table again is cheap
LIGHT_PARTICLES, LIGHT_READINGS = 1500, 8  # a light table's particles, and its most readings


class Drift(NamedTuple):
    cloud: Array  # particles (N, n) of equal weight
    cov: Array  # D, given the silence so far
    chance: float  # that this step was silent, given that the earlier ones were
    zz: float  # E{z'z} on this step, given that it was silent
    fell_back: bool


def silent_step(
    cloud: Array,
    stage: Stage,
    trigger: Trigger,
    rng: np.random.Generator,
    normals: Array | None = None,
) -> Drift:
    """The drift after one more silent step, on which the sensor's filter reached `stage`.

    `normals` (N, m) drive the innovations, and are drawn from `rng` unless given.
    """
    count, n = cloud.shape
    if normals is None:
        normals = rng.standard_normal((count, len(stage.S)))
    # From here on a particle is a column, as NumPy is quick along long rows.
    moved = _transition(stage) @ np.concatenate([cloud.T, normals.T])
    d, z = moved[:n], moved[n:]
    weights = trigger.phi(z.T)
    total = float(weights.sum())
    if total < 1e-100 or total**2 < FEWEST_SURVIVORS * float(weights @ weights):
        # Hardly a particle stays silent, so move them all there, as an ensemble filter would.
        target = root(trigger.spread) @ rng.standard_normal(normals.shape).T
        gain = np.linalg.solve(z @ z.T / count + trigger.spread, z @ d.T / count)
        d = d + gain.T @ (target - z)
        return Drift(d.T, d @ d.T / count, total / count, float(np.trace(trigger.spread)), True)
    # The trigger is even, so the drift has mean zero and its second moment is its covariance.
    weighted = moved * weights
    cov = np.vecdot(weighted[:n, None], d) / total
    zz = float(np.vdot(weighted[n:], z)) / total
    chosen = _resampled(weights, rng.random(), hard=trigger.deterministic)
    return Drift(d.take(chosen, axis=1).T, 0.5 * (cov + cov.T), total / count, zz, False)


@lru_cache(maxsize=16)
def _transition(stage: Stage) -> Array:
    """From the old drift and the normals to the new d = A d + K ν and z = H A d + ν."""
    A, L = stage.model.A, root(stage.S)
    return np.vstack([np.hstack([A, stage.K @ L]), np.hstack([stage.H @ A, L])])


def _resampled(weights: Array, offset: float, *, hard: bool) -> NDArray[np.intp]:
    """Systematic resampling: the particles at evenly spaced points of the summed weights."""
    count = len(weights)
    if hard:  # every weight is 0 or 1, so the points fall evenly among the survivors
        survivors = np.flatnonzero(weights > 0)
        points = (np.arange(1.0, count + 1) - offset) * (len(survivors) / count)
        return survivors.take(points.astype(np.intp), mode="clip")
    summed = np.cumsum(weights)
    ends = (summed[:-1] * (count / summed[-1]) + offset).astype(np.intp)
    return np.cumsum(np.bincount(ends, minlength=count)[:count])


def _light_step(
    cloud: Array, stage: Stage, trigger: Trigger, rng: np.random.Generator, normals: Array | None
) -> Drift:
    """`silent_step` for a hard trigger, in less time: only the particles that fire are replaced."""
    count, n = cloud.shape
    if normals is None:
        normals = rng.standard_normal((count, len(stage.S)))
    moved = _transition(stage) @ np.concatenate([cloud.T, normals.T])
    d, z = moved[:n], moved[n:]
    fired = trigger.fires(z.T, rng)
    lost, survivors = fired.nonzero()[0], (~fired).nonzero()[0]
    if len(survivors) < FEWEST_SURVIVORS:
        return silent_step(cloud, stage, trigger, rng, normals)
    first = int(rng.random() * len(survivors))
    stand_ins = survivors.take(np.arange(first, first + len(lost)), mode="wrap")
    moved[:, lost] = moved.take(stand_ins, axis=1)
    cov, zz = np.vecdot(d[:, None], d) / count, float(np.vdot(z, z)) / count
    return Drift(d.T, cov, len(survivors) / count, zz, False)


@lru_cache(maxsize=16)
def _opening_normals(particles: int, m: int) -> Array:
    """The normals of every light table's first rows: (rows, particles, m).

    Their second moments over the particles are made exact, within each row and between rows. That
    takes most of the noise out of the first rows, which are the ones used most.
    """
    rows = LENGTHS[0] - 1
    normals = np.random.default_rng(1).standard_normal((rows * m, particles))
    exact: Array = np.linalg.solve(np.linalg.cholesky(normals @ normals.T / particles), normals)
    return exact.reshape(rows, m, particles).mT


class DriftTable:
    """For a settled sensor, l silent steps after an event: D(l), s(l) and E{z'z}.

    s(l) is the chance that a silence lasts l steps or more. Rows are built when first asked for,
    from a fixed seed. They end where they have `converged`, or at `capacity`.

    The particles take many times the memory of the rows. So unless `particles` is given, a table
    is built to one of `LENGTHS` at once and drops them, and starts again from the seed to grow.

    Threads may share a table: one at a time builds, and a row counts only once it is whole.
    `start` is D(0), where a keyframe is not exactly the sensor's estimate.

    Under a hard trigger, a `light` table takes a quarter of the time for twice the noise.
    """

    def __init__(
        self,
        model: Model,
        trigger: Trigger,
        particles: int | None = None,
        start: Array | None = None,
        *,
        light: bool = False,
    ) -> None:
        self.stage = gains.settled(model)
        self.capacity = min(4096, 2**20 // model.n**2)
        self.survival = [1.0]
        self.zz = [0.0]
        self.fallbacks = 0
        self._fell_back = [False]
        self._trigger = trigger
        self._building = threading.Lock()
        self._light = light and trigger.deterministic and model.m <= LIGHT_READINGS
        usual = LIGHT_PARTICLES if self._light else min(10_000, max(2_000, NUMBERS // model.n))
        self._particles = particles or usual
        self._drops_particles = particles is None and self._particles * model.n <= NUMBERS
        self._drifts: Iterator[Drift] | None = None  # those of the rows to come
        self._covs = np.zeros((LENGTHS[0], model.n, model.n))
        if start is not None:
            self._covs[0] = start

    def __len__(self) -> int:
        return len(self.survival)

    @property
    def converged(self) -> bool:
        return self.survival[-1] < NEGLIGIBLE and len(self.survival) > 8

    def grow(self, rows: int) -> None:
        """Build until there are `rows` rows, or the table ends."""
        if not self._lacks(rows):
            return
        length = next(
            (length for length in LENGTHS if self._drops_particles and rows <= length), None
        )
        with self._building:
            drifts = self._drifts or itertools.islice(self._simulate(), len(self) - 1, None)
            self._drifts = None  # should this be interrupted, the next call starts again
            while self._lacks(length or rows):
                self._add_row(next(drifts))
            if length is None and not self.converged:
                self._drifts = drifts

    def covers(self, rows: int) -> bool:
        """Whether it can give that many rows. It grows to them."""
        if rows <= len(self.survival):
            return True
        self.grow(rows)
        return rows <= len(self.survival) or self.converged

    def _lacks(self, rows: int) -> bool:
        built = len(self.survival)
        return built < rows and built < self.capacity and not self.converged

    def _simulate(self) -> Iterator[Drift]:
        """The drift of rows 1, 2, ..."""
        rng, (m, n) = np.random.default_rng(0), self.stage.H.shape
        cloud = np.zeros((self._particles, n))
        if self._covs[0].any():
            cloud = rng.standard_normal(cloud.shape) @ root(self._covs[0]).T
        opening = _opening_normals(len(cloud), m) if self._light else ()
        step = _light_step if self._light else silent_step
        for normals in itertools.chain(opening, itertools.repeat(None)):
            drift = step(cloud, self.stage, self._trigger, rng, normals)
            cloud = drift.cloud
            yield drift

    def _add_row(self, drift: Drift) -> None:
        row = len(self.survival)
        if row == len(self._covs):
            self._covs = np.concatenate([self._covs, self._covs])
        self._covs[row] = drift.cov
        self.zz.append(drift.zz)
        self.fallbacks += drift.fell_back
        self._fell_back.append(drift.fell_back)
        self.survival.append(self.survival[-1] * drift.chance)  # last, as it sets the length

    def fallbacks_in(self, first: int, count: int) -> int:
        """How many of those rows are approximations."""
        return sum(self._fell_back[min(row, len(self) - 1)] for row in range(first, first + count))

    def covs(self, first: int, count: int) -> Array:
        """D(l) for `count` values of l from `first` on. Past the table's end, its last row."""
        end = first + count
        if end > len(self.survival):
            self.grow(end)
            return self._covs[np.minimum(np.arange(first, end), len(self) - 1)]
        return self._covs[first:end]


@lru_cache(maxsize=256)
def _shared(matrices: Model, trigger: Trigger, start: bytes | None, light: bool) -> DriftTable:
    cov = None if start is None else np.frombuffer(start).reshape(matrices.n, matrices.n)
    return DriftTable(matrices, trigger, start=cov, light=light)


def drift_table(
    model: Model, trigger: Trigger, start: Array | None = None, *, light: bool = True
) -> DriftTable:
    """The table for a model and a trigger, shared with every equal pair."""
    known = None if start is None or not start.any() else start.tobytes()
    return _shared(model.matrices, trigger, known, light and trigger.deterministic)
