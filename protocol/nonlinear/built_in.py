"""The built-in nonlinear models: a target in the plane, read from stations at known places."""

from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field

from protocol.errors import InputError
from protocol.model import Model, constant_velocity
from protocol.nonlinear.base import Nonlinear
from protocol.values import Array, Matrix, shape_of

USUAL_TURN_NOISE = 0.003
STATES = ("x", "vx", "y", "vy", "turn_rate")

_Density = Annotated[float, Field(strict=True, ge=0, le=1e12)]
_Positive = Annotated[float, Field(strict=True, ge=1e-12, le=1e12)]
_Deviations = Annotated[
    tuple[_Positive, ...], BeforeValidator(lambda v: (v,) if isinstance(v, int | float) else v)
]


class StationModel(Nonlinear):
    """The states are x, vx, y and vy. The motion "turn" adds the turn rate, in radians a second.

    A bearing is in degrees. It and the turn rate count anticlockwise, and a bearing of 0 is along
    the x axis. `q` is as in `constant_velocity`, and `turn_noise` is the deviation of the turn
    rate's change in one second. `noise` holds the readings' deviations.
    """

    motion: Literal["constant-velocity", "turn"]
    q: _Density = 1.0
    turn_noise: _Density | None = None
    sensing: Literal["ranges", "range-bearing"]
    stations: Matrix
    noise: _Deviations
    period: _Positive | None = None  # seconds a step; `at` fills it in from the source's

    if not TYPE_CHECKING:  # these follow from the fields above
        Q: ClassVar[Any] = property(lambda self: self._Q)
        R: ClassVar[Any] = property(lambda self: self._R)
        angles: ClassVar[Any] = property(lambda self: self._angles)

    def _check_sizes(self) -> None:
        if self.stations.shape[1] != 2:
            raise ValueError(f".stations is {shape_of(self.stations)}: give [x, y] for each")
        if self._has_bearing and len(self.stations) > 1:
            raise ValueError(
                f".stations lists {len(self.stations)}, but range-bearing reads from one: give "
                "each station a sensor of its own, on one --track"
            )
        if len(self.noise) not in (1, self.m):
            raise ValueError(f".noise must list one deviation, or {self.m}: one for each reading")
        if self.turn_noise is not None and not self._turning:
            raise ValueError('.turn_noise needs motion = "turn"')
        states = f"the states {', '.join(STATES[: self.n])}"
        self._check_shapes({"x0": (self.n,), "P0": (self.n, self.n)}, states)

    def at(self, period: float) -> Self:
        if self.period is not None and abs(self.period - period) > 1e-9 * period:
            raise InputError(f"model.period is {self.period:g} s, but a step is {period:g} s")
        return self if self.period is not None else self.replace(period=period)

    def replace(self, **changes: Any) -> Self:
        if tuple(changes.get("angles", ())) == self.angles:
            del changes["angles"]  # --angle may name the bearing, which is one already
        return super().replace(**changes)

    def move(self, x: Array) -> Array:
        return self._after(x, self._seconds)

    def moved(self, x: Array, first: int, count: int) -> Array:
        seconds: Array = self._seconds * np.arange(first, first + count, dtype=np.float64)
        return self._after(np.tile(x, (count, 1)), seconds)

    def _after(self, state: Array, seconds: Array | float) -> Array:
        vx, vy, moved = state[..., 1], state[..., 3], state.copy()
        if not self._turning:
            moved[..., 0] += seconds * vx
            moved[..., 2] += seconds * vy
            return moved
        # Along an arc: the chord has the direction of the velocity halfway. `sinc` allows ω = 0.
        half = 0.5 * seconds * state[..., 4]
        half_turn = np.exp(1j * half)
        halfway = (vx + 1j * vy) * half_turn
        chord, velocity = halfway * (seconds * np.sinc(half / np.pi)), halfway * half_turn
        moved[..., 0] += chord.real
        moved[..., 2] += chord.imag
        moved[..., 1], moved[..., 3] = velocity.real, velocity.imag
        return moved

    def read(self, x: Array) -> Array:
        dx, dy = x[..., 0:1] - self.stations[:, 0], x[..., 2:3] - self.stations[:, 1]
        ranges: Array = np.sqrt(dx * dx + dy * dy)
        if not self._has_bearing:
            return ranges
        return np.concatenate([ranges, np.degrees(np.arctan2(dy, dx))], axis=-1)

    def state_reading(self, y: Array) -> Array:
        if self._has_bearing and not np.isnan(y).any():
            state, direction = np.zeros(self.n), np.radians(y[1])
            state[0:3:2] = self.stations[0] + y[0] * np.array(
                [np.cos(direction), np.sin(direction)]
            )
            return state
        among_stations = np.zeros(self.n)
        among_stations[0:3:2] = self.stations.mean(axis=0)
        fitted = Nonlinear.state_reading(self.replace(x0=among_stations), y)
        return np.where(np.isin(range(self.n), (0, 2)), fitted, 0.0)

    @property
    def tangents(self) -> tuple[Model, ...]:
        """A bearing fixes a target more closely near its station, so one tangent lies there."""
        usual = super().tangents
        if not self._has_bearing:
            return usual
        return *usual, *(model.replace(H=model.H * [[1], [16]]) for model in usual)

    @cached_property
    def observable(self) -> bool:
        return self._has_bearing or len(np.unique(self.stations, axis=0)) > 1

    @cached_property
    def n(self) -> int:
        return 5 if self._turning else 4

    @cached_property
    def m(self) -> int:
        return 2 if self._has_bearing else len(self.stations)

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        return self.states or STATES[: self.n]

    @cached_property
    def reading_names(self) -> tuple[str, ...]:
        ranges = tuple(f"range{i + 1}" for i in range(self.m))
        return self.readings or (("range", "bearing") if self._has_bearing else ranges)

    @cached_property
    def prior_cov(self) -> Array:
        """By default the turn rate has a deviation of 0.1 rad/s, and the other states of 1."""
        return np.diag([1.0, 1.0, 1.0, 1.0, 0.01][: self.n]) if self.P0 is None else self.P0

    @property
    def _turning(self) -> bool:
        return self.motion == "turn"

    @property
    def _has_bearing(self) -> bool:
        return self.sensing == "range-bearing"

    @property
    def _seconds(self) -> float:
        return self.period or 1.0

    @cached_property
    def _Q(self) -> Array:
        turn_noise = USUAL_TURN_NOISE if self.turn_noise is None else self.turn_noise
        Q = np.eye(self.n) * turn_noise**2 * self._seconds
        Q[:4, :4] = constant_velocity(self._seconds, self.q).Q
        return Q

    @cached_property
    def _R(self) -> Array:
        return np.diag(np.ones(self.m) * np.square(self.noise))

    @cached_property
    def _angles(self) -> tuple[str, ...] | None:
        return self.reading_names[1:] if self._has_bearing else None
