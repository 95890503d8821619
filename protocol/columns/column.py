"""A named column, the columns of one sensor, and the trigger that judges each of them alone."""

import math
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any, Self, cast

import numpy as np
from pydantic import model_validator

from protocol.columns.kind import ColumnFields, Kind, Label
from protocol.columns.number import Counter, Number, Position
from protocol.columns.state import State
from protocol.errors import InputError
from protocol.kalman import Gaussian
from protocol.model import Model, components
from protocol.trigger import EDGE, Trigger
from protocol.values import Array

KINDS: dict[str, type[Kind]] = {
    "number": Number,
    "state": State,
    "counter": Counter,
    "position": Position,
}

# Why a kind does not take a key, where users are likely to try it.
_REASONS = {
    ("state", "limits"): "its values have no order, and every change is sent anyway",
    ("state", "tolerance"): "it is always exact",
    ("state", "relative"): "it is always exact",
    ("position", "relative"): "it has no size to take a share of; give its tolerance in metres",
}


class ColumnTrigger(Trigger):
    """The silent region is a box, where the paper's is an ellipsoid. Z is diagonal.

    With `disc`, the first two components are a position, whose distance counts as one error.
    """

    disc: bool = False

    @cached_property
    def _weights(self) -> Array:
        """From the squared errors (..., m) to each column's squared error in tolerances."""
        weights = np.diag(1 / self.Z.diagonal())
        if self.disc:
            weights[1, 0], weights[1, 1] = weights[1, 1], 0.0
        return weights

    def distance2(self, z: Array) -> Array:
        """The largest squared error (...) of any column, in tolerances, for errors z (..., m)."""
        largest: Array = np.square(z).dot(self._weights).max(axis=-1)
        return largest

    def largest_distance(self, H: Array, bounds: Array) -> float:
        return float(np.sqrt(self.distance2(np.abs(H) @ bounds)))

    def fires_once(self, z: Array, rng: np.random.Generator) -> bool:
        return not float(self.distance2(z)) <= EDGE  # an error that is not a number fires too

    @cached_property
    def spread(self) -> Array:
        """The covariance of an even spread over the box: Z / 3, and Z / 4 within a disc."""
        shares = np.where(np.arange(len(self.Z)) < 2 * self.disc, 4.0, 3.0)
        return self.Z / shares

    def restricted(self, present: int) -> Self:
        whole = present == (1 << len(self.Z)) - 1
        return self if whole else cast(Self, _restricted(self, present))


@lru_cache(maxsize=1024)
def _restricted(trigger: ColumnTrigger, present: int) -> ColumnTrigger:
    rows = components(present)
    return trigger.replace(Z=trigger.Z[np.ix_(rows, rows)], disc=trigger.disc and present & 3 == 3)


class Column(ColumnFields):
    """A column's description. Its methods are those of its `Kind`."""

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        taken = ("name", "kind", "unit", *KINDS[self.kind].keys)
        for key in ColumnFields.model_fields:
            if key not in taken and getattr(self, key) not in (None, ()):
                reason = _REASONS.get((self.kind, key), "leave it out")
                raise ValueError(f".{key} does not apply to a {self.kind}: {reason}")
        assert self.rules.size > 0  # building the rules checks the keys that do apply
        return self

    @cached_property
    def rules(self) -> Kind:
        return KINDS[self.kind](self)

    @property
    def size(self) -> float:
        return self.rules.size

    @cached_property
    def cell(self) -> float:
        return self.rules.cell

    def number(self, value: Any) -> float:
        """NaN for None or NaN. Raises `OutOfRange` or `UnknownLabel`."""
        return math.nan if value is None or value != value else self.rules.number(value)

    def numbers(self, values: Array) -> Array:
        """For a whole log, in which a state is its code already."""
        return self.rules.numbers(values)

    def values(self, numbers: Array) -> Array:
        return self.rules.values(numbers)

    def label(self, number: float) -> Label:
        return self.rules.label(number)

    def allowed(self, numbers: Array) -> tuple[Array, Array]:
        return self.rules.allowed(numbers)

    def with_label(self, label: Label) -> Self:
        """Raises `InputError` if there is no room for it."""
        try:
            return self.replace(labels=(*(self.labels or ()), label))
        except InputError as error:
            raise InputError(f"column {self.name!r} {error}") from None


class NamedColumns(tuple[Column, ...]):
    """A sensor's columns, in the order of its reading. A position is first, and has two components.

    The model reads each component from a state of its own. The states that follow that one, up to
    the next that is read, belong to the same component: its rate, for example.
    """

    @cached_property
    def by_component(self) -> tuple[Column, ...]:
        """The column of each component of a reading."""
        return tuple(column for column in self for _ in range(column.rules.width))

    @cached_property
    def has_position(self) -> bool:
        return self[0].kind == "position"

    @cached_property
    def fusable(self) -> bool:
        return all(column.rules.fusable for column in self)

    @cached_property
    def grid(self) -> list[float]:
        """The step to which events round each component."""
        return [column.cell for column in self.by_component]

    @cached_property
    def trigger(self) -> ColumnTrigger:
        Z = np.diag([column.size**2 for column in self.by_component])
        return ColumnTrigger.of(Z=Z, disc=self.has_position)

    def live_Z(self, tolerances: Mapping[str, float]) -> Array:
        """The live trigger's size, from live tolerances in the units of each column's own.

        A relative tolerance grows by the same factor as the absolute one; where it stands alone,
        its live tolerance is a share too. States and unlisted columns keep their size.
        """
        sizes = []
        for column in self.by_component:
            own = column.tolerance or column.relative
            factor = tolerances.get(column.name, own) / own if own else 1.0
            relative = column.relative
            sizes.append(math.log1p(relative * factor) if relative else column.size * factor)
        return np.diag(np.square(sizes))

    def misfit(self, model: Model) -> str | None:
        """Why these columns cannot be sent with this model, if so."""
        if len({column.name for column in self}) < len(self):
            return "has a name twice"
        if any(column.kind == "position" for column in self[1:]):
            return "may have one position, which comes first"
        if len(self.by_component) != model.m:
            return f"describes {len(self.by_component)} readings, but model.H has {model.m} rows"
        reads = list(model.reads)
        if reads[0] or reads != sorted(set(reads)) or (np.eye(model.n)[reads] != model.H).any():
            return (
                "needs a model that reads each column from the first of its own states, in the "
                "columns' order: let `hushlink tune` write the model"
            )
        if self.has_position and not model.starts_with_position:
            return "needs a model whose position has two equal halves, apart from the other states"
        for row, column in enumerate(self.by_component):
            if column.rules.exact and (model.A[reads[row]] != model.H[row]).any():
                return f"has the state {column.name!r}, whose row of model.A must keep it constant"
            plain = column.kind == "number" and column.rules.smoothable and not column.relative
            if row in model.angle_rows and not (plain and column.minimum is column.maximum is None):
                return f"has the angle {column.name!r}, which can have an absolute tolerance only"
        return None

    def crosses(self, reading: Array, estimate: Array) -> bool:
        """Whether the estimate (m,) is on another side of some limit than the reading (m,)."""
        return any(
            column.rules.crosses(reading.item(row), estimate.item(row))
            for row, column in self._with_limits
        )

    @cached_property
    def _with_limits(self) -> list[tuple[int, Column]]:
        return [(row, column) for row, column in enumerate(self.by_component) if column.limits]

    def states(self, reads: tuple[int, ...], n: int) -> list[tuple[Column, slice]]:
        """Each component's column and states, where the model reads `reads` of its `n` states."""
        return list(zip(self.by_component, map(slice, reads, (*reads[1:], n)), strict=True))

    def as_values(self, beliefs: Gaussian, reads: tuple[int, ...]) -> Gaussian:
        """Estimates of numbers, mean (k, n) and cov (k, n, n), as estimates of values."""
        numbers, cov = beliefs
        slopes, mean = np.empty_like(numbers), np.empty_like(numbers)
        for column, own in self.states(reads, numbers.shape[1]):
            slopes[:, own] = column.rules.slopes(numbers[:, own.start])[:, None]
            mean[:, own] = numbers[:, own] * slopes[:, own]
            mean[:, own.start] = column.values(numbers[:, own.start])
        return Gaussian(mean, cov * slopes[:, :, None] * slopes[:, None, :])

    @property
    def meaning(self) -> str:
        """All that decides which value a number stands for, as text. Names and units do not."""
        described = [column.model_dump(exclude={"name", "unit"}).values() for column in self]
        return "\n".join(" ".join(map(ascii, values)) for values in described)
