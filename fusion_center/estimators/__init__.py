"""The estimators, and the choice among them."""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from fusion_center.estimators.base import Estimator, SpanEstimator
from fusion_center.estimators.keyframe import Keyframes
from fusion_center.estimators.sampling import Sampling, sampling_with
from fusion_center.estimators.sebkf import Sebkf
from fusion_center.settings import RESELECTIONS, CenterSettings, EstimatorName
from protocol.contract import Contract
from protocol.errors import InputError

__all__ = [
    "BUILT_IN",
    "Choice",
    "Estimator",
    "EstimatorName",
    "EstimatorOptions",
    "SpanEstimator",
    "check_readings",
    "choice_of",
    "choose",
]


class EstimatorOptions(NamedTuple):
    """An estimator, and the M to use if it is, or `auto` comes to, the sampling estimator."""

    estimator: "Choice"
    reselections: int = RESELECTIONS


Choice: TypeAlias = str | type[SpanEstimator] | EstimatorOptions

BUILT_IN: dict[str, type[SpanEstimator]] = {e.name: e for e in (Sebkf, Sampling, Keyframes)}


def choice_of(settings: CenterSettings, estimator: Choice | None = None) -> Choice:
    """The estimator of these settings, or the one given, with its options."""
    return EstimatorOptions(estimator or settings.estimator, settings.reselections)


def choose(choice: Choice, contracts: Iterable[Contract]) -> type[SpanEstimator]:
    """The estimator for a track with these sensors. Raises `InputError` if it cannot serve them."""
    if isinstance(choice, EstimatorOptions):
        chosen = choose(choice.estimator, contracts)
        return sampling_with(choice.reselections) if chosen is Sampling else chosen
    contracts = list(contracts)
    obstacle = next(filter(None, map(_against_keyframes, contracts)), None)
    if choice == "auto":
        if obstacle is None:
            return Keyframes
        triggers = [c.trigger for c in contracts if c.trigger is not None]
        return Sebkf if all(t.beta == 2 and t.shape is None for t in triggers) else Sampling
    if isinstance(choice, str) and choice not in BUILT_IN:
        raise InputError(f"there is no estimator {choice!r}: use auto, {', '.join(BUILT_IN)}")
    estimator = BUILT_IN[choice] if isinstance(choice, str) else choice
    if estimator is Keyframes and obstacle is not None:
        raise InputError(f"the keyframe estimator {obstacle}; or use --estimator auto")
    if not issubclass(estimator, Keyframes):
        for contract in contracts:
            check_readings(contract, f"the {estimator.name} estimator", "auto or keyframe")
    return estimator


def check_readings(contract: Contract, user: str, others: str) -> None:
    """Raise `InputError`, with the cause, if events carry only the sensor's estimate."""
    if contract.contents.reading:
        return
    cause, cure = "a sensor that holds its events", ", or do not hold"
    if contract.one_way is not None:
        cause, cure = "a one-way link", ", or send over TCP"
    elif contract.columns is not None:
        cause, cure = "a sensor with named columns", ", or give the tolerances without names"
    elif contract.polyline is not None:
        cause, cure = "a polyline", ", or send no polyline"
    raise InputError(
        f"{user} needs the readings, which {cause} leaves out: use --estimator {others}{cure}"
    )


def _against_keyframes(contract: Contract) -> str | None:
    if not contract.contents.state or contract.trigger is None:
        return "needs the state estimate that only SODP events carry: use --predictor sodp"
    if not contract.predicts.follows_model:
        return "needs a reference that follows the model: use --predictor sodp"
    if not contract.model.observable:
        cure = "change model.H" if contract.model.linear else "give it more readings"
        return f"needs a sensor that can observe the whole state: {cure}"
    return None
