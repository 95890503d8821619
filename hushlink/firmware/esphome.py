"""`firmware --esphome`: the files of an ESPHome external component, and YAML that uses it.

No text of the user's goes into the YAML, where ESPHome would expand `${...}`. It is in sensor.json.
"""

import json
import re
from typing import NamedTuple

from hushlink.firmware import columns, literals
from hushlink.firmware.sketch import template
from hushlink.firmware.target import FirmwareTarget
from protocol.columns import Column
from protocol.errors import InputError

COMPONENT = "components/hushlink"
DEVICE_YAML, HOST_YAML = "device.yaml", "examples/host.yaml"

_ON_ESP32 = """\
esp32:
  board: esp32dev
  framework:
    type: esp-idf

wifi:
  ssid: my-network
  password: my-wifi-password

# Anyone who may publish on hushlink/NAME/up can speak as this sensor, so give it its own login.
mqtt:
  broker: broker.example.org
  username: my-sensor
  password: my-mqtt-password
  # These keep ESPHome from also publishing every reading, and its log.
  topic_prefix: null
  log_topic: null
  discovery: false
"""
_HOST_BROKER = """\
  broker:
    host: 127.0.0.1
    port: 1883
"""


class Entity(NamedTuple):
    """The ESPHome entity that gives one component of a reading."""

    key: str  # in the YAML
    row: int  # of the reading
    source: str  # the kind of entity


def component(target: FirmwareTarget) -> dict[str, str]:
    """The component's own files, beside those of the library."""
    if re.search(r"[/+#]", target.name):
        raise InputError(
            f"the name {target.name!r} cannot be one level of an MQTT topic, as it has / + or #: "
            "give another with --name"
        )
    if not 0.05 <= target.contract.period <= 1e6:
        raise InputError("ESPHome's loop can keep a source.period of 0.05 s to 1e6 s only")
    sensor = {
        "topic": f"hushlink/{target.name}/up",
        "columns": [source._asdict() for source in _sources(target)],
    }
    own = ("hushlink_component.h", "hushlink_component.cpp", "host_broker.h")
    return {
        "__init__.py": template("esphome_init.py.in"),
        "sensor.json": json.dumps(sensor, indent=2) + "\n",
        **{name: template(name) for name in own},
    }


def _sources(target: FirmwareTarget) -> list[Entity]:
    named = columns.components(target.contract)
    return [
        Entity(word.lower(), row, _entity(named[row] if named else None))
        for row, word in enumerate(literals.identifiers(target.columns))
    ]


def _entity(column: Column | None) -> str:
    if column is None or not column.labels:
        return "sensor"
    if all(isinstance(label, bool) for label in column.labels):
        return "binary_sensor"
    return "text_sensor" if columns.is_set_by_text(column) else "sensor"


def examples(target: FirmwareTarget) -> dict[str, str]:
    return {
        DEVICE_YAML: _yaml(target, "an ESP32", _ON_ESP32, "components", ""),
        HOST_YAML: _yaml(target, "a PC, with no board", "host:\n", "../components", _HOST_BROKER),
    }


def _yaml(target: FirmwareTarget, where: str, platform: str, path: str, broker: str) -> str:
    sources = _sources(target)
    device = "-".join(re.findall(r"[a-z0-9]+", target.name.lower()))[:24].strip("-") or "sensor"
    entities = ""
    for kind in dict.fromkeys(source.source for source in sources):
        entities += f"\n{kind}:\n"
        entities += "".join(_placeholder(target, one) for one in sources if one.source == kind)
    return (
        f"# A hushlink sensor on {where}, written by `hushlink firmware --esphome`.\n\n"
        f'esphome:\n  name: "{device}"\n\n{platform}\nlogger:\n  level: INFO\n\n'
        f"external_components:\n  - source:\n      type: local\n      path: {path}\n\n"
        "# For each column of the config, the id of the ESPHome sensor that gives it.\n"
        f"hushlink:\n{broker}  columns:\n"
        + "".join(f'    "{source.key}": my_{source.key}\n' for source in sources)
        + "\n# Replace these with your own sensors. Until then they give no reading.\n"
        + entities[1:]
    )


def _placeholder(target: FirmwareTarget, source: Entity) -> str:
    period = round(1000 * target.contract.period)
    interval = "" if source.source == "binary_sensor" else f"    update_interval: {period}ms\n"
    return (
        f'  - platform: template\n    id: my_{source.key}\n{interval}    lambda: "return {{}};"\n'
    )
