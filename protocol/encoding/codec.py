"""Messages to msgpack and back. Whatever the bytes, `decode` returns or raises `PeerError`."""

from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import repeat
from typing import Annotated, Any, NamedTuple

import msgpack
from pydantic import Field, TypeAdapter, ValidationError

from protocol.contract import Contract
from protocol.encoding.messages import (
    Count,
    Dropouts,
    Event,
    Gone,
    Hello,
    Message,
    Notice,
    Packet,
    Reason,
    Refusal,
    Resume,
    Step,
    Wait,
    Who,
    version_for,
)
from protocol.errors import PeerError, explain
from protocol.limits import MAX_DROPOUTS, MAX_ENTRIES, MAX_MESSAGE_BYTES, MAX_PACKET_BYTES, MAX_STEP

# Without these limits, a few kilobytes of nested headers allocate tens of megabytes.
_unpack = partial(
    msgpack.unpackb,
    use_list=False,
    max_str_len=4096,
    max_bin_len=MAX_PACKET_BYTES,
    max_array_len=MAX_DROPOUTS,
    max_map_len=32,
    max_ext_len=0,
)
_Body = Annotated[bytes, Field(strict=True)] | Annotated[int, Field(strict=True, ge=0, le=2)]
_numbered: TypeAdapter[tuple[int, int, bytes | int, Dropouts]] = TypeAdapter(
    tuple[Count, Step, _Body, tuple[tuple[Count, Count, Count], ...]]
)
_packet: TypeAdapter[tuple[int, int, bytes, int]] = TypeAdapter(
    tuple[
        Count,
        Step,
        Annotated[bytes, Field(strict=True)],
        Annotated[int, Field(strict=True, ge=1, le=MAX_ENTRIES)],
    ]
)
_TYPES: dict[str, type[Hello | Gone | Resume | Wait | Who | Refusal]] = {
    "hello": Hello,
    "gone": Gone,
    "resume": Resume,
    "wait": Wait,
    "who": Who,
    "refusal": Refusal,
}
_new = tuple.__new__
_SMALL = 100  # bytes; msgpack bounds every length by the payload's own, which is enough up to here
_THREE = b"\x93"  # opens an array of three


class Burst(NamedTuple):
    """Many events of one sensor that came together and have no dropouts, field by field."""

    seqs: tuple[int, ...]
    steps: tuple[int, ...]
    numbers: tuple[bytes, ...]

    def events(self) -> list[Event]:
        return list(map(_new, repeat(Event), zip(*self, repeat(()))))


def encode(message: Message) -> bytes:
    if isinstance(message, tuple):
        return msgpack.packb(message if message[3] else message[:3])
    fields = message.model_dump(exclude_none=True, exclude={"contract"})
    if isinstance(message, Hello):
        fields["contract"] = _contract_fields(message.contract)
    return msgpack.packb(fields)


@lru_cache(maxsize=64)
def _contract_fields(contract: Contract) -> dict[str, Any]:
    return contract.model_dump(exclude_none=True)


def decode(payload: bytes) -> Message:
    size = len(payload)
    if size > MAX_MESSAGE_BYTES:
        raise PeerError("too large", f"a message may have {MAX_MESSAGE_BYTES} bytes")
    try:
        raw = _unpack(payload) if size > _SMALL else msgpack.unpackb(payload, use_list=False)
    except (ValueError, TypeError) as error:
        raise PeerError("malformed", f"not msgpack within the limits: {error!r:.80}") from None
    try:
        if type(raw) is tuple:
            if len(raw) == 3:
                # Nearly every message is a plain event, so it skips the general check.
                seq, step, body = raw
                plain = type(body) is bytes and type(seq) is int and type(step) is int
                if plain and 0 <= seq <= MAX_STEP and 0 <= step <= MAX_STEP:
                    return _new(Event, (seq, step, body, ()))
                raw += ((),)
            elif len(raw) == 4 and type(raw[3]) is int:
                return Packet(*_packet.validate_python(raw))
            return _event_or_notice(raw)
        if type(raw) is dict:
            return _model(raw)
    except ValidationError as error:
        cause = "bad hello" if type(raw) is dict and raw["type"] == "hello" else "malformed"
        raise PeerError(cause, explain(error)[:500]) from None
    raise PeerError("malformed", "a message is an array or a map")


def may_be_plain(payload: bytes) -> bool:
    """Whether it is cheap to decode, and starts as an event with no dropouts does."""
    return payload[:1] == _THREE and len(payload) <= _SMALL


def decode_burst(payloads: Sequence[bytes]) -> Burst | None:
    """`decode` for many payloads that `may_be_plain`. None unless every one is a plain event."""
    unpack = msgpack.unpackb
    try:
        seqs, steps, numbers = zip(*[unpack(p, use_list=False) for p in payloads], strict=True)
    except (ValueError, TypeError):
        return None
    counts = seqs + steps
    if set(map(type, counts)) != {int} or set(map(type, numbers)) != {bytes}:
        return None
    return Burst(seqs, steps, numbers) if min(counts) >= 0 and max(counts) <= MAX_STEP else None


def _event_or_notice(raw: tuple[Any, ...]) -> Event | Notice:
    seq, step, body, dropouts = _numbered.validate_python(raw)
    if isinstance(body, bytes):
        return Event(seq, step, body, dropouts)
    return Notice(seq, step, Reason(body), dropouts)


def _model(raw: dict[Any, Any]) -> Message:
    kind = raw.get("type")
    if not isinstance(kind, str) or kind not in _TYPES:
        raise PeerError("malformed", "a map needs a known type")
    if kind == "hello":
        _check_version(raw.get("version"), raw.get("contract"))
        try:
            raw["contract"] = _contract(msgpack.packb(raw.get("contract")))
        except ValidationError as error:
            raise PeerError("bad hello", f"contract: {explain(error)[:500]}") from None
        except (ValueError, RecursionError):
            raise PeerError("bad hello", "contract is nested too deeply") from None
    return _TYPES[kind].model_validate(raw)


def _check_version(version: object, contract: object) -> None:
    wanted = version_for(contract if isinstance(contract, dict) else {})
    if type(version) is not int or version != wanted:
        stated = version if isinstance(version, int) else "none"
        raise PeerError(
            "bad hello",
            f"for such a contract, this center speaks protocol {wanted}, not {stated}",
        )


@lru_cache(maxsize=64)
def _contract(packed: bytes) -> Contract:
    """A fleet states one contract thousands of times: check it once, and keep one copy."""
    return Contract.model_validate(_unpack(packed))
