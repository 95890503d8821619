"""A one-way packet with its sender and time, and the same as a line: `NAME UNIX_TIME HEX`."""

import re
from typing import NamedTuple

from protocol.errors import PeerError
from protocol.limits import MAX_NAME, MAX_PACKET_BYTES
from protocol.times import LATEST

LINES = "-"  # the address of standard input and output
NO_CLOCK = "-"
LONGEST_LINE = 2 * MAX_PACKET_BYTES + 1024

_TIME = re.compile(r"-?[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?")


class Parcel(NamedTuple):
    """`time` is the Unix time of its sending, by the sensor's clock, or None if it has none."""

    name: str
    time: float | None
    packet: bytes


def to_line(parcel: Parcel) -> str:
    """Without the line's end."""
    time = NO_CLOCK if parcel.time is None else f"{parcel.time:z.3f}".rstrip("0").rstrip(".")
    return f"{parcel.name} {time} {parcel.packet.hex()}"


def from_line(line: str) -> Parcel:
    """A name may hold spaces, so the other two fields are taken from the right."""
    fields = line.strip().rsplit(None, 2)
    if len(fields) < 3 or len(line) > LONGEST_LINE:
        raise PeerError("bad line", f"{line.strip()!r:.60} is not NAME UNIX_TIME HEX")
    name, time, digits = fields
    if time != NO_CLOCK and not (_TIME.fullmatch(time) and abs(float(time)) < LATEST):
        raise PeerError("bad line", f"{time!r:.40} is neither Unix seconds nor {NO_CLOCK}")
    try:
        packet = bytes.fromhex(digits)
    except ValueError:
        raise PeerError("bad line", f"{digits!r:.40} is not whole bytes in hex") from None
    return Parcel(checked_name(name), None if time == NO_CLOCK else float(time), packet)


def checked_name(name: str) -> str:
    if not (0 < len(name) <= MAX_NAME and name.isprintable()):
        raise PeerError("bad name", f"{name!r:.60} is not 1 to {MAX_NAME} printable characters")
    return name
