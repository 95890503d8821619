"""What a user can say about a column, and the interface that each kind of column implements."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, TypeAlias

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator

from protocol.errors import InputError
from protocol.limits import MAX_MAGNITUDE, MAX_NAME
from protocol.values import Array, Frozen, Name

Label: TypeAlias = str | bool | int | float
KindName: TypeAlias = Literal["number", "state", "counter", "position"]

MAX_LIMITS = 16


class OutOfRange(InputError):
    """A reading lies further outside its column's range than the tolerance."""


class UnknownLabel(InputError):
    """A state has a value that its column does not list."""


def checked_label(label: object) -> Label:
    if isinstance(label, str):
        if not 0 < len(label) <= MAX_NAME:
            raise ValueError(f"must have 1 to {MAX_NAME} characters, unlike {label!r:.40}")
        if any("\ud800" <= character <= "\udfff" for character in label):
            raise ValueError(f"holds {label!a}, which is not Unicode text")
        return str(label)
    if isinstance(label, int | float) and abs(label) <= MAX_MAGNITUDE:
        return label
    raise ValueError(f"holds {label!r:.40}, but a label is text, a boolean or a number up to 1e15")


_Label = Annotated[Label, PlainValidator(checked_label), PlainSerializer(lambda label: label)]
_Value = Annotated[float, Field(strict=True, ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
_Size = Annotated[float, Field(strict=True, ge=1e-20, le=1e20)]
_Limits = Annotated[
    tuple[_Value, ...],
    Field(max_length=MAX_LIMITS),
    BeforeValidator(lambda limits: [limits] if isinstance(limits, int | float) else limits),
    AfterValidator(lambda limits: tuple(sorted(set(limits)))),
]


class ColumnKeys(Frozen):
    """The keys of a `[columns.NAME]` table that both ends of a link must know."""

    kind: KindName = "number"
    tolerance: _Size | None = None
    relative: Annotated[float, Field(strict=True, ge=1e-9, lt=1)] | None = None
    minimum: _Value | None = None
    maximum: _Value | None = None
    limits: _Limits = ()
    hysteresis: _Size | None = None
    labels: tuple[_Label, ...] | None = None
    unit: Name | None = None

    @cached_property
    def _identity(self) -> tuple[object, ...]:
        """Python takes True, 1 and 1.0 for equal, but as labels they are three spellings."""
        return (repr([getattr(self, key) for key in type(self).model_fields]),)


class ColumnFields(ColumnKeys):
    name: Name


class Kind(ABC):
    """The rules of one column. Its constructor raises `ValueError` for keys that do not fit it.

    `size` is the tolerance in numbers. `resolution` is the smallest distance between two numbers
    that an event must be able to tell apart.
    """

    keys: ClassVar[tuple[str, ...]]  # those that this kind takes, beside name, kind and unit
    width: ClassVar[int] = 1  # components of a reading
    exact: ClassVar[bool] = False  # whether a value is shown without a deviation
    fusable: ClassVar[bool] = True  # whether the mean of two sensors' estimates is a sound value
    never_falls: ClassVar[bool] = False
    size: float
    resolution: float

    def __init__(self, fields: ColumnFields) -> None:
        self.fields = fields

    @property
    def cell(self) -> float:
        """The step of the grid that events lie on: 1, 2 or 5 times a power of ten."""
        most = self.resolution / 6 * (1 + 1e-9)
        power = math.floor(math.log10(most))
        return next(cell for digit in (5, 2, 1) if (cell := float(f"{digit}e{power}")) <= most)

    def suits(self, quantum: float) -> bool:
        """Whether events on a grid of this step can keep the promise."""
        return quantum <= 1.5 * self.size

    @property
    def smoothable(self) -> bool:
        """Whether hindsight may move an estimate without breaking the promise."""
        return True

    @abstractmethod
    def number(self, value: Any) -> float:
        """The number for a value that is not missing."""

    def numbers(self, values: Array) -> Array:
        """`number` for many values. One that it would refuse becomes NaN."""
        return values

    def values(self, numbers: Array) -> Array:
        """What users are shown for these estimates."""
        return numbers

    def slopes(self, numbers: Array) -> Array:
        """How much the value changes with the number, which scales deviations and rates."""
        return np.ones_like(numbers)

    def label(self, number: float) -> Label:
        """`values` for one estimate, in the type that the source had."""
        return float(self.values(np.array(number)))

    def allowed(self, numbers: Array) -> tuple[Array, Array]:
        """For each reading, the lowest and the highest estimate that keep the promise."""
        return numbers - self.size, numbers + self.size

    def crosses(self, reading: float, estimate: float) -> bool:
        """Whether the estimate is on another side of a limit than the reading."""
        return False
