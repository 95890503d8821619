"""What a track puts out: estimates, in blocks or one at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion_center.estimators.evidence import Status
from protocol.angles import wrapped
from protocol.frame import Frame
from protocol.kalman import Gaussian
from protocol.model import Model
from protocol.values import Array


class Layout(NamedTuple):
    """How to read a track's numbers."""

    track: str
    states: tuple[str, ...]
    period: float
    frame: Frame | None
    angles: tuple[int, ...] = ()  # the states that are in degrees, and wrap
    several_columns: bool = False  # whether a step can have a reading of some, and not of others

    @classmethod
    def of(cls, track: str, model: Model, period: float, frame: Frame | None) -> "Layout":
        angles = tuple(sorted(model.angle_states))
        several = model.m > 1 and frame is None  # a position comes whole, or not at all
        return cls(track, model.state_names, period, frame, angles, several)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A track's state at one step. `time` is Unix time by the sensor's clock.

    On a geographic track the position is in metres on the track's map, and the rates are true east
    and north at that place.

    On a track with `several_columns`, `unread` names those that no sensor read on this step. Their
    values are only guesses, whatever the status.
    """

    track: str
    step: int
    time: float
    status: Status
    states: tuple[str, ...]
    mean: Array
    cov: Array
    latitude: float | None = None
    longitude: float | None = None
    unread: tuple[str, ...] = ()
    several_columns: bool = False

    @property
    def values(self) -> dict[str, float]:
        """The mean of each state component, by name."""
        return dict(zip(self.states, self.mean.tolist(), strict=True))

    @property
    def std(self) -> dict[str, float]:
        """The standard deviation of each state component, by name."""
        return dict(zip(self.states, np.sqrt(np.abs(self.cov.diagonal())).tolist(), strict=True))


class Block(NamedTuple):
    """Consecutive steps of one track that share a status: mean (k, n), cov (k, n, n).

    A block is always on the map's axes, in the center and on the stream. What is shown to a user
    comes from `for_users`.
    """

    layout: Layout
    first: int
    epoch: float  # the time of step 0
    status: Status
    mean: Array
    cov: Array
    unread: tuple[str, ...] = ()  # as in `Estimate`

    @property
    def last(self) -> int:
        return self.first + len(self.mean) - 1

    @property
    def dead_columns(self) -> tuple[str, ...]:
        """The unread columns, unless the status already says that nothing was read."""
        return () if self.status is Status.UNKNOWN else self.unread

    def degrees(self) -> tuple[Array, Array] | None:
        """Latitude and longitude of each step, on a geographic track."""
        frame, north = self.layout.frame, self.mean.shape[1] // 2
        return None if frame is None else frame.to_degrees(self.mean[:, 0], self.mean[:, north])

    def for_users(self) -> Gaussian:
        """The mean and cov, with a geographic track's rates in true metres east and north.

        The position stays on the map. Every other state of the east half forms a vector with its
        twin in the north half, and is turned and scaled. Angles run from 0 to below 360.
        """
        frame, (steps, n) = self.layout.frame, self.mean.shape
        half = n // 2
        if frame is None or half < 2:
            return Gaussian(wrapped(self.mean, self.layout.angles), self.cov)
        to_ground = frame.to_ground(self.mean[:, 0], self.mean[:, half])
        T = np.tile(np.eye(n), (steps, 1, 1))
        for state in range(1, half):
            twins = np.array([state, half + state])
            T[:, twins[:, None], twins] = to_ground
        return Gaussian((T @ self.mean[..., None])[..., 0], T @ self.cov @ T.mT)

    def estimates(self) -> Iterator[Estimate]:
        track, states, period = self.layout[:3]
        degrees, unread, several = self.degrees(), self.unread, self.layout.several_columns
        for i, (mean, cov) in enumerate(zip(*self.for_users(), strict=True)):
            step = self.first + i
            place: tuple[float | None, float | None] = (None, None)
            if degrees is not None:
                place = degrees[0].item(i), degrees[1].item(i)
            time = self.epoch + step * period
            yield Estimate(
                track, step, time, self.status, states, mean, cov, *place, unread, several
            )
