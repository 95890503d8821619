"""Turns a live source's values into the numbers of its named columns. No I/O but warnings."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from protocol.columns import MAX_LABELS, Column, OutOfRange, UnknownLabel
from protocol.errors import InputError
from protocol.values import Array
from sensor_node.delivery.base import Terms

log = logging.getLogger("hushlink")


def with_labels(terms: Terms, values: Sequence[object]) -> Terms:
    """The terms with any new labels among these values, or the same terms if there are none.

    Only a hello can tell a center of a label, so on a one-way link none is ever added.
    """
    contract = terms.contract
    if contract.columns is None or contract.one_way is not None:
        return terms
    pairs = zip(contract.columns.by_component, values, strict=True)
    grown = {c.name: wider for c, value in pairs if (wider := _with_label(c, value)) is not c}
    if not grown:
        return terms
    columns = tuple(grown.get(column.name, column) for column in contract.columns)
    return terms._replace(contract=contract.replace(columns=columns))


def _with_label(column: Column, value: object) -> Column:
    if not column.rules.exact:
        return column
    try:
        column.number(value)
    except UnknownLabel:
        try:
            return column.with_label(value)  # type: ignore[arg-type]
        except InputError:
            if len(column.labels or ()) == MAX_LABELS:
                raise
    return column  # the value is known, or can be no label: `ValueReader` warns of that


class ValueReader:
    """A value that has no number counts as missing. Each column is warned of once."""

    def __init__(self, sensor: str) -> None:
        self._sensor = sensor
        self._warned: set[str] = set()

    def numbers(self, terms: Terms, values: Sequence[object]) -> Array:
        """`values` has one for each component of a reading, with None or NaN for a missing one."""
        columns = terms.contract.columns
        if columns is None:
            return np.asarray(values, dtype=np.float64)
        numbers = []
        for column, value in zip(columns.by_component, values, strict=True):
            try:
                numbers.append(column.number(value))
            except (OutOfRange, UnknownLabel) as error:
                numbers.append(math.nan)
                self._warn(column, error, one_way=terms.contract.one_way is not None)
        return np.array(numbers)

    def _warn(self, column: Column, error: InputError, *, one_way: bool) -> None:
        if column.name in self._warned:
            return
        self._warned.add(column.name)
        cure = ""
        if one_way and isinstance(error, UnknownLabel):
            cure = (
                ". A one-way link cannot announce a label: add it to "
                f"columns.{column.name}.labels in the config of both the sensor and the center"
            )
        log.warning(
            "%s: %s, so it counts as unread, as does any like it%s", self._sensor, error, cure
        )
