"""The `[watch]`, `[forward]` and `[export]` tables of a config: the commands that read tracks."""

import math
import pkgutil
from contextlib import suppress
from datetime import UTC, date, datetime
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from protocol.flags import CenterKey, Flag, OwnKey, PasswordFile
from protocol.transport.addresses import PUBLISH_PORT
from protocol.values import Frozen, Name

# Each file in this folder is an output format. Listing them spares every command their import.
FORMAT_NAMES = tuple(
    module.name.replace("_", "-")
    for module in pkgutil.iter_modules([str(Path(__file__).parent / "export" / "formats")])
)
if TYPE_CHECKING:
    FormatName = str
else:
    FormatName = Literal[FORMAT_NAMES]

_Names = Annotated[tuple[Name, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]


class ReaderSettings(Frozen):
    connect: Annotated[str, Flag("The center's --publish address.", "ADDRESS")] = (
        f"tcp://127.0.0.1:{PUBLISH_PORT}"
    )
    track: Annotated[_Names, Flag("Only this track.", "NAME", group="Estimates")] = ()
    key: OwnKey = None
    center_key: CenterKey = None


class WatchSettings(ReaderSettings):
    once: Annotated[StrictBool, Flag("Print each track's current estimate, and end.")] = False
    confirmed: Annotated[
        StrictBool, Flag("Print every step once it is certain, in place of live ones.")
    ] = False
    format: Annotated[FormatName, Flag("Any format of `hushlink export`.", group="Output")] = (
        "jsonl"
    )


EXPIRE_AFTER = 30  # seconds


def _long_enough(seconds: int) -> int:
    if seconds < 5 and seconds != 0:
        raise ValueError("must be at least 5, as values are renewed each second; or 0 for never")
    return seconds


class ForwardSettings(ReaderSettings):
    broker: str | None = None  # or InfluxDB's write URL; on the command line, an argument
    record: Annotated[
        Path | None,
        Flag("For InfluxDB: the center's recording, from which every gap is filled.", "FILE"),
    ] = None
    token_file: Annotated[
        Path | None,
        Flag(
            "Holds InfluxDB's token, or the password of its USER.",
            "FILE",
            default="the variable HUSHLINK_INFLUX_TOKEN",
            group="Keys",
        ),
    ] = None
    password_file: PasswordFile = None
    discovery: Annotated[
        str, Flag("Home Assistant's discovery prefix, or none.", words=("none",))
    ] = "homeassistant"
    expire_after: Annotated[
        int,
        Field(strict=True, le=86_400),
        AfterValidator(_long_enough),
        Flag("Seconds until entities and topics expire once we are gone; 0 is never.", "SECONDS"),
    ] = EXPIRE_AFTER


def _seconds(moment: object) -> float:
    """From seconds, a datetime or ISO 8601. Without a zone it is UTC, as an export's times are."""
    with suppress(ValueError, OverflowError):
        if isinstance(moment, str | Real) and math.isfinite(float(moment)):
            return float(moment)
    with suppress(ValueError, OverflowError):
        text = moment.isoformat() if isinstance(moment, date) else str(moment).strip()
        parsed = datetime.fromisoformat(text)
        return parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp()
    raise ValueError(
        f"is {moment!r}: give a time such as 2024-05-01T14:30:00+02:00, a date, or Unix seconds"
    )


_Moment = Annotated[float, BeforeValidator(_seconds)]


class ExportSettings(Frozen):
    since: Annotated[
        _Moment | None,
        Flag(
            "Only steps from this time on: ISO 8601, in UTC unless it has a zone, or seconds.",
            "TIME",
            text=True,
        ),
    ] = None
    until: Annotated[
        _Moment | None, Flag("Only steps up to and including this time.", "TIME", text=True)
    ] = None
    smooth: Annotated[
        StrictBool,
        Flag(
            "Estimate each step from the events on both sides. The error is about halved, but a "
            "single one can reach twice the tolerance.",
            negatable=True,
        ),
    ] = False

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.since is not None and self.until is not None and self.since > self.until:
            raise ValueError(".since is later than --until: swap them")
        return self
