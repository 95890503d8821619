"""All that depends on a sensor's link: the config as that link needs it, and the node's outlet."""

import logging
from collections.abc import Callable

import numpy as np

from hushlink.column_settings import column_names
from hushlink.config import Config, TriggerSettings
from hushlink.sending.numbers import warn_of_losses
from hushlink.sending.plan import (
    Plan,
    compare_names,
    plan_series,
    series_of,
    settings_for,
    terms_for,
)
from hushlink.sending.stated import disagreement, stated_contract
from protocol.encoding.one_way_packets import fingerprint
from protocol.errors import InputError
from protocol.geo.frame import Frame
from protocol.model import Model
from protocol.transport.addresses import UDP_SCHEME
from protocol.transport.lines import LINES
from protocol.trigger import Shape
from protocol.values import Array, plain
from sensor_node.delivery.outlets import FunctionOutlet, LinesOutlet, Outlet
from sensor_node.delivery.recovery import SpoolRecovery
from sensor_node.node import Node, Terms
from sensor_node.settings import SensorSettings, name_of
from sensor_node.sources import Log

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
    by_udp = settings.connect.startswith(UDP_SCHEME)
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
    theirs, ours = filed.readings, config.readings
    by_columns = not (config.model and config.model.readings)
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
    changed += ["its [columns]"] if config.columns != filed.columns else []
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
    *,
    interval: int = 1,
) -> Terms:
    terms = terms_for(config, names, period, start, frame, first, shape, interval=interval)
    return agreed(config, terms)


def own_config(config: Config, sensor_id: str | None = None) -> Config:
    """With the table of that id, or on a one-way link the one that the center will take."""
    if config.sensor.one_way is not None and config.sensors:
        sensor_id = config.table_of(name_of(settings_for(config.sensor, sensor_id)))
    return config.of_sensor(sensor_id)


class ProgramLink:
    """The link of a sensor that a program feeds. `filed` is its config without the keywords.

    On a one-way link the center goes by its copy of the file alone, so the sensor must too.
    """

    def __init__(self, config: Config, filed: Config | None, send: Send | None) -> None:
        self.config, self._filed = for_its_link(config, send), filed
        self._one_way = self.config.sensor.one_way is not None
        if self._one_way:
            table = config.table_of(name_of(config.sensor)) if config.sensors else None
            self.config, self._filed = (
                self.config.of_sensor(table),
                filed and filed.of_sensor(table),
            )

    def readings(
        self, names: tuple[str, ...], geographic: bool | None
    ) -> tuple[tuple[str, ...], bool | None]:
        """The program's `names` and `geographic`, or where it gives none, what a center assumes."""
        config = self.config
        if not self._one_way:
            return names, geographic
        stated = config.geographic if config.model is None else config.sensor.geographic
        if config.model is None and not config.columns:
            names = names or config.selected
        return names, stated if geographic is None else geographic

    def config_for(self, names: tuple[str, ...], *, geographic: bool) -> Config:
        """The config, completed with what the center's file has to say of these readings."""
        config = self.config
        if self._one_way:
            config = config.overridden(sensor={"geographic": geographic})
            if config.model is None:
                columns = column_names(names, geographic=geographic and config.named)
                config = config.overridden(source={"columns": columns})
            if self._filed is not None:
                compare_with_file(self._filed, config)
                self._filed = None  # one warning is enough
        return config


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
        warn_of_losses([series], own)
    return plans


def open_node(
    terms: Terms,
    settings: SensorSettings,
    *,
    live: bool = False,
    depot: SpoolRecovery | None = None,
    send: Send | None = None,
) -> Node:
    if terms.contract.one_way is None:
        return Node(terms, settings, live=live, depot=depot)
    check_period(terms)
    return Node(terms, settings, _outlet(settings, send), live=live)


def check_period(terms: Terms) -> None:
    """Refuse steps that are too short for a one-way link."""
    if terms.contract.period < SHORTEST_PERIOD:
        raise InputError(
            f"one-way packets are dated in milliseconds: make --period {SHORTEST_PERIOD} or more"
        )


def _outlet(settings: SensorSettings, send: Send | None) -> Outlet:
    if send is not None:
        return FunctionOutlet(send)
    if settings.connect == LINES:
        return LinesOutlet()
    from sensor_node.delivery.udp import UdpOutlet  # other sensors need not load the cipher

    own, center = settings.read_keys()
    return UdpOutlet(settings.connect, name_of(settings), own, center)


def check_holding(config: Config, shape: Shape | None = None) -> None:
    """Refuse holding that cannot work when a live sensor starts, and not at its first reading.

    It draws up a contract for a stand-in source, with as many readings as the config has sizes.
    """
    trigger = config.trigger
    if config.model is not None and not config.model.linear and config.holds:
        config.contract(config.model, config.source.period or 1.0, shape)
    if config.sensor.one_way is not None:
        return  # its contract is the config's own, which is checked against the source
    if not trigger.holds or not trigger.sized or config.named:
        return  # without a size, the source decides the tolerance
    sizes = (trigger.tolerance, trigger.live_tolerance, trigger.Z, trigger.grid)
    unit = np.eye(max(1 if size is None else len(size) for size in sizes))
    config.contract(config.model or Model.of(A=unit, Q=unit, H=unit, R=unit), 1.0, shape)
