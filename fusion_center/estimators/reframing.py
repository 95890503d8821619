"""Moves a geographic sensor's numbers from its own frame into its track's.

Each sensor projects about its first fix, before it has heard from any center. Both projections
are conformal, so near any point the two differ by a shift, a turn and a slight scale.
"""

from dataclasses import dataclass

import numpy as np

from protocol.geo.frame import Frame
from protocol.kalman import Gaussian
from protocol.values import Array


@dataclass(frozen=True)
class Reframing:
    sensor: Frame
    track: Frame
    north: int | None = None  # the first state of the north half, where other columns follow it

    def positions(self, points: Array) -> Array:
        """Readings (..., m) that start with east and north, in the track's frame."""
        degrees = self.sensor.to_degrees(points[..., 0], points[..., 1])
        moved = np.stack(self.track.to_metres(*degrees), axis=-1)
        return np.concatenate([moved, points[..., 2:]], axis=-1)

    def beliefs(self, beliefs: Gaussian) -> Gaussian:
        """Mean (k, n) and cov (k, n, n), for a state that starts with an east and a north half."""
        steps, n = beliefs.mean.shape
        half = self.north or n // 2
        points = beliefs.mean[:, [0, half]]
        moved, eastward = self.positions(np.stack([points, points + np.array([1.0, 0.0])]))
        cos, sin = (eastward - moved).T
        turn = np.moveaxis(np.array([[cos, -sin], [sin, cos]]), -1, 0)
        T = np.tile(np.eye(n), (steps, 1, 1))
        T[:, : 2 * half, : 2 * half] = np.kron(turn, np.eye(half))
        mean = (T @ beliefs.mean[..., None])[..., 0]
        mean[:, [0, half]] = moved
        return Gaussian(mean, T @ beliefs.cov @ T.mT)
