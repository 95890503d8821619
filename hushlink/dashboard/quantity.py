"""What a track's error is measured in: a position in the plane, or one state."""

from typing import NamedTuple

import numpy as np

from hushlink.dashboard import figures
from hushlink.dashboard.trail import Trail, TrailPart, plane_of
from protocol.values import Array


class Quantity(NamedTuple):
    name: str
    states: tuple[int, ...]
    unit: str

    @classmethod
    def of(cls, trail: Trail, state: int | None = None) -> "Quantity":
        """One state, or by default the position if there is one, or else the first state."""
        plane = plane_of(trail.layout)
        if state is None and plane is not None:
            return cls("position", plane, trail.units[plane[0]])
        state = state or 0
        return cls(trail.layout.states[state], (state,), trail.units[state])

    def errors(self, stretch: TrailPart) -> Array:
        """The truth less the estimate; for a position, the distance. NaN without the truth."""
        errors = stretch.errors[:, self.states]
        return errors[:, 0] if len(self.states) == 1 else np.hypot(*errors.T)

    def std(self, stretch: TrailPart) -> Array:
        """For a position, along the axis that is known least well."""
        widest: Array = np.max([stretch.std(state) for state in self.states], axis=0)
        return widest

    def text(self, value: float, beside: float | None = None) -> str:
        return f"{figures.number(value, beside)} {self.unit}".rstrip()
