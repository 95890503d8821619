"""The `[center]` table of a config. A sensor reads configs too, so this imports little."""

import logging
from pathlib import Path
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from protocol.errors import InputError
from protocol.flags import Flag, OwnKey, PasswordFile, Seed
from protocol.limits import MAX_SENSORS
from protocol.transport.addresses import UPLINK_PORT
from protocol.transport.lines import LINES
from protocol.transport.lorawan import LAST_PORT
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
    bind: Annotated[str, Flag("Where sensors connect.", "ADDRESS")] = DEFAULT_BIND
    listen: Annotated[
        _OneWay,
        Flag(
            "Also take one-way packets: from udp://HOST:PORT, from a LoRaWAN server's "
            "mqtt[s]://[USER@]HOST[:PORT][/TOPIC], or as lines from -.",
            "ADDRESS",
        ),
    ] = ()
    contracts: Annotated[
        Path | None,
        Flag(
            "Holds each one-way sensor's config as NAME.toml, or default.toml for the rest.",
            "FOLDER",
        ),
    ] = None
    password_file: PasswordFile = None
    lorawan_port: Annotated[
        Annotated[int, Field(strict=True, ge=1, le=LAST_PORT)] | None,
        Flag("Take only the uplinks on this FPort.", default="all"),
    ] = None
    publish: Annotated[
        str | None,
        Flag("Where dashboards connect.", "ADDRESS", default="the next port, on loopback"),
    ] = None
    truth: Annotated[
        str | None, Flag("Where simulated sensors hand in the truth, for dashboards.", "ADDRESS")
    ] = None
    estimator: Annotated[
        EstimatorName,
        Flag(
            "keyframe takes over the sensor's own estimate, and needs sodp. sebkf counts silence "
            "as a noisy reading. sampling follows it with particles, slowly. auto is the best that "
            "fits the sensors.",
            group="Estimates",
        ),
    ] = "auto"
    reselections: Annotated[
        int,
        Field(strict=True, ge=0, le=MAX_RESELECTIONS),
        Flag(
            "The M of the sampling estimator: it keeps the widest of 1 + M selections of its "
            "particles. More widens its band.",
            group="Estimates",
        ),
    ] = RESELECTIONS
    seed: Seed = 0
    record: Annotated[
        Path | None,
        Flag("Store all messages in this SQLite file, and resume from it.", "FILE", group="Output"),
    ] = None
    grace: Annotated[
        float,
        Field(strict=True, ge=0, allow_inf_nan=False),
        Flag("How late a heartbeat may be.", "SECONDS"),
    ] = DEFAULT_GRACE
    max_sensors: Annotated[
        int, Field(strict=True, ge=1), Flag("The most sensors that it serves at once.")
    ] = MAX_SENSORS
    trusted_network: Annotated[
        StrictBool, Flag("Do not warn that an address is open without keys.", group="Keys")
    ] = False
    key: OwnKey = None
    sensor_keys: Annotated[
        Path | None, Flag("A folder of the .pub files that may send.", "FOLDER", group="Keys")
    ] = None
    reader_keys: Annotated[
        Path | None,
        Flag("A folder of the .pub files that may read estimates.", "FOLDER", group="Keys"),
    ] = None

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
