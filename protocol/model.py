"""The linear Gaussian model: x' = A x + w, y = H x + v, with w ~ N(0, Q) and v ~ N(0, R).

These are eq. (1) and (2) of Schmitt and Noack. `protocol.nonlinear` has the other implementations
of this interface.
"""

import operator
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from protocol.limits import MAX_READINGS
from protocol.observability import observed_rows
from protocol.values import Array, Definite, Frozen, Matrix, Name, Semidefinite, Vector, shape_of

PAPER_PERIOD = 0.3


class Model(Frozen):
    """A model of n states and m readings.

    N(x0, P0) is the belief one step before step 0, and defaults to N(0, I). `angles` names the
    readings that are in degrees, and wrap.
    """

    linear: ClassVar[bool] = True

    A: Matrix
    Q: Semidefinite
    H: Matrix
    R: Definite
    states: tuple[Name, ...] = ()
    readings: tuple[Name, ...] = ()
    x0: Vector | None = None
    P0: Definite | None = None
    # None, not empty, so that a hello leaves it out: a center that does not know it refuses it.
    angles: Annotated[tuple[Name, ...] | None, AfterValidator(lambda names: names or None)] = None

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        self._check_sizes()
        if self.m > MAX_READINGS:
            subject = ".H has {} rows" if self.linear else "has {} readings"
            raise ValueError(f"{subject.format(self.m)}; the limit is {MAX_READINGS} readings")
        for field, count in (("states", self.n), ("readings", self.m)):
            names = getattr(self, field)
            if names and not len(names) == len(set(names)) == count:
                raise ValueError(f".{field} must list {count} different names")
        for name in self.angles or ():
            if name not in self.reading_names:
                raise ValueError(f".angles has {name!r}, which is not one of the readings")
            self._check_angle(name)
        return self

    def _check_sizes(self) -> None:
        n, m = self.n, self.m
        wanted = {"A": (n, n), "Q": (n, n), "H": (m, n), "R": (m, m), "x0": (n,), "P0": (n, n)}
        self._check_shapes(wanted, f"{n} states (the rows of A) and {m} readings (the rows of H)")

    def _check_shapes(self, wanted: Mapping[str, tuple[int, ...]], reason: str) -> None:
        for field, shape in wanted.items():
            value = getattr(self, field)
            if value is not None and value.shape != shape:
                size = " x ".join(map(str, shape))
                raise ValueError(f".{field} is {shape_of(value)}, but {reason} need {size}")

    def _check_angle(self, name: str) -> None:
        """A whole turn added to an angle's state must change that reading, and nothing else."""
        row = self.reading_names.index(name)
        state = int(self.H[row].argmax())
        alone = np.array_equal(self.H[:, state], np.eye(self.m)[row])
        unit = np.eye(self.n)[state]
        if not (
            alone and np.array_equal(self.H[row], unit) and np.array_equal(self.A[:, state], unit)
        ):
            raise ValueError(
                f".angles has {name!r}, which needs a state of its own: a lone 1 in its row and "
                "column of H, and in that state's column of A"
            )

    def move(self, x: Array) -> Array:
        """The states x (..., n) one step later, without the noise of eq. (1)."""
        moved: Array = x.dot(self._At)
        return moved

    def read(self, x: Array) -> Array:
        """The readings (..., m) of the states x (..., n), without the noise of eq. (2)."""
        readings: Array = x.dot(self._Ht)
        return readings

    def reading_jacobian(self, x: Array) -> Array:
        """How the readings change with the state, near x (..., n)."""
        return self.H

    # Readings less references. A linear model's angles count on past a turn, so none wraps.
    difference: ClassVar[Callable[..., Array]] = staticmethod(operator.sub)

    def state_reading(self, y: Array) -> Array:
        """A state whose reading is as near to y (m,) as can be. NaN marks a missing component."""
        present = ~np.isnan(y)
        return np.asarray(np.linalg.lstsq(self.H[present], y[present])[0], dtype=np.float64)

    def at(self, period: float) -> Self:
        """The model for steps of `period` seconds. Matrices already stand for one step."""
        return self

    @property
    def tangents(self) -> tuple["Model", ...]:
        """Linear models that are like this one near its prior, for choosing how finely to round."""
        return (self,)

    @cached_property
    def _At(self) -> Array:
        return self.A.T.copy()

    @cached_property
    def _Ht(self) -> Array:
        return self.H.T.copy()

    @cached_property
    def angle_rows(self) -> tuple[int, ...]:
        """The components of a reading that are angles."""
        return tuple(i for i, name in enumerate(self.reading_names) if name in (self.angles or ()))

    @cached_property
    def angle_states(self) -> tuple[int, ...]:
        """The state that each of `angle_rows` reads."""
        return tuple(self.reads[row] for row in self.angle_rows)

    @cached_property
    def n(self) -> int:
        return len(self.A)

    @cached_property
    def m(self) -> int:
        return len(self.H)

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        return self.states or tuple(f"x{i + 1}" for i in range(self.n))

    @cached_property
    def reading_names(self) -> tuple[str, ...]:
        return self.readings or tuple(f"y{i + 1}" for i in range(self.m))

    @cached_property
    def prior_mean(self) -> Array:
        return np.zeros(self.n) if self.x0 is None else self.x0

    @cached_property
    def prior_cov(self) -> Array:
        return np.eye(self.n) if self.P0 is None else self.P0

    @cached_property
    def everything(self) -> int:
        """The `present` mask of a full reading. Bit i of a mask stands for component i."""
        return (1 << self.m) - 1

    @cached_property
    def read_states(self) -> int:
        """The mask of the states that a full reading reads. Bit i stands for state i."""
        return self.states_read_by(self.everything)

    def states_read_by(self, present: int) -> int:
        """As `read_states`, for the `present` components."""
        read = self.H[components(present)].any(axis=0)
        return sum(1 << state for state in np.flatnonzero(read).tolist())

    @cached_property
    def matrices(self) -> "Model":
        """A, Q, H and R alone: the key under which equal sensors share tables."""
        return Model.model_construct(A=self.A, Q=self.Q, H=self.H, R=self.R)

    @property
    def essence(self) -> "Model":
        """The released name of `matrices`."""
        return self.matrices

    @cached_property
    def reads(self) -> tuple[int, ...]:
        """For each component of a reading, the state that it depends on most."""
        return tuple(self.H.argmax(axis=1).tolist())

    @cached_property
    def north(self) -> int:
        """Where the model `starts_with_position`, the first state of the north half."""
        return self.reads[1]

    @cached_property
    def starts_with_position(self) -> bool:
        """Whether the first two readings are east and north, the first states of two equal halves.

        Any other readings have states of their own, which come after those.
        """
        if self.m < 2 or not 0 < 2 * self.north <= self.n or {0, 1} & set(self.angle_rows):
            return False
        end = 2 * self.north
        apart = not (self.H[2:, :end].any() or self.A[:end, end:].any() or self.A[end:, :end].any())
        read = np.array_equal(self.H[:2], np.eye(self.n)[[0, self.north]])
        return apart and read and end == (*self.reads, self.n)[2]

    @cached_property
    def planar(self) -> bool:
        """Whether it reads a position, and nothing else."""
        return self.m == 2 and self.starts_with_position

    @cached_property
    def observable(self) -> bool:
        """Whether the readings, over time, pin down the whole state."""
        return len(observed_rows(self.A, self.H)) == self.n

    @cached_property
    def readings_independent(self) -> bool:
        """Whether some state fits any reading."""
        return len(observed_rows(np.zeros_like(self.A), self.H)) == self.m


def components(present: int) -> list[int]:
    """The indices that a `present` mask stands for."""
    return [i for i in range(present.bit_length()) if present >> i & 1]


def constant_velocity(period: float = PAPER_PERIOD, q: float = 1.0, r: float = 1.0) -> Model:
    """The nearly-constant-velocity model in the plane. The defaults are the paper's."""
    T, plane = period, np.eye(2)
    return Model.of(
        A=np.kron(plane, [[1, T], [0, 1]]),
        Q=np.kron(plane, [[T**3 / 3, T**2 / 2], [T**2 / 2, T]]) * q,
        H=np.kron(plane, [[1, 0]]),
        R=plane * r,
        states=("x", "vx", "y", "vy"),
        readings=("x", "y"),
    )
