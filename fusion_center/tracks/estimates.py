"""What a track puts out: estimates, in blocks or one at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fusion_center.estimators.evidence import Status
from protocol.columns import Column, Label, NamedColumns
from protocol.geo.angles import wrapped
from protocol.geo.frame import Frame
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
    columns: NamedColumns | None = None  # where they are named ones
    reads: tuple[int, ...] = ()  # with `columns`, the state that each component reads

    @classmethod
    def of(
        cls,
        track: str,
        model: Model,
        period: float,
        frame: Frame | None,
        columns: NamedColumns | None = None,
    ) -> "Layout":
        angles = tuple(sorted(model.angle_states))
        # A position comes whole or not at all. The other two kinds of model often get further
        # sensors that read something else, and a reader of a CSV must know its columns at once.
        several = model.m > (2 if frame else 1) or not model.linear or not model.observable
        reads = model.reads if columns else ()
        return cls(track, model.state_names, period, frame, angles, several, columns, reads)

    @property
    def north(self) -> int:
        """On a geographic track, the state that is the distance north. State 0 is the one east."""
        return self.reads[1] if len(self.reads) > 1 else len(self.states) // 2

    @property
    def parts(self) -> list[tuple[Column, slice]]:
        """Each named column and its states, of which the first is its value."""
        return self.columns.states(self.reads, len(self.states)) if self.columns else []

    @property
    def described(self) -> dict[str, Column]:
        """The named columns, by the name of the state that holds their value."""
        return {self.states[own.start]: column for column, own in self.parts}


@dataclass(frozen=True, eq=False)
class Estimate:
    """A track's state at one step. `time` is Unix time by the sensor's clock.

    On a geographic track the position is in metres on the track's map, and the rates are true east
    and north at that place.

    On a track with `several_columns`, `unread` names those that no sensor read on this step. Their
    values are only guesses, whatever the status.

    `columns` describes the named columns, by the name of their state. In `mean`, a column that is a
    state has its code; `values` gives its label.

    A live estimate has `heard`: the Unix time, by the center's clock, of the last message from any
    sensor of the track. A one-way packet that was delayed counts from when it was sent.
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
    columns: dict[str, Column] = field(default_factory=dict, repr=False)
    heard: float | None = None
    angles: tuple[int, ...] = field(default=(), repr=False)  # the states that wrap at 360

    @property
    def values(self) -> dict[str, Any]:
        """The mean of each state component, by name. A state is in its source's own type.

        It is None where nothing vouches for it, since the reading may have been another label.
        """
        values = dict(zip(self.states, self.mean.tolist(), strict=True))
        for name, column in self.columns.items():
            if column.rules.exact:
                values[name] = column.label(values[name]) if _is_read(self, name) else None
        return values

    @property
    def std(self) -> dict[str, float]:
        """The standard deviation of each state component, by name."""
        return dict(zip(self.states, np.sqrt(np.abs(self.cov.diagonal())).tolist(), strict=True))


class Block(NamedTuple):
    """Consecutive steps of one track that share a status: mean (k, n), cov (k, n, n).

    A block is always on the map's axes, and in its columns' numbers, in the center and on the
    stream. What is shown to a user comes from `for_users` and `labels`.
    """

    layout: Layout
    first: int
    epoch: float  # the time of step 0
    status: Status
    mean: Array
    cov: Array
    unread: tuple[str, ...] = ()  # as in `Estimate`
    heard: float | None = None  # as in `Estimate`

    @property
    def last(self) -> int:
        return self.first + len(self.mean) - 1

    @property
    def dead_columns(self) -> tuple[str, ...]:
        """The unread columns, unless the status already says that nothing was read."""
        return () if self.status is Status.UNKNOWN else self.unread

    def degrees(self) -> tuple[Array, Array] | None:
        """Latitude and longitude of each step, on a geographic track."""
        frame, north = self.layout.frame, self.layout.north
        return None if frame is None else frame.to_degrees(self.mean[:, 0], self.mean[:, north])

    def for_users(self) -> Gaussian:
        """The mean and cov, with a geographic track's rates in true metres east and north.

        The position stays on the map. Every other state of the east half forms a vector with its
        twin in the north half, and is turned and scaled. Angles run from 0 to below 360, and
        named columns have their values.
        """
        layout, (steps, n) = self.layout, self.mean.shape
        beliefs = Gaussian(wrapped(self.mean, layout.angles), self.cov)
        mean, cov = layout.columns.as_values(beliefs, layout.reads) if layout.columns else beliefs
        if layout.frame is None or (half := layout.north) < 2:
            return Gaussian(mean, cov)
        to_ground = layout.frame.to_ground(mean[:, 0], mean[:, half])
        T = np.tile(np.eye(n), (steps, 1, 1))
        for state in range(1, half):
            twins = np.array([state, half + state])
            T[:, twins[:, None], twins] = to_ground
        return Gaussian((T @ mean[..., None])[..., 0], T @ cov @ T.mT)

    def labels(self) -> dict[str, list[Label | None]]:
        """For each column that is a state, its label on each step, as in `Estimate.values`."""
        labels = {}
        for column, own in self.layout.parts:
            if column.rules.exact:
                name = self.layout.states[own.start]
                codes = column.values(self.mean[:, own.start]).tolist()
                by_code = {c: column.label(c) if _is_read(self, name) else None for c in set(codes)}
                labels[name] = [by_code[code] for code in codes]
        return labels

    def estimates(self) -> Iterator[Estimate]:
        track, states, period = self.layout[:3]
        degrees, unread, several = self.degrees(), self.unread, self.layout.several_columns
        columns, status, heard = self.layout.described, self.status, self.heard
        for i, (mean, cov) in enumerate(zip(*self.for_users(), strict=True)):
            step = self.first + i
            place: tuple[float | None, float | None] = (None, None)
            if degrees is not None:
                place = degrees[0].item(i), degrees[1].item(i)
            time = self.epoch + step * period
            yield Estimate(
                track,
                step,
                time,
                status,
                states,
                mean,
                cov,
                *place,
                unread,
                several,
                columns,
                heard,
                self.layout.angles,
            )


def _is_read(estimate: Estimate | Block, state: str) -> bool:
    return estimate.status is not Status.UNKNOWN and state not in estimate.unread
