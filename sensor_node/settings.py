"""The `[sensor]` table of a config."""

from pathlib import Path
from typing import Annotated

from pydantic import Field, StrictBool

from protocol.flags import CenterKey, Flag, OwnKey, Seed
from protocol.one_way import LARGEST_PAYLOAD, MaxPayload, OneWay, Repeat
from protocol.transport import keys, lines, lorawan
from protocol.transport.addresses import UPLINK_PORT
from protocol.transport.costs import Bare, LinkCost, LinkName, cost_of
from protocol.transport.sockets import DEFAULT_KEEPALIVE
from protocol.values import Frozen, Name

DEFAULT_BACKLOG = 100_000

_NotNegative = Annotated[float, Field(strict=True, ge=0, allow_inf_nan=False)]
_Count = Annotated[int, Field(strict=True, ge=1)]
_Keepalive = Annotated[_NotNegative, Field(le=DEFAULT_KEEPALIVE)]
_SpreadingFactor = Annotated[int, Field(strict=True, ge=7, le=12)]
_SMALLEST_PAYLOAD = min(lorawan.MAX_PAYLOAD.values())


class SensorSettings(Frozen):
    name: Annotated[
        Name | None, Flag("The sensor's name.", "NAME", default="the name on --key, or sensor")
    ] = None
    track: Annotated[
        Name | None,
        Flag(
            "Sensors of one track feed one estimate.", "NAME", default="the name", group="Estimates"
        ),
    ] = None
    connect: Annotated[
        str,
        Flag(
            "The center: tcp://HOST:PORT, or one way udp://HOST:PORT, or - to print the packets "
            "as lines.",
            "ADDRESS",
        ),
    ] = f"tcp://127.0.0.1:{UPLINK_PORT}"
    # The next four are what `tune` and `measure` plan for. A sensor itself uses `connect`.
    link: Annotated[
        LinkName, Flag("What to price: ZeroMQ, or one-way packets on UDP or LoRaWAN.")
    ] = "tcp"
    loss: Annotated[
        _NotNegative,
        Field(lt=1),
        Flag("The share of one-way packets that get lost; tune chooses --repeat for it.", "SHARE"),
    ] = 0.0
    burst: Annotated[
        Annotated[_NotNegative, Field(ge=1)] | None,
        Flag("Lose packets in runs of this mean length, and not each by itself."),
    ] = None
    spreading_factor: Annotated[
        _SpreadingFactor, Flag("On LoRaWAN, the slowest that the radio uses: 7 to 12.")
    ] = 9
    repeat: Annotated[
        Repeat, Flag("On a one-way link, carry the events of this many packets again.")
    ] = 0
    max_payload: Annotated[
        MaxPayload | None,
        Flag(
            "The longest one-way packet.",
            "BYTES",
            default=f"{_SMALLEST_PAYLOAD}, or over UDP {LARGEST_PAYLOAD}",
        ),
    ] = None
    geographic: StrictBool | None = None  # see `Config.geographic`
    speed: Annotated[
        _NotNegative, Flag("Times real time, for a file; 0 is flat out.", "FACTOR", group="Source")
    ] = 1.0
    steps: Annotated[_Count | None, Flag("Stop after this many steps.", group="Source")] = None
    seed: Seed = 0
    backlog: Annotated[_Count, Flag("Messages kept for replay.")] = DEFAULT_BACKLOG
    give_up: Annotated[
        _NotNegative,
        Flag("How long to wait at the end for a center that takes nothing.", "SECONDS"),
    ] = 60.0
    spool: Annotated[
        Path | None, Flag("A file that keeps the backlog through a restart.", "FILE")
    ] = None
    keepalive: Annotated[
        _Keepalive | None,
        Flag(
            "Probe after this long without traffic, so that a NAT keeps the connection.", "SECONDS"
        ),
    ] = None
    key: OwnKey = None
    center_key: CenterKey = None
    truth: Annotated[
        str | None, Flag("The center's --truth address, for a simulated target.", "ADDRESS")
    ] = None
    units: tuple[Name, ...] = ()  # of each state; they go to dashboards with the truth
    wall_clock: Annotated[
        StrictBool,
        Flag("Simulate by the time of day, so late sensors join in step.", group="Source"),
    ] = False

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
        usual = LARGEST_PAYLOAD if udp else _SMALLEST_PAYLOAD
        return OneWay(repeat=self.repeat, max_payload=self.max_payload or usual)

    @property
    def cost(self) -> LinkCost:
        """What tuning and reports take this sensor's messages to cost."""
        if self.link == "tcp" and self.one_way is not None:
            return Bare() if self.connect == lines.LINES else cost_of("udp")
        return cost_of(self.link)

    def read_keys(self) -> tuple[keys.Key | None, keys.Key | None]:
        """The sensor's own key and the center's, where their files are given."""
        own = keys.read_secret(self.key) if self.key else None
        return own, keys.read_public(self.center_key) if self.center_key else None


def name_of(settings: SensorSettings) -> str:
    return settings.name or (keys.read_public(settings.key).name if settings.key else "sensor")
