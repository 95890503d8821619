"""The flags that several commands share. None stands for "not given"."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

if TYPE_CHECKING:
    from hushlink.config import Config

Source = Annotated[
    str | None,
    Argument(
        metavar="[SOURCE]",
        help="A GPX, NMEA, CSV, JSON Lines or MQTT log, or - for standard input. "
        "Without it, the paper's simulated target.",
    ),
]
ConfigFile = Annotated[Path | None, Option("--config", help="A TOML file; flags override it.")]
Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
Seed = Annotated[int | None, Option(help="Of all random numbers. Default: 0.")]
Steps = Annotated[int | None, Option(help="Stop after this many steps.")]
Estimator = Annotated[
    Literal["auto", "sebkf", "sampling", "keyframe"] | None,
    Option(
        help="keyframe takes over the sensor's own estimate, and needs sodp. sebkf counts silence "
        "as a noisy reading. sampling follows it with particles, slowly. Default: auto, the best "
        "that fits the sensors."
    ),
]
Reselections = Annotated[
    int | None,
    Option(
        help="The M of the sampling estimator: it keeps the widest of 1 + M selections of its "
        "particles. More widens its band. Default: 1."
    ),
]

Alpha = Annotated[
    float | None, Option(help="The paper's form of a tolerance: Z = alpha I, about its square.")
]
Tolerance = Annotated[
    list[float] | None,
    Option(
        help="How far a reading may be from its estimate, in metres on a geographic track. "
        "Repeat it to give each --column its own."
    ),
]
Beta = Annotated[
    float | None,
    Option(
        help="How sharp the trigger is. At inf it sends exactly when the tolerance is passed; "
        "at 2, by a chance that grows with the error. Default: inf."
    ),
]
Predictor = Annotated[
    Literal["sod", "sodp"] | None,
    Option(
        help="What a reading is compared with: sod, the last one sent; sodp, the prediction from "
        "the last event. Default: sodp."
    ),
]
MaxSilence = Annotated[
    int | None, Option(help="Silent steps before a heartbeat; 0 turns it off. Default: 100.")
]
LiveTolerance = Annotated[
    list[float] | None,
    Option(
        metavar="<float>",
        help="Hold events, and send them in one packet once the live estimate is this far from "
        "the reading. The history keeps --tolerance. Repeat it to give each --column its own.",
    ),
]
MaxDelay = Annotated[
    float | None, Option(metavar="SECONDS", help="Hold events, but none for longer than this.")
]
MinInterval = Annotated[
    float | None,
    Option(metavar="SECONDS", help="Hold events, and leave at least this between two packets."),
]
Link = Annotated[
    Literal["tcp", "udp", "lorawan"] | None,
    Option(help="What to price: ZeroMQ, or one-way packets on UDP or LoRaWAN. Default: tcp."),
]
Loss = Annotated[
    float | None, Option(help="The share of one-way packets that get lost. Default: 0.")
]
Burst = Annotated[
    float | None, Option(help="Lose packets in runs of this mean length, and not each by itself.")
]
Repeat = Annotated[
    int | None,
    Option(help="On a one-way link, carry the events of this many packets again. Default: 0."),
]
MaxPayload = Annotated[
    int | None, Option(help="The longest one-way packet. Default: 51, or over UDP 1200.")
]

Column = Annotated[list[str] | None, Option(help="A column to send. May repeat.")]
Angle = Annotated[
    list[str] | None, Option(help="A column in degrees that wraps, such as a heading. May repeat.")
]
Missing = Annotated[list[str] | None, Option(help="A value that means no reading. May repeat.")]
TimeColumn = Annotated[
    str | None,
    Option(help="The column of timestamps, or none; arrival overrides a live source's clock."),
]
IdColumn = Annotated[
    list[str] | None, Option(help="A column that tells sensors apart, or none. May repeat.")
]
Dates = Annotated[
    Literal["day-first", "month-first", "year-first"] | None, Option(help="How to read 01/02/03.")
]
Timezone = Annotated[
    str | None,
    Option(help="Of times that state none, such as Europe/Berlin or +01:00. Default: UTC."),
]
TimeUnit = Annotated[
    Literal["s", "ms", "us", "ns", "min", "h", "d", "hhmmss", "hhmm"] | None,
    Option(help="Of times that are plain numbers. Default: by the column's name, or their size."),
]
Decimal = Annotated[Literal["point", "comma"] | None, Option(help="The decimal mark.")]
Encoding = Annotated[str | None, Option(help="Of the source, where it cannot be detected.")]
Period = Annotated[float | None, Option(help="Seconds per step. Default: from the timestamps.")]

Publisher = Annotated[
    str | None, Option(help="The center's --publish address. Default: tcp://127.0.0.1:5556.")
]
Tracks = Annotated[list[str] | None, Option(help="Only this track. May repeat.")]

Key = Annotated[Path | None, Option(help="Our own .key file, from `hushlink keygen`.")]
CenterKey = Annotated[Path | None, Option(help="The center's .pub file.")]
PasswordFile = Annotated[
    Path | None,
    Option(help="Holds the broker's password. Default: the variable HUSHLINK_MQTT_PASSWORD."),
]


def configured(flags: dict[str, Any], *tables: str) -> "Config":
    """The `--config` file with a command's flags laid over the named tables.

    A flag is named as the key that it overrides.
    """
    from hushlink.config import Config

    flags = flags | {"columns": flags.get("column") or None}
    defaults = Config()
    overrides = {
        table: {key: flags.get(key) for key in type(getattr(defaults, table)).model_fields}
        for table in tables
    }
    return Config.load(flags.get("config"), **overrides)
