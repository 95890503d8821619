"""`hushlink forward`: the address chooses between an MQTT broker and InfluxDB."""

import logging
from collections.abc import Callable

from fusion_center.settings import CenterSettings
from hushlink.reader_settings import ForwardSettings
from protocol.errors import InputError
from protocol.flags import flag_of

log = logging.getLogger("hushlink")


def forward(
    settings: ForwardSettings, stopped: Callable[[], bool], center: CenterSettings | None = None
) -> None:
    """`center` has the estimator for the rows that come from a recording."""
    if settings.broker is None:
        raise InputError(
            "name the broker or InfluxDB: hushlink forward mqtt://HOST, "
            "or hushlink forward 'http://HOST:8086/write?db=NAME'"
        )
    if settings.broker.lower().startswith(("http://", "https://")):
        from hushlink.export.influx import forwarding as influx

        _warn_of_unused(settings, "an MQTT broker", "password_file", "discovery", "expire_after")
        influx.forward(settings.broker, settings, center or CenterSettings(), stopped)
    else:
        from hushlink.export.mqtt import forwarding as mqtt

        _warn_of_unused(settings, "InfluxDB", "record", "token_file")
        mqtt.forward(settings.broker, settings, stopped)


def _warn_of_unused(settings: ForwardSettings, other: str, *keys: str) -> None:
    """It is no error, as one config may serve a `forward` of each kind."""
    for key in keys:
        if getattr(settings, key) != ForwardSettings.model_fields[key].default:
            log.warning("%s is only for %s, and is not used", flag_of(ForwardSettings, key), other)
