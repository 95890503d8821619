"""The `[center]` table of a config."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from fusion_center.estimators import Choice, EstimatorName, EstimatorOptions
from fusion_center.estimators.sampling import MAX_RESELECTIONS, RESELECTIONS
from fusion_center.session import DEFAULT_GRACE
from protocol.limits import MAX_SENSORS
from protocol.sockets import UPLINK_PORT
from protocol.values import Frozen


class CenterSettings(Frozen):
    bind: str = f"tcp://127.0.0.1:{UPLINK_PORT}"
    publish: str | None = None  # by default, the port after that of `bind`
    truth: str | None = None
    estimator: EstimatorName = "auto"
    reselections: Annotated[int, Field(strict=True, ge=0, le=MAX_RESELECTIONS)] = RESELECTIONS
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    record: Path | None = None
    grace: Annotated[float, Field(strict=True, ge=0, allow_inf_nan=False)] = DEFAULT_GRACE
    max_sensors: Annotated[int, Field(strict=True, ge=1)] = MAX_SENSORS
    key: Path | None = None
    sensor_keys: Path | None = None
    reader_keys: Path | None = None

    def choice(self, estimator: Choice | None = None) -> Choice:
        """The estimator of these settings, or the one given, with its options."""
        return EstimatorOptions(estimator or self.estimator, self.reselections)

    @model_validator(mode="after")
    def _keys_are_complete(self) -> Self:
        if self.key is None and (self.sensor_keys or self.reader_keys):
            raise ValueError(".key (--key) is needed to check the keys of others")
        if self.key is not None and self.sensor_keys is None:
            raise ValueError(".sensor_keys (--sensor-keys) must name the folder of keys to admit")
        return self
