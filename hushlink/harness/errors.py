"""How far a log's readings lie from the center's confirmed estimates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fusion_center.estimators.evidence import Status
from hushlink.harness.history import History
from hushlink.harness.live import live_means
from hushlink.harness.lossy import Transmission
from hushlink.sending.plan import Plan
from protocol.geo.angles import shortest
from protocol.values import Array
from sensor_node.sources import Series

TIE = 1 + 1e-6  # 21.5 - 21.3 is not beyond 0.2, whatever floating point makes of it


def reading_errors(plan: Plan, history: History) -> Array:
    """Each reading, sent or withheld, less the estimate of it; 0 for a missing component."""
    if plan.values is None:
        return np.nan_to_num(_errors(plan, history, plan.steps, plan.readings))
    errors = plan.values - shown_values(plan, history)[plan.steps]
    return np.nan_to_num(shortest(errors, plan.terms.contract.model.angle_rows))


def shown_values(plan: Plan, history: History) -> Array:
    """The estimate of the reading on each step, as users see it. A state is its code."""
    contract = plan.terms.contract
    shown: Array = contract.model.read(history.mean)
    for row, column in enumerate(contract.columns.by_component if contract.columns else ()):
        shown[:, row] = column.values(shown[:, row])
    return shown


def vouched_errors(plan: Plan, history: History) -> Array:
    """The same without the steps that are unknown, as after a lost packet."""
    errors: Array = reading_errors(plan, history)[history.status[plan.steps] != Status.UNKNOWN]
    return errors


def silent_errors(plan: Plan, history: History) -> Array:
    """The same for the withheld readings alone."""
    errors: Array = reading_errors(plan, history)[history.status[plan.steps] == Status.SILENT]
    return errors


def live_errors(plan: Plan, history: History, packets: Sequence[Transmission] = ()) -> Array:
    """Each reading less the live estimate at its step. `packets` are those of a holding sensor."""
    if packets:
        history = replace(history, mean=live_means(plan, history, packets))
    return reading_errors(plan, history)


def unknown_steps(plan: Plan, history: History) -> int:
    """The steps that had a reading, of which the center cannot vouch for the estimate."""
    return int((history.status[plan.steps] == Status.UNKNOWN).sum())


def merged_beyond_tolerance(plan: Plan, history: History, series: Series) -> int:
    """The rows without a step of their own that lie beyond the tolerance of a vouched step."""
    trigger = plan.terms.contract.trigger
    assert trigger is not None
    if not len(series.merged_steps):
        return 0
    vouched = history.status[series.merged_steps] != Status.UNKNOWN
    errors = _errors(plan, history, series.merged_steps, series.merged_readings)[vouched]
    if plan.terms.contract.columns:
        return int((trigger.distance2(np.nan_to_num(errors)) > TIE).sum())
    beyond = 0
    for present in np.unique(~np.isnan(errors), axis=0):
        z = errors[(np.isnan(errors) != present).all(axis=1)][:, present]
        precision = np.linalg.inv(trigger.Z[np.ix_(present, present)])
        beyond += int((np.einsum("ki,ij,kj->k", z, precision, z) > TIE).sum())
    return beyond


def _errors(plan: Plan, history: History, steps: NDArray[np.int64], readings: Array) -> Array:
    model = plan.terms.contract.model
    return shortest(readings - model.read(history.mean[steps]), model.angle_rows)
