"""A real number, which may have a relative tolerance, a range and limits."""

import math
from bisect import bisect_left, bisect_right
from itertools import pairwise
from typing import Any

import numpy as np

from protocol.columns.kind import ColumnFields, Kind, OutOfRange
from protocol.errors import InputError
from protocol.values import Array

# With a relative tolerance alone, the scale is logarithmic down to values of this size.
SMALLEST_KNEE = 1e-9
_LARGEST_EXPONENT = 120.0  # keeps an estimate finite, however long it has drifted without readings

# An estimate within ON_LIMIT resolutions of a limit is shown as the limit itself. The sensor keeps
# MARGIN resolutions clear of that zone's edges, so that rounding cannot make the two ends disagree.
ON_LIMIT, MARGIN = 1 / 8, 1 / 64


class Number(Kind):
    """With a relative tolerance, the number is linear in the value up to a knee, and logarithmic
    beyond it. The knee is where both tolerances are equal, so one size serves at every magnitude.
    """

    keys = ("tolerance", "relative", "minimum", "maximum", "limits", "hysteresis")

    def __init__(self, fields: ColumnFields) -> None:
        super().__init__(fields)
        self.knee: float | None = None
        if fields.relative is not None:
            self.knee = fields.tolerance / fields.relative if fields.tolerance else SMALLEST_KNEE
            self.size = math.log1p(fields.relative)
        elif fields.tolerance is not None:
            self.size = fields.tolerance
        else:
            raise ValueError(f"needs a tolerance: give --tolerance {fields.name}=SIZE")
        self._minimum = -math.inf if fields.minimum is None else fields.minimum
        self._maximum = math.inf if fields.maximum is None else fields.maximum
        if self._minimum >= self._maximum:
            raise ValueError(f".minimum ({self._minimum:g}) must be below the maximum")
        self._accepted = (
            self._minimum - self._tolerance_at(self._minimum),
            self._maximum + self._tolerance_at(self._maximum),
        )
        self._prepare_limits(np.array(fields.limits), fields.hysteresis or 0.0)

    @property
    def range(self) -> list[float]:
        """The lowest value that is accepted, the minimum, the maximum, and the highest one."""
        return [self._accepted[0], self._minimum, self._maximum, self._accepted[1]]

    @property
    def limits(self) -> list[float]:
        """As numbers."""
        return list(self._limits)

    def _tolerance_at(self, value: float) -> float:
        relative = self.fields.relative * abs(value) if self.fields.relative else 0.0
        return max(self.fields.tolerance or 0.0, relative)

    def _prepare_limits(self, limits: Array, hysteresis: float) -> None:
        """Tables of the estimates that a reading allows: two entries for each limit, as a reading
        can be below, on or above it.
        """
        if hysteresis and not len(limits):
            raise ValueError(".hysteresis needs a limit: give --limit too")
        if any(hysteresis > self._tolerance_at(limit) for limit in limits):
            raise ValueError(".hysteresis may be at most the tolerance")
        self._limits = at = self._scaled(limits).tolist()
        self.resolution = min([self.size, *(above - below for below, above in pairwise(at))])
        if self.resolution < 1e-6 * self.size:
            raise ValueError(".limits lie closer together than a millionth of the tolerance")
        on, off = ((ON_LIMIT + margin) * self.resolution for margin in (-MARGIN, MARGIN))
        self._lows = [-math.inf, *(low for limit in at for low in (limit - on, limit + off))]
        self._highs = [*(high for limit in at for high in (limit - off, limit + on)), math.inf]
        self._above_from = self._scaled(limits + hysteresis).tolist()
        self._below_from = self._scaled(limits - hysteresis).tolist()

    def suits(self, quantum: float) -> bool:
        return super().suits(quantum) if self.smoothable else quantum <= self.resolution / 5

    @property
    def smoothable(self) -> bool:
        return not self._limits

    def number(self, value: Any) -> float:
        if isinstance(value, str) or not hasattr(value, "__float__"):
            raise InputError(
                f"{self.fields.name} is {value!r:.40}, which is not a number: "
                f"give --state {self.fields.name} if it is a state"
            )
        if not self._accepted[0] <= value <= self._accepted[1]:
            raise OutOfRange(
                f"{self.fields.name} is {value:g}, which is outside its range of "
                f"{self._minimum:g} to {self._maximum:g} by more than the tolerance"
            )
        value = min(max(float(value), self._minimum), self._maximum)
        return value if self.knee is None else float(self._scaled(np.array(value)))

    def numbers(self, values: Array) -> Array:
        accepted = (values >= self._accepted[0]) & (values <= self._accepted[1])
        return self._scaled(np.where(accepted, values.clip(self._minimum, self._maximum), np.nan))

    def _scaled(self, values: Array) -> Array:
        if self.knee is None:
            return values
        ratio = np.abs(values) / self.knee
        scaled: Array = np.sign(values) * (np.minimum(ratio, 1) + np.log(np.maximum(ratio, 1)))
        return scaled

    def values(self, numbers: Array) -> Array:
        values = numbers
        if self.knee is not None:
            values = numbers.clip(-1, 1) * self.slopes(numbers)
            if self.fields.tolerance is None:  # a share of zero is zero
                values = np.where(np.abs(numbers) <= 1.001 * self.size, 0.0, values)
        for limit, at in zip(self.fields.limits, self._limits, strict=True):
            values = np.where(np.abs(numbers - at) <= ON_LIMIT * self.resolution, limit, values)
        return np.clip(values, self._minimum, self._maximum)

    def slopes(self, numbers: Array) -> Array:
        if self.knee is None:
            return np.ones_like(numbers)
        slopes: Array = self.knee * np.exp(np.clip(np.abs(numbers) - 1, 0, _LARGEST_EXPONENT))
        return slopes

    def allowed(self, numbers: Array) -> tuple[Array, Array]:
        low, high = super().allowed(numbers)
        if not self._limits:
            return low, high
        above, below = (
            np.searchsorted(edges, numbers) + np.searchsorted(edges, numbers, "right")
            for edges in (self._above_from, self._below_from)
        )
        return (
            np.maximum(low, np.take(self._lows, above)),
            np.minimum(high, np.take(self._highs, below)),
        )

    def crosses(self, reading: float, estimate: float) -> bool:
        if not self._limits or reading != reading:
            return False
        above = bisect_left(self._above_from, reading) + bisect_right(self._above_from, reading)
        below = bisect_left(self._below_from, reading) + bisect_right(self._below_from, reading)
        return not self._lows[above] <= estimate <= self._highs[below]


class Counter(Number):
    """A total that falls only when it is reset. `Guard` keeps its estimate from falling."""

    fusable = False
    never_falls = True

    @property
    def smoothable(self) -> bool:
        return False


class Position(Kind):
    """East and north in metres, which are within the tolerance together."""

    keys = ("tolerance",)
    width = 2

    def __init__(self, fields: ColumnFields) -> None:
        super().__init__(fields)
        if fields.tolerance is None:
            raise ValueError(f"needs a tolerance in metres: give --tolerance {fields.name}=SIZE")
        self.size = self.resolution = fields.tolerance

    def number(self, value: Any) -> float:
        return float(value)
