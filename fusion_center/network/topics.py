"""The published stream: its topics, and what is said on each. docs/protocol.md specifies it."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import msgpack
import numpy as np

from fusion_center.estimators.evidence import Status
from fusion_center.network.arrays import pack_map
from fusion_center.tracks.estimates import Block, Layout
from fusion_center.tracks.session import SensorTotals, Session
from protocol.columns import Column, NamedColumns
from protocol.contract import Contract
from protocol.errors import PeerError
from protocol.geo.angles import wrapped
from protocol.geo.frame import Frame
from protocol.transport.costs import Bare, LinkCost, Tcp
from protocol.transport.lorawan import cayenne_size

VERSION = 1
COLUMNS_VERSION = 2  # of an estimate with named columns, which a reader of version 1 would misread
LIVE, CONFIRMED, TRUTH, SENSORS, CENTER = "live", "confirmed", "truth", "sensors", "center"

_HEADER, _NUMBER = 7.0, 3.0  # the usual bytes of an event without its numbers, and of each


class SensorRow(NamedTuple):
    """One sensor's current session. Bytes are those of its events and notices."""

    name: str
    track: str
    state: str  # live, replaying, paused, lost or ended
    quiet: float  # seconds since its last message
    readings: int  # confirmed steps that had a reading
    messages: int
    payload_bytes: int
    wire_bytes: int
    baseline_bytes: int  # the wire bytes of sending every reading


def topic(kind: str, track: str | None = None) -> bytes:
    """A track's topic ends in a zero byte, so that `car` does not match `car2`."""
    return f"{kind}/".encode() + (b"" if track is None else track.encode() + b"\0")


def pack(body: dict[str, Any]) -> bytes:
    return msgpack.packb({"version": VERSION, **body})


def unpack(payload: bytes) -> dict[str, Any]:
    try:
        body = msgpack.unpackb(payload)
    except (ValueError, TypeError):
        raise PeerError("malformed", "the stream is not msgpack") from None
    if not isinstance(body, dict) or body.get("version") not in (VERSION, COLUMNS_VERSION):
        raise PeerError("version", f"the stream is not of version {VERSION} or {COLUMNS_VERSION}")
    return body


def pack_block(block: Block, serial: int = 0) -> Iterator[bytes]:
    """In pieces of about 4 kB, which bounds what a stalled subscriber's queue can hold.

    The pieces count up from `serial`. Rates stay on the map's axes, as version 1 has them: the
    reader turns them.
    """
    layout, first, epoch, status, mean, cov, unread, heard = block
    track, states, period, frame, angles, several_columns, columns, reads = layout
    fields: dict[str, object] = {
        "version": VERSION,
        "track": track,
        "states": states,
        "period": period,
        "frame": frame and (frame.latitude, frame.longitude),
        "serial": serial,
        "first": first,
        "epoch": epoch,
        "status": str(status),
    }
    if several_columns:
        fields["unread"] = unread
    if heard is not None:
        fields["heard"] = heard
    if angles:
        fields["angles"], mean = angles, wrapped(mean, angles)
    if columns:
        fields["version"], fields["columns"] = COLUMNS_VERSION, _pack_columns(columns, reads)
    steps, n = mean.shape
    rows = 400 // (n * (n + 1)) or 1
    if steps <= rows:
        yield pack_map(fields, mean, cov)
        return
    for i in range(0, steps, rows):
        fields["serial"], fields["first"] = serial + i // rows, first + i
        yield pack_map(fields, mean[i : i + rows], cov[i : i + rows])


@lru_cache(maxsize=256)
def _pack_columns(columns: NamedColumns, reads: tuple[int, ...]) -> bytes:
    """Packed apart, so that neither end has to go through them for every estimate."""
    each = [column.model_dump(exclude_defaults=True) for column in columns]
    return msgpack.packb({"each": each, "reads": reads})


@lru_cache(maxsize=256)
def _unpack_columns(packed: bytes, n: int) -> tuple[NamedColumns, tuple[int, ...]]:
    fields = msgpack.unpackb(packed)
    columns, reads = NamedColumns(map(Column.model_validate, fields["each"])), fields["reads"]
    if len(reads) != len(columns.by_component) or reads != [i for i in range(n) if i in reads]:
        raise ValueError("the columns do not fit the states")
    return columns, tuple(reads)


def unpack_block(body: dict[str, Any]) -> Block:
    try:
        origin = body["frame"]
        frame = Frame(latitude=origin[0], longitude=origin[1]) if origin else None
        states = tuple(body["states"])
        angles = tuple(i for i in range(len(states)) if i in body.get("angles", ()))
        layout = Layout(body["track"], states, body["period"], frame, angles, "unread" in body)
        if "columns" in body:
            columns, reads = _unpack_columns(body["columns"], len(states))
            layout = layout._replace(columns=columns, reads=reads)
        unread = tuple(state for state in states if state in body.get("unread", ()))
        mean, cov = np.array(body["mean"], dtype=float), np.array(body["cov"], dtype=float)
        status = Status(body["status"])
        heard = float(body["heard"]) if "heard" in body else None
        return Block(layout, body["first"], body["epoch"], status, mean, cov, unread, heard)
    except (LookupError, TypeError, ValueError):
        raise PeerError("malformed", "an estimate lacks a field") from None


def tolerances(contract: Contract) -> dict[str, float]:
    """How far each state that is read directly may stray before a hard trigger fires."""
    trigger, model = contract.trigger, contract.model
    if trigger is None or trigger.beta != math.inf or trigger.shape is not None or not model.linear:
        return {}
    if contract.columns:
        columns = zip(model.reads, contract.columns.by_component, strict=True)
        return {model.state_names[i]: c.tolerance for i, c in columns if c.tolerance}
    found = {}
    for row, reach in zip(model.H.tolist(), trigger.Z.diagonal().tolist(), strict=True):
        if row.count(0) == len(row) - 1 and 1 in row:
            found[model.state_names[row.index(1)]] = math.sqrt(reach)
    return found


def packet_counts(sessions: list[Session]) -> dict[str, dict[str, int]]:
    """Of each sensor on a one-way link."""
    return {
        s.hello.name: {"received": s.reception.received, "lost": s.reception.lost}
        for s in sessions
        if s.reception is not None
    }


def sensor_row(
    session: Session,
    now: float,
    *,
    curve: bool = False,
    cost: LinkCost | None = None,
    totals: SensorTotals | None = None,
) -> SensorRow:
    """`cost` is that of the sensor's link: by default TCP, with keys if `curve`.

    `totals` are by default those of this session alone.
    """
    contract, reception = session.hello.contract, session.reception
    cost = cost or session.cost or (Bare() if reception else Tcp(curve))
    readings, messages, payload_bytes = totals or session.totals
    # The baseline's message is this sensor's average one, less the numbers of the state.
    size = payload_bytes / max(1, messages)
    header = min(size, _HEADER)
    bare = header + (size - header) * contract.model.m / len(contract.exponents)
    if contract.packing is not None:  # a packet's size says nothing of a reading's
        bare = _HEADER + _NUMBER * contract.model.m
    if reception is not None:
        bare = cayenne_size(contract.model.m, geographic=contract.globe is not None)
    overhead = cost.message(round(size)) - round(size)
    return SensorRow(
        session.hello.name,
        session.hello.track,
        session.state(now),
        now - session.last_message_time,
        readings,
        messages,
        payload_bytes,
        payload_bytes + messages * overhead,
        readings * cost.message(round(bare)),
    )
