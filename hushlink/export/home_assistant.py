"""A track as a device of Home Assistant, in the messages of its MQTT discovery."""

import hashlib
import json
import re
from typing import Any

from fusion_center.tracks.estimates import Layout
from hushlink.export.rows import keys_of
from hushlink.sending.signal_models import is_auxiliary


def announcements(
    layout: Layout, discovery: str, state_topic: str, availability_topics: list[str]
) -> dict[str, str]:
    """The text to retain on each topic. An entity is available while all those topics say so."""
    device = _identifier(layout.track, state_topic)
    available = [{"topic": topic} for topic in availability_topics]
    shared = {
        "device": {"identifiers": [device], "name": layout.track, "manufacturer": "hushlink"},
        "availability": available,
        "availability_mode": "all",
    }
    entities = {
        ("sensor", _identifier(state, state)): _sensor(layout, state, column, state_topic)
        | {"availability": available + _while_read(layout, state, state_topic)}
        for state, column in keys_of(layout).values.items()
    }
    if layout.frame is not None:
        entities["device_tracker", "position"] = _tracker(state_topic)
    return {
        f"{discovery}/{kind}/{device}/{name}/config": json.dumps(
            shared | entity | {"unique_id": f"hushlink_{device}_{name}"}, ensure_ascii=False
        )
        for (kind, name), entity in entities.items()
    }


def _sensor(layout: Layout, state: str, column: str, state_topic: str) -> dict[str, Any]:
    deviation = keys_of(layout).deviations.get(state, "status")
    return {
        "name": state,
        "state_topic": state_topic,
        "value_template": f"{{{{ {_lookup(column)} }}}}",
        "json_attributes_topic": state_topic,
        "json_attributes_template": _attributes(status="status", std=deviation),
        "state_class": "measurement",
        # What the sensor did not read itself is there to be switched on.
        "enabled_by_default": layout.frame is None and not is_auxiliary(state, layout.states),
    }


def _while_read(layout: Layout, state: str, state_topic: str) -> list[dict[str, str]]:
    """One more condition of availability, where a column can fail alone. Its rate goes with it."""
    key = keys_of(layout).unread
    if key is None:
        return []
    names = [state]
    if f"{state}_" not in layout.states:  # else it is a column that is only named like a rate
        names += [name for name in layout.states if is_auxiliary(state, [name])]
    unread = " or ".join(f"{json.dumps(n, ensure_ascii=False)} in {_lookup(key)}" for n in names)
    template = f'{{{{ "offline" if {unread} else "online" }}}}'
    return [{"topic": state_topic, "value_template": template}]


def _tracker(state_topic: str) -> dict[str, Any]:
    keys = ("latitude", "longitude", "gps_accuracy", "status")
    return {
        "name": None,  # it takes the device's name
        "source_type": "gps",
        "json_attributes_topic": state_topic,
        "json_attributes_template": _attributes(**{key: key for key in keys}),
    }


def _attributes(**keys: str) -> str:
    pairs = ", ".join(f'"{name}": {_lookup(key)}' for name, key in keys.items())
    return f"{{{{ {{{pairs}}} | tojson }}}}"


def _lookup(key: str) -> str:
    """A JSON string is a string to Jinja too, so no name can become code."""
    return f"value_json[{json.dumps(key, ensure_ascii=False)}]"


def _identifier(name: str, identity: str) -> str:
    """Discovery allows few characters, so a hash keeps apart the names that would look alike."""
    digest = hashlib.sha256(identity.encode()).hexdigest()[:10]
    return f"{re.sub(r'[^A-Za-z0-9]+', '_', name)[:40]}_{digest}"
