"""A track as a device of Home Assistant, in the messages of its MQTT discovery.

Home Assistant stores a row whenever an entity's state or one of its attributes changes. So the
entities read rounded values, and have no attribute that moves by itself.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from fusion_center.tracks.estimates import Layout
from hushlink.export.mqtt.rounding import decimals, option, switch_positions
from hushlink.export.rows import keys_of
from hushlink.sending.signal_models import is_auxiliary
from protocol.columns import Column

# A device tracker's state. "None" hands it back to Home Assistant, which then goes by its zones.
OLD_PLACE, LIVE_PLACE = "last known place", "None"

Entity = dict[str, Any]

# Home Assistant refuses a device class with another spelling of its unit, and so do statistics.
_MEASURED = {
    "temperature": ("°C", "°F"),
    "pressure": ("Pa", "hPa", "kPa", "bar", "mbar", "psi", "inHg", "mmHg"),
    "illuminance": ("lx",),
    "irradiance": ("W/m²",),
    "voltage": ("V", "mV"),
    "current": ("A", "mA"),
    "power": ("W", "kW"),
    "frequency": ("Hz", "kHz"),
    "signal_strength": ("dBm",),
    "speed": ("m/s", "km/h", "mph", "kn"),
    "distance": ("m", "cm", "km"),
    "weight": ("g", "kg"),
}
_COUNTED = {"energy": ("Wh", "kWh", "MWh"), "volume": ("L", "m³"), "distance": ("m", "km")}
_WITHOUT_CLASS = ("%", "°", "ppm", "ppb", "mm", "K", "dB", "rpm", "s")
_KNOWN = {u for t in (_MEASURED, _COUNTED) for units in t.values() for u in units}

# Other spellings, in lower case and without spaces. Each is clear even as a name's last word.
_SPELLINGS = {
    "degc": "°C", "celsius": "°C", "°c": "°C", "ºc": "°C", "℃": "°C",
    "degf": "°F", "fahrenheit": "°F", "°f": "°F", "ºf": "°F", "℉": "°F",
    "hpa": "hPa", "kpa": "kPa", "mbar": "mbar", "lux": "lx", "w/m2": "W/m²", "w/m^2": "W/m²",
    "volts": "V", "watts": "W", "kwh": "kWh", "dbm": "dBm", "kmh": "km/h", "kph": "km/h",
    "mps": "m/s", "knots": "kn", "m^3": "m³", "ppm": "ppm", "percent": "%", "pct": "%",
}  # fmt: skip
_BRACKETED = re.compile(r"[(\[]([^()\[\]]+)[)\]]\s*$")


class Topics(NamedTuple):
    """Those that a track's entities read. Each field is named as its topic's last level."""

    state: str
    availability: str
    place: str
    place_state: str  # OLD_PLACE or LIVE_PLACE, as a tracker takes its state from a bare payload
    status: str  # of `forward` itself
    pulse: str  # the same, but it says `online` only in messages that are not retained


def rounded_key(layout: Layout) -> str:
    """The key under which a track's state message has the values for the entities."""
    key = "rounded"
    while key in layout.states:
        key += "_"
    return key


def announcements(
    layout: Layout,
    discovery: str,
    topics: Topics,
    tolerances: Mapping[str, float],
    expire_after: int,
    *,
    heard: bool,
) -> dict[str, str]:
    """The text to retain on each topic. `tolerances` serve the states that are no named columns."""
    expiring = {"state_topic": topics.state, "expire_after": expire_after}
    entities = {}
    for state in layout.states:
        kind, entity = _of_state(layout, state, tolerances.get(state))
        entities[kind, _identifier(state, state)] = (
            expiring | _reads(layout, state, topics) | entity
        )
    if heard:
        entities["sensor", "heard"] = expiring | _heard(layout, topics)
    if layout.frame is not None:
        entities["device_tracker", "position"] = _tracker(topics)
    device = _identifier(layout.track, topics.state)
    shared = {
        "device": {"identifiers": [device], "name": layout.track, "manufacturer": "hushlink"},
        "availability_mode": "all",
    }
    return {
        f"{discovery}/{kind}/{device}/{name}/config": json.dumps(
            shared | entity | {"unique_id": f"hushlink_{device}_{name}"}, ensure_ascii=False
        )
        for (kind, name), entity in entities.items()
    }


def replaced(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    """The old topics of columns that are now another kind of entity.

    A column that is merely gone keeps its entity, and with it its history and the user's settings.
    """
    names = {topic.split("/")[-2] for topic in new}
    return [topic for topic in old if topic not in new and topic.split("/")[-2] in names]


def _reads(layout: Layout, state: str, topics: Topics) -> Entity:
    """The entity is unavailable while its value is null, or absent as in a session without it."""
    value = f"value_json.get({_quoted(rounded_key(layout))}, {{}}).get({_quoted(state)})"
    own = f'{{{{ "offline" if {value} is none else "online" }}}}'
    return {
        "name": state,
        "value_template": f"{{{{ {value} }}}}",
        "availability": [
            {"topic": topics.status},
            {"topic": topics.availability},
            {"topic": topics.state, "value_template": own},
        ],
        # What the sensor did not read itself is there to be switched on.
        "enabled_by_default": _is_a_column(layout, state),
    }


def _is_a_column(layout: Layout, state: str) -> bool:
    if layout.columns:
        return state in layout.described and layout.described[state].kind != "position"
    return layout.frame is None and not is_auxiliary(state, layout.states)


def _of_state(layout: Layout, state: str, tolerance: float | None) -> tuple[str, Entity]:
    """The kind of entity, and the keys that tell Home Assistant what its value means."""
    column = layout.described.get(state)
    if column is not None and column.rules.exact:
        return _of_labels(column)
    counter = column is not None and column.rules.never_falls
    unit = spelt(column.unit) if column and column.unit else unit_in(state)
    state_class = "total_increasing" if counter else "measurement"
    if layout.states.index(state) in layout.angles:
        unit, state_class = "°", "measurement_angle"
    tolerance = column.tolerance if column else tolerance
    entity = {
        "state_class": state_class,
        "unit_of_measurement": unit,
        "device_class": device_class(unit, counter=counter),
        "suggested_display_precision": max(0, decimals(tolerance)) if tolerance else None,
    }
    return "sensor", {key: value for key, value in entity.items() if value is not None}


def _of_labels(column: Column) -> tuple[str, Entity]:
    if switch_positions(column):
        return "binary_sensor", {}
    if not column.labels:  # whole-number codes: no state class, since their mean says nothing
        return "sensor", {}
    return "sensor", {
        "device_class": "enum",
        "options": [*dict.fromkeys(map(option, column.labels))],
    }


def _heard(layout: Layout, topics: Topics) -> Entity:
    """It stays available while the track is unknown, which is when it matters most."""
    return {
        "name": "Last heard",
        "device_class": "timestamp",
        "entity_category": "diagnostic",
        "value_template": f"{{{{ value_json.get({_quoted(keys_of(layout).heard)}) }}}}",
        "availability": [{"topic": topics.status}],
    }


def _tracker(topics: Topics) -> Entity:
    """It stays on the map while the track is unknown.

    A device tracker cannot expire. The pulse makes it unavailable once it is back on a broker that
    lost power together with `forward`.
    """
    keys = ("latitude", "longitude", "gps_accuracy", "old", "heard")
    attributes = ", ".join(f'"{key}": value_json.{key}' for key in keys)
    return {
        "name": None,  # it takes the device's name
        "source_type": "gps",
        "state_topic": topics.place_state,
        "json_attributes_topic": topics.place,
        "json_attributes_template": f"{{{{ {{{attributes}}} | tojson }}}}",
        "availability": [{"topic": topics.status}, {"topic": topics.pulse}],
    }


def _quoted(name: str) -> str:
    """A JSON string is a string to Jinja too, so no name can become code."""
    return json.dumps(name, ensure_ascii=False)


def _identifier(name: str, identity: str) -> str:
    """Discovery allows few characters, so a hash keeps apart the names that would look alike."""
    digest = hashlib.sha256(identity.encode()).hexdigest()[:10]
    return f"{re.sub(r'[^A-Za-z0-9]+', '_', name)[:40]}_{digest}"


def spelt(unit: str) -> str:
    """The unit as Home Assistant spells it."""
    return "m³" if unit == "m3" else _SPELLINGS.get(unit.lower().replace(" ", ""), unit)


def unit_in(name: str) -> str | None:
    """The unit that a header gives: `Temperature (°C)`, `p [hPa]` or `temp_celsius`.

    Brackets also hold words such as `indoor`, so only a known unit counts.
    """
    if bracketed := _BRACKETED.search(name):
        unit = spelt(bracketed[1].strip())
        return unit if unit in _KNOWN or unit in _WITHOUT_CLASS else None
    return _SPELLINGS.get(re.split(r"[\s_.-]", name.lower())[-1])


def device_class(unit: str | None, *, counter: bool) -> str | None:
    """None where a unit fits several, as % does humidity and a battery."""
    table = _COUNTED if counter else _MEASURED
    return next((name for name, units in table.items() if unit in units), None)
