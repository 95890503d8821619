"""The center's UDP socket. Nothing is ever sent from it."""

import contextlib
import errno
import socket
import time
from pathlib import Path

from fusion_center.links.rate_limit import RateLimit
from fusion_center.links.receiver import Receiver
from fusion_center.network.one_way.base import Contracts, OneWayIntake
from protocol.errors import InputError, PeerError
from protocol.transport.addresses import LONGEST_DATAGRAM, UdpAddress
from protocol.transport.costs import Udp
from protocol.transport.datagrams import Seal, cost_of, from_plain, id_of, key_id_in
from protocol.transport.keys import Key, KeyFolder
from protocol.transport.lines import Parcel

BUFFER = 1 << 23  # bytes that may wait, as far as the system allows


class Keyring:
    """Opens the sealed datagrams of the sensors whose .pub files are in a folder."""

    def __init__(self, own: Key, folder: Path) -> None:
        self._own, self._folder = own, KeyFolder(folder)
        self._seals: dict[Key, Seal] = {}
        self._rereads = RateLimit(0.1, 3)
        self._names: dict[bytes, str] = {}
        self._keys: dict[int, list[Key]] = {}  # by id
        self._index()

    def open(self, datagram: bytes, now: float) -> Parcel:
        key_id = key_id_in(datagram)
        self._folder.refresh(anyway=key_id not in self._keys and self._rereads.take(now))
        if self._folder.names is not self._names:
            self._index()
        refusal = PeerError("unlisted key", f"its .pub file is not in {self._folder.folder}")
        for key in self._keys.get(key_id, ()):  # two keys may share an id
            try:
                return self._seal(key).open(datagram)
            except PeerError as error:
                refusal = error if refusal.cause != "bad name" else refusal
            except InputError as error:
                refusal = PeerError("unlisted key", str(error))
        raise refusal

    def _seal(self, key: Key) -> Seal:
        if key not in self._seals:
            self._seals[key] = Seal(key, self._own)
        return self._seals[key]

    def _index(self) -> None:
        self._names, self._keys = self._folder.names, {}
        for public, name in self._names.items():
            key = Key(name, public)
            self._keys.setdefault(id_of(key), []).append(key)


class UdpIntake(OneWayIntake):
    def __init__(
        self, receiver: Receiver, contracts: Contracts, address: str, keyring: Keyring | None
    ) -> None:
        super().__init__(receiver, contracts)
        self._keyring = keyring
        self.cost = Udp(sealed=keyring is not None)
        self._socket = _bound(UdpAddress.named(address))
        self.address = str(UdpAddress(*self._socket.getsockname()[:2]))

    @property
    def watched(self) -> list[object]:
        return [self._socket.fileno()]

    def close(self) -> None:
        self._socket.close()

    def _take_one(self, now: float) -> bool:
        try:
            datagram, sender = self._socket.recvfrom(LONGEST_DATAGRAM)
        except OSError:
            return False
        try:
            parcel = self._keyring.open(datagram, now) if self._keyring else from_plain(datagram)
        except PeerError as error:
            raise PeerError(error.cause, f"from {sender[0]}: {error}") from None
        self._pass_on(parcel, time.time(), now, cost_of(datagram, parcel))
        return True


def _bound(address: UdpAddress) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    listener = socket.socket(family, socket.SOCK_DGRAM)
    try:
        listener.bind(("" if address.host == "*" else address.host, address.port))
    except (OSError, TypeError, UnicodeError) as error:
        listener.close()
        cause = "give an IP address of this machine, or * for all"
        if isinstance(error, OSError) and error.errno == errno.EADDRINUSE:
            cause = "the port is in use; stop the other program, or choose another port"
        elif isinstance(error, OSError):
            cause = f"{error.strerror}; {cause}"
        raise InputError(f"cannot listen on {address}: {cause}") from None
    with contextlib.suppress(OSError):
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER)
    listener.setblocking(False)
    return listener
