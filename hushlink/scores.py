"""How good estimates are, where the truth is known: the MSE and ANEES of the paper's section V."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fusion_center.tracks.estimates import Estimate
from hushlink.runtime.wording import python_entry
from protocol.errors import ArgumentError, InputError
from protocol.geo.angles import shortest
from protocol.kalman import Gaussian
from protocol.values import Array, shape_of


def squared_error(error: Array) -> Array:
    """Summed over the whole state, velocities included. Its mean is the MSE."""
    squares: Array = np.square(error) @ np.ones(error.shape[-1])
    return squares


def nees(error: Array, cov: Array) -> Array:
    """e' P⁻¹ e per state dimension. Its mean, the ANEES, is 1 for an honest estimator."""
    try:
        weighted = np.linalg.solve(cov, error[..., None])
    except np.linalg.LinAlgError:  # a singular Q can leave a direction with no uncertainty
        weighted = np.linalg.pinv(cov, hermitian=True) @ error[..., None]
    scores: Array = np.einsum("...i,...i->...", error, weighted[..., 0]) / error.shape[-1]
    return scores


class Accuracy(NamedTuple):
    """`anees` is NaN for estimates that have no covariance."""

    mse: float
    anees: float
    steps: int  # that had both an estimate and the truth
    states: tuple[str, ...]  # that were scored; empty if they have no names

    @property
    def rmse(self) -> float:
        return math.sqrt(self.mse)


@python_entry
def score(
    estimates: Iterable[Estimate] | Gaussian | ArrayLike,
    truth: ArrayLike | Mapping[str, ArrayLike],
    *,
    states: Sequence[str | int] | None = None,
) -> Accuracy:
    """The MSE and the ANEES of estimates, against the true states of the same steps, row by row.

    `estimates` are those of one track, or a `Gaussian` with mean (k, n) and cov (k, n, n), or only
    the means. `truth` is (k, n). To score some states only, give it as a dict or a data frame with
    their names, or list its columns' names or indices in `states`. Rows with a NaN are left out.
    """
    mean, cov, names, angles = _arrays(estimates)
    if hasattr(truth, "keys"):
        table: Any = truth
        states = list(table.keys()) if states is None else states
        if lacking := [state for state in states if state not in table]:
            raise InputError(f"truth has no column {lacking[0]!r}")
        columns = [_numbers("truth", table[state]) for state in states]
        if len({column.shape for column in columns}) != 1:
            raise InputError("truth must have at least one column, and all of one length")
        truth = np.hstack(columns)
    true, n = _numbers("truth", truth), mean.shape[1]
    chosen = list(range(n)) if states is None else [_index(s, names, n) for s in states]
    if len(true) != len(mean):
        raise InputError(f"there are {len(mean)} estimates, but truth has {len(true)} rows")
    if true.shape[1] != len(chosen):
        raise InputError(
            f"truth has {true.shape[1]} columns for {len(chosen)} states: say in `states` which "
            f"they are{' of ' * bool(names)}{', '.join(names)}"
        )
    error = shortest(mean[:, chosen] - true, [i for i, s in enumerate(chosen) if s in angles])
    if not (known := ~np.isnan(error).any(axis=1)).any():
        raise InputError("no step has both an estimate and the truth")
    anees = math.nan
    if cov is not None:
        anees = float(nees(error[known], cov[known][:, chosen][:, :, chosen]).mean())
    scored = tuple(names[i] for i in chosen) if names else ()
    return Accuracy(float(squared_error(error[known]).mean()), anees, int(known.sum()), scored)


def _arrays(estimates: Any) -> tuple[Array, Array | None, tuple[str, ...], tuple[int, ...]]:
    """The means (k, n), any covariances (k, n, n), any names of the states, and the angles."""
    if isinstance(estimates, Gaussian):
        mean = _numbers("the mean", estimates.mean)
        steps, n = mean.shape
        cov = np.asarray(estimates.cov, dtype=np.float64)
        if cov.shape not in ((steps, n, n), (n, n)):
            raise InputError(f"cov is {shape_of(cov)}, but must be {steps} x {n} x {n}")
        return mean, np.broadcast_to(cov, (steps, n, n)), (), ()
    if isinstance(estimates, Iterable) and not hasattr(estimates, "__array__"):
        estimates = list(estimates)
        if estimates and all(isinstance(each, Estimate) for each in estimates):
            if len({(each.track, each.states) for each in estimates}) > 1:
                raise InputError("the estimates are of several tracks or models: score each alone")
            mean, cov = np.array([e.mean for e in estimates]), np.array([e.cov for e in estimates])
            return mean, cov, estimates[0].states, estimates[0].angles
    return _numbers("estimates", estimates), None, (), ()


def _numbers(name: str, values: object) -> Array:
    """As rows (k, columns)."""
    try:
        rows = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        rows = np.zeros(())
    if rows.ndim not in (1, 2):
        raise ArgumentError(f"{name} is {values!r:.80}: give numbers, one row for each step")
    return rows[:, None] if rows.ndim == 1 else rows


def _index(state: object, names: tuple[str, ...], n: int) -> int:
    if isinstance(state, str) and state in names:
        return names.index(state)
    if isinstance(state, int | np.integer) and 0 <= state < n:
        return int(state)
    known = ", ".join(names) or f"0 to {n - 1}"
    raise InputError(f"the estimates have no state {state!r}: theirs are {known}")
