"""A parcel as a UDP datagram, plain or sealed. docs/one-way.md specifies both. No I/O."""

import hashlib

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESSIV
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from zmq.utils import z85

from protocol.errors import InputError, PeerError
from protocol.transport.keys import Key
from protocol.transport.lines import LATEST, Parcel, checked_name

PLAIN, SEALED = b"\xa1", b"\xa2"  # the first byte; another version would take other values
TIME_BYTES = 6
HEAD_BYTES = 5  # of a sealed datagram: the first byte and the key's id

_PURPOSE = b"hushlink udp 1"


def to_plain(parcel: Parcel) -> bytes:
    return PLAIN + _body(parcel)


def from_plain(datagram: bytes) -> Parcel:
    if datagram.startswith(SEALED):
        raise PeerError("sealed", "this center has no keys: give it --key and --sensor-keys")
    if not datagram.startswith(PLAIN):
        raise PeerError("foreign", "it is not a datagram of hushlink's")
    return _parcel(datagram[1:], owner="")


def head_of(datagram: bytes) -> bytes:
    """What tells whose seal it bears."""
    if datagram.startswith(PLAIN):
        raise PeerError("unsealed", "this center wants keys: give --key and --center-key")
    if not datagram.startswith(SEALED) or len(datagram) < HEAD_BYTES:
        raise PeerError("foreign", "it is not a datagram of hushlink's")
    return datagram[:HEAD_BYTES]


def head_for(sensor: Key) -> bytes:
    return (SEALED + hashlib.sha256(z85.decode(sensor.public)).digest())[:HEAD_BYTES]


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
        self._head, self.owner = head_for(sensor), sensor.name

    def close(self, parcel: Parcel) -> bytes:
        """Only what its name has after the owner's travels."""
        rest = parcel._replace(name=parcel.name.removeprefix(self.owner))
        return self._head + self._cipher.encrypt(_body(rest), [self._head])

    def open(self, datagram: bytes) -> Parcel:
        try:
            body = self._cipher.decrypt(datagram[HEAD_BYTES:], [datagram[:HEAD_BYTES]])
        except (InvalidTag, ValueError):
            raise PeerError(
                "bad seal", "it is damaged or forged, or --center-key is not this center's"
            ) from None
        parcel = _parcel(body, self.owner)
        if not may_speak_as(self.owner, parcel.name):
            raise PeerError("bad name", f"the key of {self.owner!r} is not that of {parcel.name!r}")
        return parcel


def may_speak_as(owner: str, name: str) -> bool:
    return name == owner or name.startswith(f"{owner}/")


def _body(parcel: Parcel) -> bytes:
    assert parcel.time is not None
    time = round(parcel.time * 1000).to_bytes(TIME_BYTES, signed=True)
    return time + parcel.name.encode() + b"\0" + parcel.packet


def _parcel(body: bytes, owner: str) -> Parcel:
    time = int.from_bytes(body[:TIME_BYTES], signed=True) / 1000
    name, ended, packet = body[TIME_BYTES:].partition(b"\0")
    if not ended:
        raise PeerError("truncated", "the datagram ends before its packet")
    if abs(time) >= LATEST:
        raise PeerError("foreign", "the datagram's time is thousands of years off")
    return Parcel(checked_name(owner + name.decode(errors="surrogateescape")), time, packet)
