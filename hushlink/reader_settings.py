"""The `[watch]`, `[forward]` and `[export]` tables of a config: the commands that read tracks."""

import math
from contextlib import suppress
from datetime import UTC, date, datetime
from numbers import Real
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, StrictBool, model_validator

from protocol.transport.sockets import PUBLISH_PORT
from protocol.values import Frozen, Name

_Names = Annotated[tuple[Name, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]


class ReaderSettings(Frozen):
    connect: str = f"tcp://127.0.0.1:{PUBLISH_PORT}"
    track: _Names = ()  # by default all
    key: Path | None = None
    center_key: Path | None = None


class WatchSettings(ReaderSettings):
    once: StrictBool = False
    confirmed: StrictBool = False
    format: Literal["jsonl", "csv", "influx"] = "jsonl"


class ForwardSettings(ReaderSettings):
    broker: str | None = None
    password_file: Path | None = None
    discovery: str = "homeassistant"  # Home Assistant's discovery prefix, or "none"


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


class ExportSettings(Frozen):
    since: Annotated[float, BeforeValidator(_seconds)] | None = None
    until: Annotated[float, BeforeValidator(_seconds)] | None = None
    smooth: StrictBool = False

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.since is not None and self.until is not None and self.since > self.until:
            raise ValueError(".since is later than --until: swap them")
        return self
