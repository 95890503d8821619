"""Checks each named column's promise against the source's own values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fusion_center.estimators.evidence import Status
from hushlink.harness.errors import TIE, reading_errors, shown_values
from hushlink.harness.history import History
from hushlink.sending.plan import Plan
from hushlink.tuning.column_words import described
from hushlink.tuning.rivals import deadbands_apart
from protocol.columns import Column
from protocol.values import Array


def column_facts(plans: list[Plan], histories: Sequence[History]) -> dict[str, dict[str, Any]]:
    """For `--json`: each column's keys, and what became of its readings on the vouched steps."""
    columns = plans[0].terms.contract.columns
    assert columns is not None
    facts, deadbands = described(columns), deadbands_apart(plans)
    runs = [_vouched(plan, history) for plan, history in zip(plans, histories, strict=True)]
    for column in columns:
        first = columns.by_component.index(column)
        own = slice(first, first + column.rules.width)
        parts = [_present(*(array[:, own] for array in run)) for run in runs]
        values, _, errors = map(np.concatenate, zip(*parts, strict=True))
        facts[column.name] |= {
            "readings": len(values),
            "max_error": float(errors.max(initial=0.0)),
            "rms_error": float(np.sqrt(np.square(errors).sum() / max(len(errors), 1))),
            "max_share_of_tolerance": float(_shares(column, values, errors).max(initial=0.0)),
            "broken": sum(int(broken(column, *part).sum()) for part in parts),
            "deadband_messages": deadbands[first],
        }
    return facts


def broken(column: Column, values: Array, shown: Array, errors: Array) -> NDArray[np.bool_]:
    """For each of one sensor's readings in order, whether its estimate breaks the promise."""
    wrong = _shares(column, values, errors) > TIE
    for limit in column.limits:
        clear = np.abs(values - limit) > column.hysteresis if column.hysteresis else True
        wrong |= clear & (np.sign(values - limit) != np.sign(shown - limit))
    if column.kind == "counter":
        wrong[1:] |= (np.diff(shown) < 0) & (np.diff(values) >= 0)
    return wrong


def _shares(column: Column, values: Array, errors: Array) -> Array:
    """Each error in tolerances. Where the tolerance is 0, as for a state, any error counts as 2."""
    tolerance = np.maximum(column.tolerance or 0.0, (column.relative or 0.0) * np.abs(values))
    shares: Array = np.divide(errors, tolerance, out=2.0 * (errors > 0), where=tolerance > 0)
    return shares


def _vouched(plan: Plan, history: History) -> tuple[Array, Array, Array]:
    """The values, the estimates and the errors (k, m) of the readings that are vouched for."""
    assert plan.values is not None
    rows = history.status[plan.steps] != Status.UNKNOWN
    shown = shown_values(plan, history)[plan.steps]
    return plan.values[rows], shown[rows], reading_errors(plan, history)[rows]


def _present(values: Array, shown: Array, errors: Array) -> tuple[Array, Array, Array]:
    """The same (j,) for one column, where it has a reading. A position's error is a distance."""
    rows = ~np.isnan(values[:, 0])
    return values[rows, 0], shown[rows, 0], np.linalg.norm(errors[rows], axis=1)
