"""Nonlinear models: x' = f(x) + w and y = h(x) + v, with the cubature filter that serves them."""

from typing import Annotated, Any

from pydantic import (
    SerializerFunctionWrapHandler,
    ValidatorFunctionWrapHandler,
    WrapSerializer,
    WrapValidator,
)

from protocol.model import Model
from protocol.nonlinear.base import Nonlinear, Observation
from protocol.nonlinear.built_in import StationModel
from protocol.nonlinear.custom import NonlinearModel

__all__ = ["AnyModel", "Nonlinear", "NonlinearModel", "Observation", "StationModel"]


def _validated(value: Any, as_linear: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, dict):
        if value.keys() & {"motion", "sensing", "stations"}:
            return StationModel.model_validate(value)
        if "name" in value and "A" not in value:
            return NonlinearModel.model_validate(value)
    return as_linear(value)


def _serialised(model: Model, as_linear: SerializerFunctionWrapHandler) -> Any:
    return model.stated() if isinstance(model, Nonlinear) else as_linear(model)


# A model of any kind, as a field of a config or a contract. A table's keys tell its kind.
AnyModel = Annotated[Model, WrapValidator(_validated), WrapSerializer(_serialised)]
