"""What devices publish over MQTT: bare packets, or the uplinks of a LoRaWAN network server.

The servers are The Things Stack v3 and ChirpStack v4.
"""

import base64
import json
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

from protocol.errors import PeerError
from protocol.limits import MAX_MESSAGE_BYTES
from protocol.times import LATEST
from protocol.transport.lines import checked_name


@dataclass(frozen=True)
class DeviceMessage:
    """Two are equal if they say the same at the same time, whatever else the server adds."""

    device: str
    time: float | None  # at which the server received it
    port: int | None  # None for a bare packet
    payload: bytes
    frame: int | None = field(
        default=None, compare=False
    )  # the server's count of the device's uplinks
    by_gateway: bool = field(default=False, compare=False)  # whether the time is a gateway's


class BadUplinkError(PeerError):
    """An uplink of a known shape, so that `device` has said something that cannot be read."""

    device = ""


class _Server(NamedTuple):
    """Where a server keeps each field. Both leave out a field that is zero or empty."""

    topic: str
    marks: tuple[str, ...]  # any one of these tells an uplink from the server's other events
    device: str
    times: tuple[str, ...]  # by the server's own clock, the best first
    gateway_time: str | None
    frame: str
    port: str
    payload: str


_SERVERS = (
    _Server(
        topic="v3/+/devices/+/up",
        marks=("uplink_message",),
        device="end_device_ids.device_id",
        times=("uplink_message.received_at", "received_at"),
        gateway_time=None,
        frame="uplink_message.f_cnt",
        port="uplink_message.f_port",
        payload="uplink_message.frm_payload",
    ),
    _Server(
        topic="application/+/device/+/event/up",
        marks=("data", "fPort", "fCnt", "rxInfo"),
        device="deviceInfo.devEui",
        times=("rxInfo.*.nsTime",),
        gateway_time="time",
        frame="fCnt",
        port="fPort",
        payload="data",
    ),
)
TOPICS = [*(server.topic for server in _SERVERS), "hushlink/+/up"]
_SERVER_TOPIC = re.compile("|".join(server.topic.replace("+", "[^/]+") for server in _SERVERS))


def read_message(topic: str, message: bytes) -> DeviceMessage:
    """A message on `.../NAME/up` is a bare packet, unless it is JSON or on a server's own topic."""
    *levels, last = topic.split("/")
    if levels and last == "up" and not _SERVER_TOPIC.fullmatch(topic) and not _document(message):
        return DeviceMessage(checked_name(levels[-1]), None, None, message)
    return read_uplink(message)


def read_uplink(message: bytes) -> DeviceMessage:
    if (document := _document(message)) is None:
        raise PeerError(
            "not JSON",
            "it is no JSON object; ChirpStack needs json = true, and a bare packet needs a "
            "topic such as hushlink/NAME/up",
        )
    for server in _SERVERS:
        device = _at(document, server.device)
        if isinstance(device, str) and any(mark in document for mark in server.marks):
            name = checked_name(device)
            try:
                return _fields(name, document, server)
            except BadUplinkError as error:
                error.device = name
                raise
    raise PeerError(
        "not an uplink", "it is in the shape of neither The Things Stack nor ChirpStack"
    )


def _fields(device: str, document: dict[str, Any], server: _Server) -> DeviceMessage:
    time = _time(next((t for path in server.times if (t := _at(document, path)) is not None), None))
    by_gateway = False
    if time is None and server.gateway_time:
        time = _time(_at(document, server.gateway_time))
        by_gateway = time is not None
    port = _number(_at(document, server.port), "port", 255)
    frame = _number(_at(document, server.frame), "frame counter", 2**32 - 1)
    payload = _payload(_at(document, server.payload))
    return DeviceMessage(device, time, port, payload, frame, by_gateway)


def _document(message: bytes) -> dict[str, Any] | None:
    try:
        document = json.loads(message) if len(message) <= MAX_MESSAGE_BYTES else None
    except (ValueError, RecursionError):
        return None
    return document if isinstance(document, dict) else None


def _at(value: Any, path: str) -> Any:
    """A `*` in the path stands for the first item of a list that has the rest."""
    key, _, rest = path.partition(".")
    if key == "*":
        found = (_at(item, rest) for item in value) if isinstance(value, list) else ()
        return next((item for item in found if item is not None), None)
    value = value.get(key) if isinstance(value, dict) else None
    return _at(value, rest) if rest else value


def _time(text: Any) -> float | None:
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text)
        seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (TypeError, ValueError, OverflowError):
        seconds = -1.0
    if not 0 < seconds < LATEST:
        raise BadUplinkError("bad uplink", f"its time {text!r:.40} is not one of RFC 3339")
    return seconds


def _number(number: Any, what: str, largest: int) -> int:
    if number is not None and (type(number) is not int or not 0 <= number <= largest):
        raise BadUplinkError("bad uplink", f"its {what} {number!r:.40} is not from 0 to {largest}")
    return number or 0


def _payload(text: Any) -> bytes:
    try:
        return b"" if text is None else base64.b64decode(text, validate=True)
    except (TypeError, ValueError):
        raise BadUplinkError("bad uplink", f"its payload {text!r:.40} is not base64") from None
