"""Send only the sensor readings that the receiver could not have predicted.

The names below are the public API. Each is imported when first used, so that a sensor starts
quickly and stays small.
"""

from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

from hushlink.runtime import shadowing

__version__ = "0.1.0"

with suppress(Exception):  # a user's own protocol.py is named when something is first used
    from protocol.compat import moved

    moved.install()

if TYPE_CHECKING:
    from fusion_center.estimators import Estimator as Estimator
    from fusion_center.estimators.evidence import Evidence as Evidence
    from fusion_center.estimators.evidence import Status as Status
    from fusion_center.tracks.estimates import Estimate as Estimate
    from hushlink.budget import Forecast as Forecast
    from hushlink.budget import for_rate as for_rate
    from hushlink.budget import z_star as z_star
    from hushlink.center import Center as Center
    from hushlink.config import Config as Config
    from hushlink.export.exporting import read_recording as read_recording
    from hushlink.export.frames import to_frame as to_frame
    from hushlink.harness.measurement import Measurement as Measurement
    from hushlink.harness.measurement import measure as measure
    from hushlink.scores import Accuracy as Accuracy
    from hushlink.scores import score as score
    from hushlink.sensor import Sensor as Sensor
    from hushlink.studies.study import study as study
    from hushlink.studies.sweep import Result as Result
    from hushlink.subscriber import Subscriber as Subscriber
    from hushlink.tuning.tuner import Tuning as Tuning
    from hushlink.tuning.tuner import tune as tune
    from protocol.errors import InputError as InputError
    from protocol.errors import LinkError as LinkError
    from protocol.filters import predict as predict
    from protocol.filters import update as update
    from protocol.kalman import Gaussian as Gaussian
    from protocol.model import Model as Model
    from protocol.model import constant_velocity as constant_velocity
    from protocol.nonlinear import NonlinearModel as NonlinearModel
    from protocol.predictor import Predictor as Predictor
    from protocol.trigger import Shape as Shape
    from sensor_node.node import Summary as Summary

_HOMES = {
    "Accuracy": "hushlink.scores",
    "Center": "hushlink.center",
    "Config": "hushlink.config",
    "Estimate": "fusion_center.tracks.estimates",
    "Estimator": "fusion_center.estimators",
    "Evidence": "fusion_center.estimators.evidence",
    "Forecast": "hushlink.budget",
    "Gaussian": "protocol.kalman",
    "InputError": "protocol.errors",
    "LinkError": "protocol.errors",
    "Measurement": "hushlink.harness.measurement",
    "Model": "protocol.model",
    "NonlinearModel": "protocol.nonlinear",
    "Predictor": "protocol.predictor",
    "Result": "hushlink.studies.sweep",
    "Sensor": "hushlink.sensor",
    "Shape": "protocol.trigger",
    "Status": "fusion_center.estimators.evidence",
    "Subscriber": "hushlink.subscriber",
    "Summary": "sensor_node.node",
    "Tuning": "hushlink.tuning.tuner",
    "constant_velocity": "protocol.model",
    "for_rate": "hushlink.budget",
    "measure": "hushlink.harness.measurement",
    "predict": "protocol.filters",
    "read_recording": "hushlink.export.exporting",
    "score": "hushlink.scores",
    "study": "hushlink.studies.study",
    "to_frame": "hushlink.export.frames",
    "tune": "hushlink.tuning.tuner",
    "update": "protocol.filters",
    "z_star": "hushlink.budget",
}
__all__ = list(_HOMES)

if not TYPE_CHECKING:  # so that a type checker still reports a misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'hushlink' has no attribute {name!r}")
        try:
            return getattr(import_module(_HOMES[name]), name)
        except Exception:  # of any kind, if Python ran a user's file in place of ours
            shadowing.check()
            raise

    def __dir__() -> list[str]:
        return __all__
