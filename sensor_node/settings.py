"""The `[sensor]` table of a config."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from protocol.one_way import LARGEST_PAYLOAD, MaxPayload, OneWay, Repeat
from protocol.transport import keys, lines, lorawan
from protocol.transport.costs import Bare, LinkCost, LinkName, cost_of
from protocol.transport.sockets import DEFAULT_KEEPALIVE, UPLINK_PORT
from protocol.values import Frozen, Name
from sensor_node.outbox import DEFAULT_BACKLOG

_NotNegative = Annotated[float, Field(strict=True, ge=0, allow_inf_nan=False)]
_Keepalive = Annotated[_NotNegative, Field(le=DEFAULT_KEEPALIVE)]
_SpreadingFactor = Annotated[int, Field(strict=True, ge=7, le=12)]


class SensorSettings(Frozen):
    name: Name | None = None  # by default the name on the key, or "sensor"
    track: Name | None = None  # by default the sensor's name
    connect: str = f"tcp://127.0.0.1:{UPLINK_PORT}"
    link: LinkName = "tcp"  # what `tune` and `measure` plan for; `connect` is what a sensor uses
    loss: Annotated[_NotNegative, Field(lt=1)] = 0.0  # the share of packets that they take as lost
    burst: Annotated[_NotNegative, Field(ge=1)] | None = None  # the mean length of a run of those
    spreading_factor: _SpreadingFactor = 9  # at which `tune` counts airtime on LoRaWAN
    repeat: Repeat = 0  # earlier packets whose events each one-way packet carries again
    max_payload: MaxPayload | None = None  # bytes in a one-way packet
    geographic: Annotated[bool, Field(strict=True)] | None = None  # see `Config.geographic`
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
    def one_way(self) -> OneWay | None:
        """The terms of its packets, if the link that it uses or is planned for has no replies."""
        if (
            self.link == "tcp"
            and self.connect != lines.LINES
            and not self.connect.startswith("udp://")
        ):
            return None
        udp = self.connect.startswith("udp://") or (
            self.link == "udp" and self.connect != lines.LINES
        )
        usual = LARGEST_PAYLOAD if udp else min(lorawan.MAX_PAYLOAD.values())
        return OneWay(repeat=self.repeat, max_payload=self.max_payload or usual)

    @property
    def cost(self) -> LinkCost:
        """What tuning and reports take this sensor's messages to cost."""
        if self.link == "tcp" and self.one_way is not None:
            return Bare() if self.connect == lines.LINES else cost_of("udp")
        return cost_of(self.link)


def name_of(settings: SensorSettings) -> str:
    return settings.name or (keys.read_public(settings.key).name if settings.key else "sensor")
