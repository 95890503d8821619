"""A parcel as a UDP datagram, plain or sealed. docs/one-way.md specifies both. No I/O."""

import hashlib

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESSIV
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from zmq.utils import z85

from protocol.errors import InputError, PeerError
from protocol.times import LATEST
from protocol.transport.costs import UDP_HEADERS, Udp
from protocol.transport.keys import Key
from protocol.transport.lines import Parcel, checked_name

PLAIN = b"\xa1"  # the first byte; another version would take other values
SEALED, SEALED_WITH_NAME = 0xB, 0xC  # the first four bits, which the key's id follows
ID_BITS = 12
HEAD_BYTES = 2
TIME_BYTES = 6

_PURPOSE = b"hushlink udp 1"


def to_plain(parcel: Parcel) -> bytes:
    return PLAIN + _body(parcel)


def from_plain(datagram: bytes) -> Parcel:
    if _is_sealed(datagram):
        raise PeerError("sealed", "this center has no keys: give it --key and --sensor-keys")
    if not datagram.startswith(PLAIN):
        raise PeerError("foreign", "it is not a datagram of hushlink's")
    return _parcel(datagram[1:], owner="", named=True)


def key_id_in(datagram: bytes) -> int:
    if datagram.startswith(PLAIN):
        raise PeerError("unsealed", "this center wants keys: give --key and --center-key")
    if not _is_sealed(datagram):
        raise PeerError("foreign", "it is not a datagram of hushlink's")
    return int.from_bytes(datagram[:HEAD_BYTES]) % (1 << ID_BITS)


def id_of(sensor: Key) -> int:
    """It only spares a center from trying every key, so several keys may have the same."""
    digest = hashlib.sha256(z85.decode(sensor.public)).digest()
    return int.from_bytes(digest[:HEAD_BYTES]) % (1 << ID_BITS)


def cost_of(datagram: bytes, parcel: Parcel) -> Udp:
    """Of the link on which a parcel came as that datagram."""
    sealed = _is_sealed(datagram)
    name_and_end = UDP_HEADERS + len(datagram) - Udp(sealed).message(len(parcel.packet))
    return Udp(sealed, max(0, name_and_end - 1))


class Seal:
    """What one sensor and one center share. Each end has the secret of its own key alone.

    AES-SIV needs no nonce, so neither end has anything to remember across a restart.
    """

    def __init__(self, sensor: Key, center: Key) -> None:
        own, other = (sensor, center) if sensor.secret else (center, sensor)
        secret = X25519PrivateKey.from_private_bytes(z85.decode(own.secret))
        try:
            shared = secret.exchange(X25519PublicKey.from_public_bytes(z85.decode(other.public)))
        except ValueError:
            raise InputError(f"the key of {other.name!r} is damaged: make a new one") from None
        purpose = _PURPOSE + z85.decode(sensor.public) + z85.decode(center.public)
        self._cipher = AESSIV(HKDF(SHA256(), 32, salt=None, info=purpose).derive(shared))
        self._id, self._owner = id_of(sensor), sensor.name

    def close(self, parcel: Parcel) -> bytes:
        """Of the name, only what follows that on the key travels."""
        rest = parcel._replace(name=parcel.name.removeprefix(self._owner))
        form = SEALED_WITH_NAME if rest.name else SEALED
        head = (form << ID_BITS | self._id).to_bytes(HEAD_BYTES)
        return head + self._cipher.encrypt(_body(rest), [head])

    def open(self, datagram: bytes) -> Parcel:
        head = datagram[:HEAD_BYTES]
        try:
            body = self._cipher.decrypt(datagram[HEAD_BYTES:], [head])
        except (InvalidTag, ValueError):
            raise PeerError(
                "bad seal",
                f"if it is from {self._owner!r}, its --center-key is not this center's; "
                "or else it is damaged, forged, or under a key that is not listed",
            ) from None
        parcel = _parcel(body, self._owner, named=head[0] >> 4 == SEALED_WITH_NAME)
        if not may_speak_as(self._owner, parcel.name):
            raise PeerError("bad name", f"the key of {self._owner!r} is not for {parcel.name!r}")
        return parcel


def may_speak_as(owner: str, name: str) -> bool:
    return name == owner or name.startswith(f"{owner}/")


def _is_sealed(datagram: bytes) -> bool:
    return len(datagram) >= HEAD_BYTES and datagram[0] >> 4 in (SEALED, SEALED_WITH_NAME)


def _body(parcel: Parcel) -> bytes:
    assert parcel.time is not None
    time = round(parcel.time * 1000).to_bytes(TIME_BYTES, signed=True)
    return time + (parcel.name.encode() + b"\0" if parcel.name else b"") + parcel.packet


def _parcel(body: bytes, owner: str, *, named: bool) -> Parcel:
    time, rest = int.from_bytes(body[:TIME_BYTES], signed=True) / 1000, body[TIME_BYTES:]
    name, _, packet = rest.partition(b"\0") if named else (b"", b"", rest)
    if not packet:
        raise PeerError("truncated", "the datagram ends before its packet")
    if abs(time) >= LATEST:
        raise PeerError("foreign", "the datagram's time is thousands of years off")
    return Parcel(checked_name(owner + name.decode(errors="surrogateescape")), time, packet)
