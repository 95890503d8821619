"""How far the sensor's estimate drifts from its last keyframe while it stays silent.

The drift is d = (the sensor's estimate now) - A^l (its estimate at the last event). Its
distribution does not depend on the readings, so it is simulated once and kept as a table.
"""

import itertools
import json
import threading
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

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
LENGTHS = (32, 128)  # of a shared table that keeps no particles
LIGHT = 40_000  # numbers in a cloud with which such a table is quickly built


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
    return np.block([[A, stage.K @ L], [stage.H @ A, L]])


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


def _shared_normals(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    """`rng.standard_normal(shape)`, remembered: every table starts from the same seed."""
    normals, rng.bit_generator.state = _drawn(json.dumps(rng.bit_generator.state), shape)
    return normals


@lru_cache(maxsize=4 * LENGTHS[0])
def _drawn(state: str, shape: tuple[int, int]) -> tuple[Array, Any]:
    rng = np.random.default_rng(0)
    rng.bit_generator.state = json.loads(state)
    return np.asfortranarray(rng.standard_normal(shape)), rng.bit_generator.state


class DriftTable:
    """For a settled sensor, l silent steps after an event: D(l), s(l) and E{z'z}.

    s(l) is the chance that a silence lasts l steps or more. Rows are built when first asked for,
    from a fixed seed. They end where they have `converged`, or at `capacity`.

    The particles take fifty times the memory of the rows. So unless `particles` is given, a table
    is built to one of `LENGTHS` at once and drops them, and starts again from the seed to grow.

    Threads may share a table: one at a time builds, and a row counts only once it is whole.
    `start` is D(0), where a keyframe is not exactly the sensor's estimate.
    """

    def __init__(
        self,
        model: Model,
        trigger: Trigger,
        particles: int | None = None,
        start: Array | None = None,
    ) -> None:
        self.stage = gains.settled(model)
        self.capacity = min(4096, 2**20 // model.n**2)
        self.survival = [1.0]
        self.zz = [0.0]
        self.fallbacks = 0
        self._fell_back = [False]
        self._trigger = trigger
        self._building = threading.Lock()
        self._particles = particles or min(10_000, max(2_000, LIGHT // model.n))
        self._frugal = particles is None and self._particles * model.n <= LIGHT
        self._drifts: Iterator[Drift] | None = None  # those of the rows to come
        self._covs = np.zeros((LENGTHS[0], model.n, model.n))
        if start is not None:
            self._covs[0] = start

    def __len__(self) -> int:
        return len(self.survival)

    @property
    def converged(self) -> bool:
        return self.survival[-1] < NEGLIGIBLE and len(self) > 8

    def grow(self, rows: int) -> None:
        """Build until there are `rows` rows, or the table ends."""
        if not self._lacks(rows):
            return
        length = next((length for length in LENGTHS if self._frugal and rows <= length), None)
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
        for row in itertools.count(1):
            shared = self._frugal and row < LENGTHS[0]
            normals = _shared_normals(rng, (len(cloud), m)) if shared else None
            drift = silent_step(cloud, self.stage, self._trigger, rng, normals)
            cloud = drift.cloud
            yield drift

    def _add_row(self, drift: Drift) -> None:
        if len(self) == len(self._covs):
            self._covs = np.concatenate([self._covs, self._covs])
        self._covs[len(self)] = drift.cov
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
def _shared(matrices: Model, trigger: Trigger, start: bytes | None) -> DriftTable:
    cov = None if start is None else np.frombuffer(start).reshape(matrices.n, matrices.n)
    return DriftTable(matrices, trigger, start=cov)


def drift_table(model: Model, trigger: Trigger, start: Array | None = None) -> DriftTable:
    """The table for a model and a trigger, shared with every equal pair."""
    known = None if start is None or not start.any() else start.tobytes()
    return _shared(model.matrices, trigger, known)
