"""Lets a parked receiver stand still, though its fixes wander. No I/O.

A model that was tuned on a drive takes that wander for motion. Each event then starts a course that
leaves the tolerance within seconds. So where the last fixes look like wander, an event carries
their mean and no velocity. Only the state that is sent changes, so any center can read it.

Positions are complex numbers here: east + i north, in metres.
"""

from collections import deque
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from protocol.contract import Contract
from protocol.geo.frame import Frame
from protocol.tolerance import Tolerance
from protocol.values import Array
from sensor_node.sources.steps.positions import FASTEST, SHORTEST_JUMP

Points: TypeAlias = NDArray[np.complex128]

WINDOW = 16  # fixes
MAX_SPAN = 2.0  # tolerances from the first of them to the last, at most
STRAIGHTNESS = 0.5  # that distance over the length of their path, at most
SMOOTHNESS = 1 / 3  # the correlation of each move with the next, at most: a circling glider has 0.9


class Wander(NamedTuple):
    """What windows of fixes (WINDOW, ...) say, each part with the shape (...)."""

    goes_nowhere: NDArray[np.bool_]
    centre: Points
    drift: Points  # per step

    @classmethod
    def of(cls, fixes: Points, steps: NDArray[np.int64] | int, tolerance: float) -> Self:
        """`steps` (...) are those from each window's first fix to its last."""
        moves, net = fixes[1:] - fixes[:-1], fixes[-1] - fixes[0]
        lengths, distance, total = abs(moves), abs(net), np.add.reduce
        near = (distance < MAX_SPAN * tolerance) & (distance < STRAIGHTNESS * total(lengths))
        jagged = total(moves[1:] * moves[:-1].conj()).real < SMOOTHNESS * total(lengths * lengths)
        return cls(near & jagged, total(fixes) / WINDOW, net / steps)

    def stands_still(self, velocity: Points | complex) -> NDArray[np.bool_]:
        """`velocity` is the filter's, per step. A slow walker's fixes look like wander too, but
        there it is nearer to their drift than standing still would be.
        """
        return self.goes_nowhere & (abs(velocity - self.drift) > abs(self.drift))


class Parking:
    """Give `note` each step's reading, and `state_to_send` the estimate of each event."""

    def __init__(self, contract: Contract) -> None:
        model, trigger = contract.model, contract.trigger
        assert trigger is not None
        self._period = contract.period
        self._north = north = model.north
        self._motion = (model.A - np.eye(model.n))[[0, north]].T @ np.array([1, 1j])
        self._tolerance = float(trigger.Z.diagonal()[:2].min()) ** 0.5
        self._fixes: deque[complex] = deque(maxlen=WINDOW)
        self._steps: deque[int] = deque(maxlen=WINDOW)

    @classmethod
    def of(cls, contract: Contract, frame: Frame | None) -> Self | None:
        """None unless a position with a velocity is sent under a tolerance."""
        model = contract.model
        promised = isinstance(contract.trigger, Tolerance) or contract.columns is not None
        if frame is None or not (promised and contract.contents.state and model.linear):
            return None
        if not model.starts_with_position or model.north == 1:
            return None
        places = [0, model.north]
        can_stand = np.array_equal(model.A[:, places], np.eye(model.n)[:, places])
        return cls(contract) if can_stand else None

    def note(self, step: int, reading: Array) -> None:
        if (fix := complex(reading.item(0), reading.item(1))) == fix:
            self._fixes.append(fix)
            self._steps.append(step)

    def after_jump(self, step: int, estimate: Array) -> Array | None:
        """The estimate at rest on this step's fix, if no vehicle could have come from the last one.

        One of the two fixes is wild. The filter would take the jump for a velocity, and need
        several events to forget it.
        """
        if len(self._steps) < 2 or self._steps[-1] != step:
            return None
        before, there, here = self._steps[-2], self._fixes[-2], self._fixes[-1]
        if abs(here - there) <= max(SHORTEST_JUMP, FASTEST * self._period * (step - before)):
            return None
        return self._at_rest(estimate, here)

    def state_to_send(self, step: int, estimate: Array) -> Array:
        fixes, steps = self._fixes, self._steps
        if len(fixes) < WINDOW or steps[-1] != step:
            return estimate
        if abs(fixes[-1] - fixes[0]) >= MAX_SPAN * self._tolerance:
            return estimate  # the usual case on the move, at a tenth of the cost
        wander = Wander.of(np.array(fixes, complex), step - steps[0], self._tolerance)
        if not (wander.goes_nowhere and wander.stands_still(estimate.dot(self._motion))):
            return estimate
        return self._at_rest(estimate, wander.centre)

    def _at_rest(self, estimate: Array, place: Points | complex) -> Array:
        state = estimate.copy()
        state[: 2 * self._north] = 0.0
        state[0], state[self._north] = place.real, place.imag
        return state
