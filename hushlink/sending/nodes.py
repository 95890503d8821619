"""The kind of node that a sensor's address asks for, and the config as that link needs it."""

import logging
from collections.abc import Callable

from hushlink.config import Config, TriggerSettings
from hushlink.sending.one_way import disagreement, stated_contract
from hushlink.sending.plan import (
    Plan,
    compare_names,
    plan_series,
    series_of,
    settings_for,
    terms_for,
)
from protocol.encoding.one_way import fingerprint
from protocol.errors import InputError
from protocol.frame import Frame
from protocol.transport import keys
from protocol.transport.lines import LINES
from protocol.transport.udp import SCHEME
from protocol.trigger import Shape
from protocol.values import Array, plain
from sensor_node.depot import Depot
from sensor_node.live import AnyNode
from sensor_node.node import Node, Terms
from sensor_node.one_way_node import OneWayNode
from sensor_node.settings import SensorSettings, name_of
from sensor_node.sources import Log
from sensor_node.uplinks.outlets import FunctionOutlet, LinesOutlet, Outlet

log = logging.getLogger("hushlink")

SHORTEST_PERIOD = 0.005  # seconds
_AGREED_KEYS = {
    "trigger": [key for key in TriggerSettings.model_fields if key != "max_dropout"],
    "source": ["period", "columns", "angle"],
}

Send = Callable[[bytes], object]


def for_its_link(config: Config, send: Send | None = None) -> Config:
    """A sensor uses the link of its address, whichever link its config was tuned for."""
    settings = config.sensor if send is None else config.sensor.replace(connect=LINES)
    by_udp = settings.connect.startswith(SCHEME)
    if settings.connect.startswith("mqtt"):
        raise InputError(
            "a sensor does not speak MQTT: its radio takes the packets to the LoRaWAN server. "
            "--connect - prints them"
        )
    if not by_udp and settings.connect != LINES:
        if settings.repeat or settings.max_payload:
            log.warning("TCP loses nothing, so --repeat and --max-payload are left unused")
        return config.replace(sensor=settings.replace(link="tcp"))
    if settings.spool is not None:
        raise InputError(
            "--spool keeps messages until a center confirms them, and on a one-way link none "
            "does: leave it out, and give --repeat"
        )
    if not by_udp and (settings.key or settings.center_key):
        raise InputError("--key and --center-key seal only UDP and TCP: leave them out")
    return config.replace(sensor=settings)


def compare_with_file(filed: Config, config: Config) -> None:
    """On a one-way link, the center has `filed` and knows nothing of what was laid over it."""
    theirs, ours = filed.source.columns, config.source.columns
    by_columns = not config.geographic and not (config.model and config.model.readings)
    if by_columns and len(theirs) == len(ours):
        compare_names(theirs, ours)  # the check in a packet does not cover names
    if (own := _fingerprint(config)) is None or own == _fingerprint(filed):
        return
    changed = [
        f"{table}.{key}"
        for table, keys in _AGREED_KEYS.items()
        for key in keys
        if plain(getattr(getattr(config, table), key)) != plain(getattr(getattr(filed, table), key))
    ]
    log.warning(
        "the sensor differs from its config file in %s: a center drops every packet unless its "
        "copy in --contracts has the same",
        ", ".join(changed) or "its model or kind of reading",
    )


def _fingerprint(config: Config) -> int | None:
    try:
        return fingerprint(stated_contract(config))
    except InputError:
        return None


def agreed(config: Config, terms: Terms) -> Terms:
    """The terms, unless a center that has only this config could not read their packets."""
    if terms.contract.one_way is not None and (lack := disagreement(config, terms.contract)):
        raise InputError(lack)
    return terms


def agreed_terms(
    config: Config,
    names: tuple[str, ...],
    period: float,
    start: float,
    frame: Frame | None,
    first: Array,
    shape: Shape | None = None,
) -> Terms:
    return agreed(config, terms_for(config, names, period, start, frame, first, shape))


def own_config(config: Config, sensor_id: str | None = None) -> Config:
    """With the table of that id, or on a one-way link the one that the center will take."""
    if config.sensor.one_way is not None and config.sensors:
        sensor_id = config.table_of(name_of(settings_for(config.sensor, sensor_id)))
    return config.of_sensor(sensor_id)


def plan_one_way(source: Log, config: Config) -> list[Plan]:
    """No model is tuned on the way, as the center would not have it."""
    plans = []
    for series in series_of(source, config):
        # Only its name can tell the center which table is this sensor's.
        has_table = series.id in config.sensors and series.id != name_of(config.sensor)
        by_id = has_table or len(source.series) > 1
        own = own_config(config, series.id if by_id else None)
        plans.append(plan_series(series, own, by_id))
        agreed(own, plans[-1].terms)
    return plans


def open_node(
    terms: Terms,
    settings: SensorSettings,
    *,
    live: bool = False,
    depot: Depot | None = None,
    send: Send | None = None,
) -> AnyNode:
    if terms.contract.one_way is None:
        return Node(terms, settings, live=live, depot=depot)
    check_period(terms)
    return OneWayNode(terms, settings, _outlet(settings, send), live=live)


def check_period(terms: Terms) -> None:
    """For a one-way link."""
    if terms.contract.period < SHORTEST_PERIOD:
        raise InputError(
            f"one-way packets are dated in milliseconds: make --period {SHORTEST_PERIOD} or more"
        )


def _outlet(settings: SensorSettings, send: Send | None) -> Outlet:
    if send is not None:
        return FunctionOutlet(send)
    if settings.connect == LINES:
        return LinesOutlet()
    from sensor_node.uplinks.udp import UdpOutlet  # other sensors need not load the cipher

    own = keys.read_secret(settings.key) if settings.key else None
    center = keys.read_public(settings.center_key) if settings.center_key else None
    return UdpOutlet(settings.connect, name_of(settings), own, center)
