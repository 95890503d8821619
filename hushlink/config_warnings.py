"""Settings that are each valid, but that together promise less than a user would expect."""

import math

import numpy as np

from hushlink.trigger_settings import TriggerSettings
from protocol.model import Model
from protocol.predictor import name_of
from sensor_node.settings import SensorSettings


def caveat(trigger: TriggerSettings, estimator: str, model: Model | None) -> str | None:
    """Why a reading may be further from its estimate than the tolerance, if one is given."""
    if trigger.tolerance is None:
        return None
    if trigger.beta != math.inf:
        return f"--beta {trigger.beta:g} leaves it to chance which are sent; leave it out"
    if trigger.predictor != "sodp":
        name = name_of(trigger.predictor)
        cure = "leave it out" if trigger.predictor == "sod" else "only sodp keeps that promise"
        return f"under --predictor {name} the center filters them by itself; {cure}"
    if estimator not in ("auto", "keyframe"):
        return f"--estimator {estimator} filters them by itself; leave it out"
    if model is not None and not model.observable:
        subject = "model.H" if model.linear else "the model's readings"
        return f"{subject} cannot observe the whole state, so the center filters them by itself"
    if model is not None and model.linear and not model.readings_independent:
        return "the rows of model.H depend on each other, so no state fits every reading"
    return None


def of_tolerance(trigger: TriggerSettings, estimator: str, model: Model | None) -> list[str]:
    if reason := caveat(trigger, estimator, model):
        return [f"readings may be further than the tolerance from the estimate: {reason}"]
    tolerance = trigger.tolerance
    if tolerance is None or model is None or len(tolerance) not in (1, model.m):
        return []
    if (np.square(tolerance) <= model.R.diagonal()).any():
        return [
            "the tolerance is within the noise of a reading (model.R), so the estimate follows "
            "that noise and its band is too narrow: widen it, or give --alpha instead"
        ]
    return []


def of_timing(trigger: TriggerSettings, sensor: SensorSettings) -> list[str]:
    found, delay, interval = [], trigger.max_delay, trigger.min_interval
    if delay is not None and interval is not None and delay < interval:
        found.append(
            "an event may wait for all of --min-interval, which is longer than --max-delay"
        )
    if trigger.max_silence == 0 and sensor.one_way is not None:
        found.append(
            "on a one-way link with --max-silence 0, a sensor that fails looks calm for ever"
        )
    return found
