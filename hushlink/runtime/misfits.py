"""After a call has failed on a type: which of its arguments is to blame, if any."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Number, Real
from os import PathLike
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

from protocol.errors import ArgumentError

# What serves as well as the annotated type.
_WIDER: dict[object, type] = {
    complex: Number,
    float: Real,
    int: Integral,
    Path: PathLike,
    Sequence: Iterable,
}


class MisfitError(ArgumentError, AttributeError):
    """A wrong type shows as a `TypeError` or as an `AttributeError`, and this is caught as both."""


def misfit(
    function: Callable[..., Any], args: Sequence[Any], keywords: Mapping[str, Any]
) -> MisfitError | None:
    signature = inspect.signature(function)
    try:
        given = signature.bind(*args, **keywords).arguments
    except TypeError as error:
        return MisfitError(f"{function.__qualname__.removesuffix('.__init__')}: {error}")
    for name, value in given.items():
        parameter = signature.parameters[name]
        kinds = _kinds(parameter.annotation)
        if parameter.annotation is parameter.empty or not kinds:
            continue
        if not any(isinstance(value, _WIDER.get(kind, kind)) for kind in kinds):
            wanted = " or ".join(
                kind.__name__ for kind in kinds if kind is not NoneType and kind.__name__[0] != "_"
            )
            return MisfitError(f"{name} is {value!r:.80}: give a {wanted}")
    return None


def _kinds(annotation: object) -> list[type]:
    """The classes that it allows. Empty if `isinstance` cannot tell."""
    union = get_origin(annotation) in (Union, UnionType)
    parts: Iterable[Any] = get_args(annotation) if union else [annotation]
    kinds = [get_origin(part) or part for part in parts]
    try:
        for kind in kinds:
            isinstance(None, kind)
    except TypeError:
        return []
    return kinds
