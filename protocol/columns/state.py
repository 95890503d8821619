"""A state, such as a switch, a mode or an error code, which is shown exactly."""

from typing import Any

import numpy as np

from protocol.columns.kind import ColumnFields, Kind, Label, UnknownLabel
from protocol.limits import MAX_MAGNITUDE
from protocol.values import Array

MAX_LABELS = 256

# The noises of a state's model. Its events always carry the exact code, so they affect no value.
# They are small, so that a state does not count as a reason to expect short silences.
STATE_Q, STATE_R = 1e-6, 1e-8


def _key(label: object) -> tuple[bool, object]:
    """True and 1 are two labels, but 1 and 1.0 are one."""
    return isinstance(label, bool), label


class State(Kind):
    """The number is the label's index. Without labels, the values are whole-number codes, and are
    their own numbers. Any change is then at least 1, which is beyond the size and causes an event.
    """

    keys = ("labels",)
    exact = True
    fusable = False
    size, resolution = 0.75, 1.0

    def __init__(self, fields: ColumnFields) -> None:
        super().__init__(fields)
        labels = fields.labels or ()
        if len(labels) > MAX_LABELS:
            raise ValueError(
                f"has {len(labels)} labels, and a state may have {MAX_LABELS}: "
                "send it as a number with a tolerance, or leave it out"
            )
        self._codes = {_key(label): float(code) for code, label in enumerate(labels)}
        if len(self._codes) < len(labels):
            raise ValueError(".labels lists a label twice")

    @property
    def cell(self) -> float:
        return 1.0

    def suits(self, quantum: float) -> bool:
        return quantum == 1

    @property
    def smoothable(self) -> bool:
        return False

    def number(self, value: Any) -> float:
        value = value.item() if isinstance(value, np.generic) else value
        if self._codes:
            if isinstance(value, Label) and _key(value) in self._codes:
                return self._codes[_key(value)]
        elif type(value) in (int, float) and abs(value) <= MAX_MAGNITUDE and value == int(value):
            return float(value)
        known = "one of its labels" if self._codes else "a whole number"
        raise UnknownLabel(f"{self.fields.name} is {value!r:.60}, which is not {known}")

    def values(self, numbers: Array) -> Array:
        codes: Array = np.rint(numbers) + 0.0
        return codes.clip(0, len(self._codes) - 1) if self._codes else codes

    def slopes(self, numbers: Array) -> Array:
        return np.zeros_like(numbers)

    def label(self, number: float) -> Label:
        code = int(self.values(np.array(number)))
        return self.fields.labels[code] if self.fields.labels else code

    def allowed(self, numbers: Array) -> tuple[Array, Array]:
        return numbers, numbers
