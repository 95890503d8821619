"""The sensor's half of each column's promise: extra events, and what an event may carry."""

import math

import numpy as np

from protocol.columns.column import Column, NamedColumns
from protocol.model import Model
from protocol.packing import Packing
from protocol.tolerance import pull
from protocol.values import Array

ROOM = 0.99  # the furthest that an event lies from its reading, in tolerances
SLIGHT_FALL = 1e-3  # cells of the grid; the center evens out a counter's fall of this size


class Guard:
    """Readings and references are numbers (m,), with NaN for each missing component.

    On each step with a reading, a sensor asks its trigger, `crossed` and `wants_event`. If it
    sends, it takes the event's state from `keyframe`. Then it calls `note`.
    """

    def __init__(self, columns: NamedColumns, model: Model, packing: Packing) -> None:
        self._columns, self._model, self._quanta = columns, model, packing.quanta
        self._parts = columns.states(model.reads, model.n)
        self._counter_rows = [r for r, (c, _) in enumerate(self._parts) if c.rules.never_falls]
        # By component: a counter's last reading, and the estimate that was shown for it.
        self.counters: dict[int, tuple[float, float]] = {}
        self._evened = self.counters  # the same, as the center shows it: without slight falls
        self._inherited = self.counters  # `_evened`, as the session before left it
        self._shown = np.zeros(model.m)  # each component's estimate at its last reading

    def go_on_from(self, earlier: "Guard") -> None:
        """Keep the promises across the start of a new session of the same columns."""
        self.counters = self._inherited = self._evened = earlier._evened
        self._shown = earlier._shown

    def crossed(self, reading: Array) -> bool:
        """Whether a reading has passed a limit since the last. That is sent at once, even where the
        center would have predicted it, because an alarm should not wait to be confirmed.
        """
        return self._columns.crosses(reading, self._shown)

    def wants_event(self, reading: Array, reference: Array) -> bool:
        """Whether silence would break a promise that the trigger does not keep."""
        return self._columns.crosses(reading, reference) or any(
            not self._counts_on(row, reading.item(row), reference.item(row))
            for row in self.counters
        )

    def note(self, reading: Array, shown: Array) -> None:
        """`shown` is the center's estimate of this reading: the reference, or the event's."""
        self._shown = np.where(np.isnan(reading), self._shown, shown)
        for row in self._counter_rows:
            if (number := reading.item(row)) == number:
                # A new dict, so that a shallow copy of the guard is independent.
                self.counters = self.counters | {row: (number, level := shown.item(row))}
                before = self._evened.get(row, (number, level))[1]
                quantum = self._quanta.item(self._model.reads[row])
                slight = 0 < before - level <= 2 * SLIGHT_FALL * quantum
                self._evened = self._evened | {row: (number, before if slight else level)}

    def keyframe(self, estimate: Array, reading: Array) -> Array:
        """The filter's estimate (n,), moved as far as the promises need, and put on the grid."""
        state = np.rint(estimate / self._quanta) * self._quanta
        first = 2 if self._columns.has_position else 0
        if first and not np.isnan(reading[:2]).any():
            self._place_position(state, estimate, reading[:2])
        for row, (column, own) in enumerate(self._parts[first:], first):
            if (number := reading.item(row)) != number:
                if column.rules.exact:  # the filter's estimate may lie between two labels
                    state[own.start] = self._shown[row]
                continue
            state[own.start] = level = self._level(row, column, number, estimate.item(own.start))
            # A filter that lags would push over a limit again, or make a counter fall, at once.
            ahead = float(self._model.A[own.start].dot(state))
            stalled = self._floor(row, number) > max(number, estimate.item(own.start))
            falls = column.rules.never_falls and ahead < level
            if stalled or falls or column.rules.crosses(number, ahead):
                state[own.start + 1 : own.stop] = 0.0
        return state

    def _place_position(self, state: Array, estimate: Array, position: Array) -> None:
        """The position is left unrounded, as a one-way link has a grid of its own for it."""
        reads, size = list(self._model.reads[:2]), self._columns[0].size
        state[: 2 * self._model.north] = estimate[: 2 * self._model.north]
        residual = position - estimate[reads]
        distance = math.hypot(*residual) / size
        room = ROOM - math.hypot(*self._quanta[reads]) / 2 / size
        if distance > room:
            left = min(distance * (1 - float(pull(np.array(distance**2)))), room)
            state[reads] = position - residual * (left / distance)

    def _level(self, row: int, column: Column, number: float, estimate: float) -> float:
        """The point of the grid nearest to the estimate that keeps the column's promise."""
        if column.rules.exact:
            return number
        quantum, reach = self._quanta.item(self._model.reads[row]), ROOM * column.size
        low, high = map(float, column.allowed(np.array(number)))
        distance2 = np.array(((number - estimate) / column.size) ** 2)
        wanted = estimate + float(pull(distance2)) * (number - estimate)
        if column.rules.crosses(number, wanted) or column.rules.never_falls:
            wanted = number
        lowest = math.ceil(max(low, number - reach) / quantum)
        highest = math.floor(min(high, number + reach) / quantum)
        cells = min(max(round(wanted / quantum), lowest), highest)
        floor = self._floor(row, number)
        if cells * quantum < floor:
            cells = math.ceil(floor / quantum - SLIGHT_FALL)
        if cells * quantum < floor and self._inherited.get(row) is self.counters[row]:
            cells += cells < highest  # nothing is evened out from one session to the next
        return cells * quantum

    def _floor(self, row: int, number: float) -> float:
        """The least that may be shown: what was shown last, unless the counter itself fell."""
        last, shown = self.counters.get(row, (math.inf, 0.0))
        return shown if number >= last else -math.inf

    def _counts_on(self, row: int, number: float, reference: float) -> bool:
        """Whether a counter's reference neither falls, nor rises so far that the next event would
        have to: that event must find a point of the grid at or above it.
        """
        if number != number or reference == (floor := self._floor(row, number)):
            return True
        column, quantum = self._parts[row][0], self._quanta.item(self._model.reads[row])
        above = math.ceil(reference / quantum - SLIGHT_FALL) * quantum
        fits = above <= number + ROOM * column.size and not column.rules.crosses(number, above)
        return reference > floor and fits
