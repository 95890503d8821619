"""What all nonlinear models share: the interface of `Model`, worked out from f and h alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import numpy as np

from protocol.errors import InputError
from protocol.kalman import root
from protocol.model import Model, components
from protocol.values import Array

FAR = 1e100  # the difference from a reference that is not a number, so that any trigger fires
HORIZON = 32  # steps of readings from which the state must follow, to count as observable
FAINT = 1e-6  # the share of the largest singular value below which a direction is not observed
FITTING_STEPS = 12  # of Gauss-Newton


def _no_matrix(model: Model) -> NoReturn:
    raise InputError(
        "this needs the matrices A and H, which a nonlinear model does not have: "
        "give a linear model"
    )


class Nonlinear(Model):
    """A subclass gives `move`, which is f, and `read`, which is h.

    Code that works only with matrices gets an `InputError` from A and H, and so never a result for
    some linear stand-in.
    """

    linear: ClassVar[bool] = False
    if not TYPE_CHECKING:
        A: ClassVar[Any] = property(_no_matrix)
        H: ClassVar[Any] = property(_no_matrix)

    def stated(self) -> dict[str, Any]:
        """The name and the numbers that stand for the model in a contract or a config."""
        return self.model_dump(exclude_none=True)

    def moved(self, x: Array, first: int, count: int) -> Array:
        """f^l(x) for `count` values of l from `first` on: (count, n)."""
        raise NotImplementedError

    def difference(self, y: Array, c: Array) -> Array:
        return _difference(y, c, self._turns)

    def state_reading(self, y: Array) -> Array:
        present = ~np.isnan(y)
        h = Observation(self, sum(1 << i for i in np.flatnonzero(present).tolist()))
        weights = np.diag(self.R.diagonal()[present] ** -0.5)
        return h.fitted(self.typical_states[1], y[present], weights)

    def jacobians(self, x: Array) -> tuple[Array, Array]:
        """Of f (..., n, n) and of h (..., m, n), at the states x (..., n)."""
        up, down, widths = self._either_side(x)
        return (self.move(up) - self.move(down)).mT / widths, self.reading_jacobian(x)

    def reading_jacobian(self, x: Array) -> Array:
        up, down, widths = self._either_side(x)
        return self.difference(self.read(up), self.read(down)).mT / widths

    def _either_side(self, x: Array) -> tuple[Array, Array, Array]:
        """For central differences: x with each state raised, then lowered, and by how much."""
        steps = 1e-7 * np.abs(x) + 1e-3 * self._state_scales
        moves = steps[..., None] * np.eye(self.n)
        up, down = x[..., None, :] + moves, x[..., None, :] - moves
        return up, down, np.diagonal(up - down, axis1=-2, axis2=-1)[..., None, :]

    @cached_property
    def _state_scales(self) -> Array:
        noise = self.Q.diagonal()
        scales: Array = np.sqrt(np.where(noise > 0, noise, self.prior_cov.diagonal()))
        return scales

    @cached_property
    def _turns(self) -> Array | None:
        """For each reading, 1 / 360 if it is an angle and else 0. None if none is."""
        return np.isin(range(self.m), self.angle_rows) / 360.0 if self.angles else None

    @cached_property
    def typical_states(self) -> Array:
        """The prior mean, and two states within about a deviation of it, off any symmetry."""
        offsets = np.sin(np.outer([0.0, 1.0, 2.0], np.arange(1.0, self.n + 1)))
        states: Array = self.prior_mean + offsets @ root(self.prior_cov).T
        return states

    @property
    def tangents(self) -> tuple[Model, ...]:
        shared = {"Q": self.Q, "R": self.R, "P0": self.P0}
        pairs = zip(*self.jacobians(self.typical_states), strict=True)
        return tuple(Model.of(A=A, H=H, **shared) for A, H in pairs if np.isfinite(H + A[0]).all())

    @cached_property
    def observable(self) -> bool:
        """Whether readings along the model's own course pin down small changes of the state."""
        for start in self.typical_states:
            with np.errstate(all="ignore"):
                A, H = self.jacobians(self.moved(start, 0, max(HORIZON, self.n)))
            if len(observed_directions(A, H / np.sqrt(self.R.diagonal())[:, None])) == self.n:
                return True
        return False

    @cached_property
    def n(self) -> int:
        return len(self.Q)

    @cached_property
    def m(self) -> int:
        return len(self.R)

    # No reading is one of the states, so no state is an angle or a geographic position.

    @cached_property
    def angle_states(self) -> tuple[int, ...]:
        return ()

    @cached_property
    def starts_with_position(self) -> bool:
        return False

    def _check_sizes(self) -> None:
        wanted = {"x0": (self.n,), "P0": (self.n, self.n)}
        self._check_shapes(wanted, f"{self.n} states (the rows of Q)")

    def _check_angle(self, name: str) -> None:
        """Any reading may be an angle."""


@dataclass(frozen=True)
class Observation:
    """h, cut to the `present` components. It stands where a linear model has rows of H."""

    model: Nonlinear
    present: int

    def __call__(self, x: Array) -> Array:
        """The readings (..., components present) of the states x (..., n)."""
        return self.model.read(x)[..., self._rows]

    def __len__(self) -> int:
        return self.present.bit_count()

    def difference(self, y: Array, c: Array) -> Array:
        """y - c, with each angle taken the short way round."""
        turns = self.model._turns
        return _difference(y, c, None if turns is None else turns[self._rows])

    def jacobian(self, x: Array) -> Array:
        """(..., components present, n), at the states x (..., n)."""
        return self.model.reading_jacobian(x)[..., self._rows, :]

    def fitted(self, x: Array, y: Array, whitener: Array) -> Array:
        """States near x (..., n) whose readings come nearest to y, in the norm of `whitener`.

        Gauss-Newton, in which a step that gains nothing is tried again at half the length.
        """
        error, length = self.difference(y, self(x)) @ whitener, np.ones((*x.shape[:-1], 1))
        for _ in range(FITTING_STEPS):
            if np.abs(error).max() < 1e-9:
                break
            slope = np.nan_to_num(whitener.T @ self.jacobian(x))
            tried = x + length * (np.linalg.pinv(slope, FAINT) @ error[..., None])[..., 0]
            left = self.difference(y, self(tried)) @ whitener
            better = (np.vecdot(left, left) < np.vecdot(error, error))[..., None]
            x, error = np.where(better, tried, x), np.where(better, left, error)
            length = np.where(better, 1.0, length / 2)
        return x

    @cached_property
    def _rows(self) -> slice | list[int]:
        return slice(None) if self.present == self.model.everything else components(self.present)


def _difference(y: Array, c: Array, turns: Array | None) -> Array:
    z = y - c
    if not np.isfinite(c).all():
        z = np.where(np.isfinite(c), z, FAR)
    return z if turns is None else z - 360.0 * np.rint(z * turns)


def observed_directions(A: Array, H: Array) -> Array:
    """Rows that span what readings tell of a state, from the Jacobians on consecutive steps.

    A is (steps, n, n) and H is (steps, m, n), in units of the readings' noise.
    """
    rows, carried = [], np.eye(A.shape[-1])
    for A_step, H_step in zip(A, H, strict=True):
        rows.append(H_step @ carried)
        carried = A_step @ carried
        carried /= np.abs(carried).max() or 1.0
    stacked = np.nan_to_num(np.vstack(rows))
    scale = np.linalg.norm(stacked, axis=0)
    scale[scale == 0] = 1.0
    _, sizes, directions = np.linalg.svd(stacked / scale, full_matrices=False)
    observed: Array = directions[sizes > FAINT * sizes[0]] * scale
    return observed
