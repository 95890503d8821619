"""What a track's error is measured in: a position in the plane, or one state."""

from typing import NamedTuple

import numpy as np

from hushlink.dashboard import figures
from hushlink.dashboard.trail import Trail, TrailPart, plane_of
from hushlink.export.rows import label_text
from hushlink.runtime.terminal import printable
from protocol.columns import Column
from protocol.values import Array


class Quantity(NamedTuple):
    name: str
    states: tuple[int, ...]
    unit: str
    column: Column | None = None  # if it is the value of a named one

    @classmethod
    def of(cls, trail: Trail, state: int | None = None) -> "Quantity":
        """One state, or by default the position if there is one, or else the first state."""
        plane = plane_of(trail.layout)
        if state is None and plane is not None:
            return cls("position", plane, trail.units[plane[0]])
        state = state or 0
        name = trail.layout.states[state]
        return cls(name, (state,), trail.units[state], trail.columns.get(name))

    @property
    def exact(self) -> bool:
        """Whether it is a state column, which has labels and no error."""
        return self.column is not None and self.column.rules.exact

    @property
    def limits(self) -> tuple[float, ...]:
        return self.column.limits if self.column else ()

    def label(self, code: float) -> str:
        assert self.column is not None
        return printable(label_text(self.column.label(code)))

    def latest(self, part: TrailPart, sigmas: float, plus_minus: str) -> str:
        """The newest value of one state, with its band."""
        value, reach = part.mean[-1, self.states[0]], sigmas * self.std(part)[-1]
        if self.exact:
            return "?" if part.unknown[-1] else self.label(value)
        return f"{self.number(value, reach)} {plus_minus}{self.text(reach)}"

    def number(self, value: float, reach: float) -> str:
        """With as many digits as it takes to stay on its side of every limit."""
        text = figures.number(value, reach)
        same_side = all(np.sign(float(text) - x) == np.sign(value - x) for x in self.limits)
        return text if same_side else f"{value:.10g}"

    def errors(self, part: TrailPart) -> Array:
        """The truth less the estimate; for a position, the distance. NaN without the truth."""
        errors = part.errors[:, self.states]
        return errors[:, 0] if len(self.states) == 1 else np.hypot(*errors.T)

    def std(self, part: TrailPart) -> Array:
        """For a position, along the axis that is known least well."""
        widest: Array = np.max([part.std(state) for state in self.states], axis=0)
        return widest

    def text(self, value: float, beside: float | None = None) -> str:
        return f"{figures.number(value, beside)} {self.unit}".rstrip()
