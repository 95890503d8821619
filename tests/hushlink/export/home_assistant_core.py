"""Runs Home Assistant's core with only MQTT and its recorder: home_assistant_core.py FOLDER PORT

It runs under Home Assistant's own Python. For each line of its input it prints one line of JSON,
with every entity and the warnings so far. It has no web server and no discovery, and may reach
nothing but loopback.
"""

import asyncio
import json
import logging
import os
import sys
import traceback
from types import MappingProxyType


def only_loopback(event, arguments):
    if event == "socket.bind" and arguments[1] == ("", 0):
        return  # the MQTT client picks its own port so, and then connects
    if event in ("socket.connect", "socket.bind", "socket.sendto"):
        address = arguments[1]
    elif event == "socket.getaddrinfo":
        address = arguments[:2]
    else:
        return
    if isinstance(address, tuple) and address[0] != "127.0.0.1":
        raise OSError(f"this test allows only loopback, not {address}")


class Warnings(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.lines = []

    def emit(self, record):
        # That logger reports on Home Assistant's own code, as when it loads two platforms at once.
        if record.name != "homeassistant.helpers.frame":
            self.lines.append(self.format(record))


async def main(folder, port, warnings):
    from homeassistant import bootstrap, config_entries, const, core, loader
    from homeassistant.helpers import entity_registry, recorder
    from homeassistant.setup import async_setup_component

    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await loader.async_get_custom_components(hass)
    await bootstrap.async_load_base_functionality(hass)
    hass.config.components.update(("http", "file_upload", "websocket_api"))  # MQTT uses none here
    recorder.async_initialize_recorder(hass)
    assert await async_setup_component(hass, "recorder", {"recorder": {"commit_interval": 0}})
    await hass.async_start()
    entry = config_entries.ConfigEntry(
        domain="mqtt",
        title="broker",
        data={"broker": "127.0.0.1", "port": port, "protocol": "5"},
        options={},
        source="user",
        version=1,
        minor_version=2,
        unique_id=None,
        discovery_keys=MappingProxyType({}),
        subentries_data=None,
    )
    await hass.config_entries.async_add(entry)
    assert entry.state is config_entries.ConfigEntryState.LOADED, warnings.lines

    registry = entity_registry.async_get(hass)
    while await asyncio.to_thread(sys.stdin.readline):
        entities = {}
        for state in hass.states.async_all():
            known = registry.async_get(state.entity_id)
            options = dict(known.options.get("sensor", {})) if known else {}
            entities[state.entity_id] = {"state": state.state, **state.attributes, **options}
        report = {"version": const.__version__, "entities": entities, "warnings": warnings.lines}
        print(json.dumps(report, default=str), flush=True)
    await hass.async_stop(force=True)


if __name__ == "__main__":
    sys.addaudithook(only_loopback)
    logging.getLogger().addHandler(handler := Warnings())
    try:
        asyncio.run(main(sys.argv[1], int(sys.argv[2]), handler))
    except Exception:
        traceback.print_exc()
        os._exit(1)  # the recorder's thread would keep the process alive
