"""The `[watch]` and `[forward]` tables of a config: the commands that read a running center."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, StrictBool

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
