"""The spool's bytes: a first line, then records with checksums. docs/protocol.md has the format."""

import re
import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import msgpack

FORMAT = 1
FIRST_LINE = b"hushlink spool %d\n" % FORMAT

_FIRST_LINE = re.compile(rb"hushlink spool (\d{1,9})\n")
_FRAME = struct.Struct(">II")  # the length of the body, and its CRC-32


class Owner(NamedTuple):
    """The first record: the settings of the process that writes."""

    name: str
    track: str | None
    backlog: int


class Begun(NamedTuple):
    hello: bytes


class Added(NamedTuple):
    session: bytes
    seq: int
    payload: bytes


class Checkpoint(NamedTuple):
    """What the sensor would have sent had it stopped then. Any later record of it overrules it."""

    session: bytes
    payloads: tuple[bytes, ...]


class Done(NamedTuple):
    session: bytes


Record: TypeAlias = Owner | Begun | Added | Checkpoint | Done
_KINDS = (Owner, Begun, Added, Checkpoint, Done)


def version_of(data: bytes) -> int | None:
    """None for what is no spool. One that was cut within its first line is an empty one."""
    if FIRST_LINE.startswith(data):
        return FORMAT
    match = _FIRST_LINE.match(data)
    return int(match[1]) if match else None


def pack(record: Record) -> bytes:
    body: bytes = msgpack.packb((_KINDS.index(type(record)), *record))
    return _FRAME.pack(len(body), zlib.crc32(body)) + body


def unpack(data: bytes) -> Iterator[tuple[Record, int, int]]:
    """Each whole record with the offsets of its start and end. Damaged bytes are passed over."""
    start = len(FIRST_LINE)
    while start + _FRAME.size < len(data):
        length, checksum = _FRAME.unpack_from(data, start)
        end = start + _FRAME.size + length
        if length and end <= len(data) and (record := _record(data[end - length : end], checksum)):
            yield record, start, end
            start = end
        else:
            start += 1


def _record(body: bytes, checksum: int) -> Record | None:
    if zlib.crc32(body) != checksum:
        return None
    try:
        fields: tuple[Any, ...] = msgpack.unpackb(body, use_list=False)
        record: Record = _KINDS[fields[0]](*fields[1:])
    except (ValueError, TypeError, LookupError):
        return None
    return record
