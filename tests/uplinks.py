"""Uplinks with the fields that the LoRaWAN servers document. The values are made up."""

import base64
import json
from datetime import UTC, datetime


def stamp(time):
    """With nanoseconds, as both servers write them."""
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%S.%f000Z")


def things_stack(device, time, payload, port=1, count=0):
    """A topic and a message. A field that is zero or empty is left out."""
    uplink = {
        "f_port": port,
        "f_cnt": count,
        "frm_payload": base64.b64encode(payload).decode(),
        "rx_metadata": [{"gateway_ids": {"gateway_id": "roof"}, "rssi": -101, "snr": 3.5}],
        "settings": {"data_rate": {"lora": {"bandwidth": 125000, "spreading_factor": 9}}},
        "received_at": stamp(time),
    }
    message = {
        "end_device_ids": {"device_id": device, "application_ids": {"application_id": "farm"}},
        "received_at": stamp(time + 0.2),
        "uplink_message": {key: value for key, value in uplink.items() if value},
    }
    return f"v3/farm@ttn/devices/{device}/up", json.dumps(message).encode()


def chirpstack(device, time, payload, port=1, count=0, server_time=None):
    """`time` is the gateway's. Only later versions give the server's own too."""
    application = "5b1c0f0e-6c1d-4d0a-9c57-0d6b6a3f7e21"
    message = {
        "time": stamp(time).replace("Z", "+00:00"),
        "deviceInfo": {"applicationId": application, "deviceName": "Well 2", "devEui": device},
        "dr": 3,
        "fCnt": count,
        "fPort": port,
        "data": base64.b64encode(payload).decode(),
        "rxInfo": [{"gatewayId": "00800000a0001234", "rssi": -101, "snr": 3.5}],
    }
    if server_time is not None:
        message["rxInfo"][0]["nsTime"] = stamp(server_time)
    return f"application/{application}/device/{device}/event/up", json.dumps(message).encode()
