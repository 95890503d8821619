"""Code never travels over the link. A contract only names a user's shape, model or predictor.

A center puts its own operator's code of that name in its place, and refuses a name that it lacks.
"""

from collections.abc import Iterable
from typing import Any, TypeAlias

from protocol.contract import Contract
from protocol.errors import ArgumentError, InputError
from protocol.nonlinear import NonlinearModel
from protocol.predictor import BUILT_IN, Predictor
from protocol.trigger import Shape

UserCode: TypeAlias = Shape | NonlinearModel | type[Predictor]


def registered(
    shapes: Iterable[Shape] = (),
    models: Iterable[NonlinearModel] = (),
    predictors: Iterable[type[Predictor]] = (),
) -> list[UserCode]:
    """The arguments of these names as one list, once they are seen to be what they should."""
    found: list[UserCode] = []
    given: dict[str, Any] = {"shapes": shapes, "models": models, "predictors": predictors}
    for argument, items in given.items():
        if isinstance(items, NonlinearModel) or not isinstance(items, Iterable):
            raise ArgumentError(f"{argument} is {items!r:.80}: give a list")
        for item in items:
            if _argument_for(item) != argument:
                raise ArgumentError(f"{argument} holds {item!r:.80}: give {_KINDS[argument]}")
            found.append(item)
    return found


def user_code_in(contract: Contract) -> list[UserCode]:
    """What a center must be given to serve this contract."""
    parts: list[Any] = [contract.trigger and contract.trigger.shape, contract.model]
    parts.append(contract.predictor)
    return [part for part in parts if _argument_for(part)]


def with_user_code(contract: Contract, known: Iterable[UserCode]) -> Contract:
    """The contract, with code in place of each name. Raises `InputError` for an unknown name."""
    trigger, model, predictor = contract.trigger, contract.model, contract.predictor
    changes: dict[str, Any] = {}
    if trigger is not None and isinstance(trigger.shape, str):
        shape = _find("shapes", "trigger shape", trigger.shape, known)
        changes["trigger"] = trigger.replace(shape=shape)
    if isinstance(model, NonlinearModel) and model.f is None:
        changes["model"] = model.with_functions_of(_find("models", "model", model.name, known))
    if isinstance(predictor, str) and predictor not in BUILT_IN:
        changes["predictor"] = _find("predictors", "predictor", predictor, known)
    return contract.replace(**changes) if changes else contract


_KINDS = {
    "shapes": "each as a Shape",
    "models": "each as a NonlinearModel; no other model needs registering",
    "predictors": "each as a subclass of Predictor",
}


def _argument_for(item: object) -> str | None:
    if isinstance(item, type):
        return "predictors" if issubclass(item, Predictor) else None
    if isinstance(item, NonlinearModel):
        return "models"
    return "shapes" if isinstance(item, Shape) else None


def _find(argument: str, what: str, name: str, known: Iterable[UserCode]) -> Any:
    for item in known:
        if item.name == name and _argument_for(item) == argument:
            return item
    raise InputError(f"the {what} {name!r} is not known here: pass it as `{argument}` in Python")
