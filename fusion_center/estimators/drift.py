"""How far the sensor's estimate drifts from its last keyframe while it stays silent.

The drift is d = (the sensor's estimate now) - A^l (its estimate at the last event). Its
distribution does not depend on the readings, so it is simulated once and kept as a table.
"""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from protocol import gains
from protocol.gains import Stage
from protocol.kalman import root
from protocol.model import Model
from protocol.trigger import Trigger
from protocol.values import Array

FEWEST_SURVIVORS = 20
NEGLIGIBLE = 1e-6  # a survival below which the rows have converged


class Drift(NamedTuple):
    cloud: Array  # particles (N, n) of equal weight
    cov: Array  # D, given the silence so far
    chance: float  # that this step was silent, given that the earlier ones were
    zz: float  # E{z'z} on this step, given that it was silent
    fell_back: bool


def silent_step(cloud: Array, stage: Stage, trigger: Trigger, rng: np.random.Generator) -> Drift:
    """The drift after one more silent step, on which the sensor's filter reached `stage`."""
    count = len(cloud)
    nu = rng.standard_normal((count, len(stage.S))) @ root(stage.S).T
    d = cloud @ stage.model.A.T
    z = d @ stage.H.T + nu
    d += nu @ stage.K.T
    weights = trigger.phi(z)
    total = float(weights.sum())
    fell_back = total < 1e-100 or total**2 < FEWEST_SURVIVORS * float(weights @ weights)
    if fell_back:
        # Hardly a particle stays silent, so move them all there, as an ensemble filter would.
        target = rng.standard_normal(z.shape) @ root(trigger.spread).T
        gain = np.linalg.solve(z.T @ z / count + trigger.spread, z.T @ d / count)
        d += (target - z) @ gain
        return Drift(d, d.T @ d / count, total / count, float(np.trace(trigger.spread)), True)
    weights /= total
    # The trigger is even, so the drift has mean zero and its second moment is its covariance.
    cov = (d.T * weights) @ d
    edges = np.floor(np.cumsum(weights) * count + rng.random()).astype(np.intp)
    edges[-1] = count
    survivors = np.repeat(np.arange(count), np.diff(np.minimum(edges, count), prepend=0))
    zz = float((weights @ (z * z)).sum())
    return Drift(d.take(survivors, axis=0), 0.5 * (cov + cov.T), total / count, zz, False)


class DriftTable:
    """For a settled sensor, l silent steps after an event: D(l), s(l) and E{z'z}.

    s(l) is the chance that a silence lasts l steps or more. Rows are built when first asked for,
    from a fixed seed. They end where they have `converged`, or at `capacity`.

    Threads may share a table: one at a time builds, and a row counts only once it is whole.
    """

    def __init__(self, model: Model, trigger: Trigger, particles: int | None = None) -> None:
        self.stage = gains.settled(model)
        self.capacity = min(4096, 2**20 // model.n**2)
        self.survival = [1.0]
        self.zz = [0.0]
        self.fallbacks = 0
        self._fell_back = [False]
        self._trigger = trigger
        self._building = threading.Lock()
        self._rng = np.random.default_rng(0)
        self._cloud = np.zeros((particles or min(10_000, max(2_000, 40_000 // model.n)), model.n))
        self._covs = np.zeros((16, model.n, model.n))

    def __len__(self) -> int:
        return len(self.survival)

    @property
    def converged(self) -> bool:
        return self.survival[-1] < NEGLIGIBLE and len(self) > 8

    def grow(self, rows: int) -> None:
        """Build until there are `rows` rows, or the table ends."""
        while self._lacks(rows):
            with self._building:
                if self._lacks(rows):
                    self._add_row()

    def _lacks(self, rows: int) -> bool:
        return len(self) < min(rows, self.capacity) and not self.converged

    def _add_row(self) -> None:
        drift = silent_step(self._cloud, self.stage, self._trigger, self._rng)
        if len(self) == len(self._covs):
            self._covs = np.concatenate([self._covs, self._covs])
        self._covs[len(self)] = drift.cov
        self.zz.append(drift.zz)
        self.fallbacks += drift.fell_back
        self._fell_back.append(drift.fell_back)
        self.survival.append(self.survival[-1] * drift.chance)  # last, as it sets the length
        self._cloud = drift.cloud[:0].copy() if self.converged else drift.cloud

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
def _shared(matrices: Model, trigger: Trigger) -> DriftTable:
    return DriftTable(matrices, trigger)


def drift_table(model: Model, trigger: Trigger) -> DriftTable:
    """The table for a model and a trigger, shared with every equal pair."""
    return _shared(model.matrices, trigger)
