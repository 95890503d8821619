"""Immutable values that are validated once, at the edge: matrices, names, and their base class."""

from datetime import timedelta
from functools import cached_property
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationError,
)

from protocol.errors import ArgumentError, InputError, InvalidValueError, explain
from protocol.limits import MAX_NAME, MAX_STATES

Array: TypeAlias = NDArray[np.float64]

LARGEST_ENTRY = 1e40


class Frozen(BaseModel):
    """A validated value. Equal values hash alike, so tables can be shared between sensors."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**plain(fields))
        except ValidationError as error:
            details: Any = error.errors()
            raise InvalidValueError.from_exception_data(error.title, details) from None

    # Only a caller's own `Value(...)` comes here: pydantic reads files and messages directly.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @classmethod
    def of(cls, **fields: Any) -> Self:
        """Build the value, or raise an `InputError` that names the field."""
        try:
            return cls(**fields)
        except ValidationError as error:
            raise InputError(explain(error)) from None

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        return self.of(**({key: getattr(self, key) for key in type(self).model_fields} | changes))

    @cached_property
    def _identity(self) -> tuple[object, ...]:
        values = (getattr(self, key) for key in type(self).model_fields)
        return tuple((v.shape, v.tobytes()) if isinstance(v, np.ndarray) else v for v in values)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        return self


def plain(value: Any) -> Any:
    """NumPy's scalars and arrays as Python's own, and a length of time in seconds."""
    if type(value) is dict:
        return {key: plain(inner) for key, inner in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, np.timedelta64):
        return float(value / np.timedelta64(1, "s"))
    if isinstance(value, np.floating):
        return float(str(value))  # a float32's 0.1 stays 0.1
    return value.tolist() if hasattr(value, "tolist") else value


def number(name: str, value: object) -> float | None:
    """The argument of this name, which may be left out."""
    value = plain(value)
    if value is not None and not isinstance(value, int | float):
        raise ArgumentError(f"{name} is {value!r:.80}: give a number")
    return value


def _numbers(rows: list[Any]) -> Array:
    for row in rows:
        for entry in row:
            if isinstance(entry, bool) or not isinstance(
                entry, int | float | np.integer | np.floating
            ):
                raise ValueError(f"holds {entry!r:.40}, which is not a number")
            size = abs(entry if isinstance(entry, int) else float(entry))
            if not size <= LARGEST_ENTRY:
                raise ValueError(f"holds {entry}; entries must be finite and at most 1e40")
    array = np.array(rows, dtype=np.float64) + 0.0  # -0.0 would hash unlike 0.0
    array.flags.writeable = False
    return array


def _listed(value: object, what: str) -> list[Any]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple) or not value:
        raise ValueError(f"must be {what}")
    if len(value) > MAX_STATES:
        raise ValueError(f"has {len(value)} entries along one side; the limit is {MAX_STATES}")
    return list(value)


def _matrix(value: object) -> Array:
    what = "a matrix, written as a list of rows such as [[1.0, 0.0], [0.0, 1.0]] or [[1.0]]"
    rows = [_listed(row, what) for row in _listed(value, what)]
    if len({len(row) for row in rows}) > 1:
        raise ValueError("has rows of different lengths")
    return _numbers(rows)


def _vector(value: object) -> Array:
    return _numbers([_listed(value, "a list of numbers")]).reshape(-1)


def _covariance(value: object, *, definite: bool) -> Array:
    matrix = _matrix(value)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"must be square, but is {shape_of(matrix)}")
    # Judge the correlations, so that components in very different units pass.
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale < 1e-100] = 1.0
    correlation = matrix / np.outer(scale, scale)
    if np.abs(correlation - correlation.T).max() > 1e-9:
        raise ValueError("is not symmetric")
    if np.linalg.eigvalsh(correlation)[0] <= (1e-14 if definite else -1e-9):
        kind = "definite" if definite else "semidefinite"
        smallest = np.linalg.eigvalsh(matrix)[0]
        raise ValueError(f"is not positive {kind} (smallest eigenvalue {smallest:.3g})")
    return matrix


def _plain(array: Array) -> list[Any]:
    """Nested lists. Whole numbers become ints, which take one byte in a hello instead of nine."""
    if array.ndim > 1:
        return [_plain(row) for row in array]
    return [int(x) if x.is_integer() and abs(x) < 2**31 else x for x in array.tolist()]


def _name(text: str) -> str:
    if not 0 < len(text) <= MAX_NAME:
        raise ValueError(f"must have 1 to {MAX_NAME} characters")
    if not text.isprintable():
        raise ValueError(f"holds a character that cannot be printed: {text!a}")
    return text


def shape_of(matrix: Array) -> str:
    return " x ".join(map(str, matrix.shape))


_as_lists = PlainSerializer(_plain)
Vector = Annotated[Array, PlainValidator(_vector), _as_lists]
Matrix = Annotated[Array, PlainValidator(_matrix), _as_lists]
Definite = Annotated[Array, PlainValidator(lambda v: _covariance(v, definite=True)), _as_lists]
Semidefinite = Annotated[Array, PlainValidator(lambda v: _covariance(v, definite=False)), _as_lists]
Name = Annotated[str, AfterValidator(_name)]
