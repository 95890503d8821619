"""The `[center]` table of a config. A sensor reads configs too, so this imports little."""

import logging
from pathlib import Path
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from protocol.errors import InputError
from protocol.limits import MAX_SENSORS
from protocol.transport.lines import LINES
from protocol.transport.lorawan import LAST_PORT
from protocol.transport.sockets import UPLINK_PORT
from protocol.values import Frozen

log = logging.getLogger("hushlink")

DEFAULT_GRACE = 2.0  # seconds that a heartbeat may be late
RESELECTIONS = 1  # the sampling estimator's M, chosen by the ANEES: see docs/estimators.md
MAX_RESELECTIONS = 100

EstimatorName: TypeAlias = Literal["auto", "sebkf", "sampling", "keyframe"]

DEFAULT_BIND = f"tcp://127.0.0.1:{UPLINK_PORT}"


def _one_way(addresses: tuple[str, ...]) -> tuple[str, ...]:
    """An address may hold a secret, so none is echoed."""
    if not all(a == LINES or a.startswith(("udp://", "mqtt://", "mqtts://")) for a in addresses):
        raise ValueError(
            "takes udp://HOST:PORT, mqtt://HOST, mqtts://HOST or -; a TCP address goes to --bind"
        )
    return tuple(dict.fromkeys(addresses))


_OneWay = Annotated[
    tuple[str, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    AfterValidator(_one_way),
]


class CenterSettings(Frozen):
    bind: str = DEFAULT_BIND
    listen: _OneWay = ()
    contracts: Path | None = None  # the configs of the sensors that come in by `listen`
    password_file: Path | None = None  # of the broker's user
    lorawan_port: Annotated[int, Field(strict=True, ge=1, le=LAST_PORT)] | None = None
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

    def check_listening(self) -> None:
        """Not a validator, as a file may name the one and a flag the other."""
        if self.listen and self.contracts is None:
            raise InputError(
                "a sensor on a one-way link cannot state its model, so --listen needs "
                "--contracts, a folder with each sensor's config as NAME.toml"
            )
        if self.contracts is not None and not self.listen:
            log.warning("--contracts serves only the sensors that come in by --listen")
