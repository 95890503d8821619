"""The `[center]` table of a config. A sensor reads configs too, so this imports little."""

from pathlib import Path
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from protocol.limits import MAX_SENSORS
from protocol.transport.sockets import UPLINK_PORT
from protocol.values import Frozen

DEFAULT_GRACE = 2.0  # seconds that a heartbeat may be late
RESELECTIONS = 1  # the sampling estimator's M, chosen by the ANEES: see docs/estimators.md
MAX_RESELECTIONS = 100

EstimatorName: TypeAlias = Literal["auto", "sebkf", "sampling", "keyframe"]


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
    trusted_network: Annotated[bool, Field(strict=True)] = False  # so no keys are missed
    key: Path | None = None
    sensor_keys: Path | None = None
    reader_keys: Path | None = None

    @model_validator(mode="after")
    def _keys_are_complete(self) -> Self:
        if self.key is None and (self.sensor_keys or self.reader_keys):
            raise ValueError(".key (--key) is needed to check the keys of others")
        if self.key is not None and self.sensor_keys is None:
            raise ValueError(".sensor_keys (--sensor-keys) must name the folder of keys to admit")
        return self
