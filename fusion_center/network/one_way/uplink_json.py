"""What devices publish over MQTT: bare packets, or the uplinks of a LoRaWAN network server.

The servers are The Things Stack v3 and ChirpStack v4.
"""

import base64
import json
import re
from datetime import UTC, datetime
from typing import Any, NamedTuple

from protocol.errors import PeerError
from protocol.limits import MAX_MESSAGE_BYTES
from protocol.transport.lines import LATEST, checked_name


class DeviceMessage(NamedTuple):
    device: str
    time: float | None  # at which the server received it
    port: int | None  # None for a bare packet
    payload: bytes


class _Server(NamedTuple):
    """Where a server keeps each field. Both leave out a field that is zero or empty."""

    topic: str
    marks: tuple[str, ...]  # any one of these tells an uplink from the server's other events
    device: str
    times: tuple[str, ...]  # the best first
    port: str
    payload: str


_SERVERS = (
    _Server(
        topic="v3/+/devices/+/up",
        marks=("uplink_message",),
        device="end_device_ids.device_id",
        times=("uplink_message.received_at", "received_at"),
        port="uplink_message.f_port",
        payload="uplink_message.frm_payload",
    ),
    _Server(
        topic="application/+/device/+/event/up",
        marks=("data", "fPort", "fCnt", "rxInfo"),
        device="deviceInfo.devEui",
        times=("time",),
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
            times = (_at(document, place) for place in server.times)
            return DeviceMessage(
                checked_name(device),
                _time(next((time for time in times if time is not None), None)),
                _port(_at(document, server.port)),
                _payload(_at(document, server.payload)),
            )
    raise PeerError(
        "not an uplink", "it is in the shape of neither The Things Stack nor ChirpStack"
    )


def _document(message: bytes) -> dict[str, Any] | None:
    try:
        document = json.loads(message) if len(message) <= MAX_MESSAGE_BYTES else None
    except (ValueError, RecursionError):
        return None
    return document if isinstance(document, dict) else None


def _at(value: Any, path: str) -> Any:
    for key in path.split("."):
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _time(text: Any) -> float | None:
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text)
        seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (TypeError, ValueError, OverflowError):
        seconds = -1.0
    if not 0 < seconds < LATEST:
        raise PeerError("bad uplink", f"its time {text!r:.40} is not one of RFC 3339")
    return seconds


def _port(number: Any) -> int:
    if number is not None and (type(number) is not int or not 0 <= number <= 255):
        raise PeerError("bad uplink", f"its port {number!r:.40} is not a number from 0 to 255")
    return number or 0


def _payload(text: Any) -> bytes:
    try:
        return b"" if text is None else base64.b64decode(text, validate=True)
    except (TypeError, ValueError):
        raise PeerError("bad uplink", f"its payload {text!r:.40} is not base64") from None
