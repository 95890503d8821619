"""The messages of the link. docs/protocol.md specifies them.

Events, notices and packets are numbered in one sequence, and are plain tuples because a center
takes in hundreds of thousands a second. The rest are pydantic models.
"""

import hashlib
from collections.abc import Mapping
from enum import IntEnum
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeAlias

from pydantic import Field, model_validator

from protocol.contract import Contract, Period
from protocol.geo.frame import Frame
from protocol.limits import MAX_STEP
from protocol.nonlinear import Nonlinear
from protocol.times import LATEST
from protocol.values import Frozen, Name

VERSION = 1
PACKET_VERSION = 2  # of a hello whose sensor sends packets

# The version of the protocol that brought each key of a contract. A hello states the highest that
# it uses, so a sensor that asks for nothing new suits every center. A recording's format is at
# least the version of its hellos.
_INTRODUCED_IN = {"packing": PACKET_VERSION, "columns": 3, "polyline": 3}
CUSTOM_VERSION = 3  # of a hello with a nonlinear model or a user's own predictor

Count = Annotated[int, Field(strict=True, ge=0, le=MAX_STEP)]
Step = Annotated[int, Field(strict=True, ge=-1, le=MAX_STEP)]  # -1 is "before the first step"

# Runs of steps without a full reading since the previous message, each as
# (steps from the run's first to the message's step, length, mask of the components present).
Dropouts: TypeAlias = tuple[tuple[int, int, int], ...]


def version_for(contract: Mapping[str, object]) -> int:
    """The version of a hello whose contract has these keys."""
    used = (version for key, version in _INTRODUCED_IN.items() if contract.get(key) is not None)
    return max([CUSTOM_VERSION if _is_custom(contract) else VERSION, *used])


def _is_custom(contract: Mapping[str, object]) -> bool:
    """Whether it has a nonlinear model or a user's own predictor."""
    model = contract.get("model")
    named = isinstance(model, dict) and not model.keys().isdisjoint({"motion", "name"})
    custom = contract.get("predictor", "sodp") not in ("sod", "sodp")
    return named or isinstance(model, Nonlinear) or custom


class Event(NamedTuple):
    """A reading and, under SODP, the sensor's estimate, packed by the contract's rounding."""

    seq: int
    step: int
    numbers: bytes
    dropouts: Dropouts = ()


class Reason(IntEnum):
    ALIVE = 0  # a heartbeat on a step with no reading to send
    PAUSED = 1  # no readings until the next event
    ENDED = 2  # the session's last message


class Notice(NamedTuple):
    """Confirms the steps up to `step`, that one included, without carrying a reading."""

    seq: int
    step: int
    reason: Reason
    dropouts: Dropouts = ()


class Packet(NamedTuple):
    """Short events and notices, `entries` of them, of which the last is on `step`."""

    seq: int
    step: int
    bits: bytes
    entries: int


class Hello(Frozen):
    """Opens every connection. `step` and `next_seq` tell how far the sensor has come."""

    type: Literal["hello"] = "hello"
    version: Annotated[int, Field(strict=True)] = VERSION
    name: Name
    track: Name
    session: Annotated[bytes, Field(strict=True, min_length=8, max_length=8)]
    contract: Contract
    start: Annotated[float, Field(strict=True, ge=-LATEST, le=LATEST)]  # Unix time of step 0
    pace: Period  # real seconds per step: the period, unless a log is played faster
    frame: Frame | None = None
    step: Step = -1
    next_seq: Count = 0
    first_count: Count | None = None  # only in the hello that a center writes for a one-way sensor

    @model_validator(mode="before")
    @classmethod
    def _version_by_contract(cls, fields: Any) -> Any:
        """Only a sensor that needs the later version states it, so the rest suit any center."""
        contract = fields.get("contract") if isinstance(fields, dict) else None
        if isinstance(contract, Contract) and (version := version_for(vars(contract))) > VERSION:
            return fields | {"version": version}
        return fields

    @model_validator(mode="after")
    def _fits_its_frame(self) -> Self:
        columns = self.contract.columns
        if self.frame and not (columns.has_position if columns else self.contract.model.planar):
            raise ValueError(
                ".contract.model does not suit a geographic track, which needs the readings east "
                "and north, and a state of two equal halves that each start with the position"
            )
        if self.contract.one_way and (self.contract.globe is None) != (self.frame is None):
            raise ValueError(".frame goes with contract.one_way.latitude_bits")
        return self


def session_after(session: bytes, *, corrects: bool = False) -> bytes:
    """The id by which a center knows that a session goes on from this one, in the same run.

    A session that `corrects` this one withdraws what this one said from the new one's start on.
    """
    return hashlib.sha256(session + b"corrects" * corrects).digest()[:8]


def goes_on_from(earlier: bytes, later: bytes) -> bool:
    """Whether the two sessions follow each other in one run of a sensor."""
    return later in (session_after(earlier), session_after(earlier, corrects=True))


class Gone(Frozen):
    """The sensor no longer holds the messages numbered below `before`."""

    type: Literal["gone"] = "gone"
    before: Count


class Resume(Frozen):
    """The center has, and has stored, all below `next_seq`, and wants the rest."""

    type: Literal["resume"] = "resume"
    next_seq: Annotated[int, Field(strict=True, ge=0, le=MAX_STEP + 1)]


class Wait(Frozen):
    """The center is behind with this sensor's events: hold the rest until it says resume."""

    type: Literal["wait"] = "wait"


class Who(Frozen):
    """The center asks for a hello."""

    type: Literal["who"] = "who"


class Refusal(Frozen):
    type: Literal["refusal"] = "refusal"
    reason: Annotated[str, Field(strict=True, max_length=2000)]


Numbered: TypeAlias = Event | Notice | Packet
Reply: TypeAlias = Resume | Wait | Who | Refusal
Message: TypeAlias = Numbered | Hello | Gone | Reply
