"""The `[sensor]` table of a config."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from protocol.transport import keys
from protocol.transport.costs import LinkCost, LinkName, cost_of
from protocol.transport.sockets import DEFAULT_KEEPALIVE, UPLINK_PORT
from protocol.values import Frozen, Name
from sensor_node.outbox import DEFAULT_BACKLOG

_NotNegative = Annotated[float, Field(strict=True, ge=0, allow_inf_nan=False)]
_Keepalive = Annotated[_NotNegative, Field(le=DEFAULT_KEEPALIVE)]


class SensorSettings(Frozen):
    name: Name | None = None  # by default the name on the key, or "sensor"
    track: Name | None = None  # by default the sensor's name
    connect: str = f"tcp://127.0.0.1:{UPLINK_PORT}"
    link: LinkName = "tcp"  # what `tune` and `measure` plan for; `connect` is what a sensor uses
    speed: _NotNegative = 1.0
    steps: Annotated[int, Field(strict=True, ge=1)] | None = None
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    backlog: Annotated[int, Field(strict=True, ge=1)] = DEFAULT_BACKLOG
    give_up: _NotNegative = 60.0  # seconds that a finished sensor waits without any progress
    spool: Path | None = None
    keepalive: _Keepalive | None = None  # seconds of quiet before a probe; 0 is as None
    key: Path | None = None
    center_key: Path | None = None
    truth: str | None = None
    units: tuple[Name, ...] = ()  # of each state; they go to dashboards with the truth
    wall_clock: Annotated[bool, Field(strict=True)] = False

    @property
    def cost(self) -> LinkCost:
        """What tuning and reports take this sensor's messages to cost."""
        return cost_of(self.link)


def name_of(settings: SensorSettings) -> str:
    return settings.name or (keys.read_public(settings.key).name if settings.key else "sensor")
