"""A sensor's UDP socket. It never reads, so it learns of trouble only from its own system."""

import contextlib
import logging
import math
import socket
import time
from concurrent.futures import Future, wait

from protocol.errors import InputError
from protocol.transport.addresses import UdpAddress, host_of
from protocol.transport.costs import LinkCost, Udp
from protocol.transport.datagrams import Seal, may_speak_as, to_plain
from protocol.transport.keys import Key
from protocol.transport.lines import Parcel
from protocol.transport.lookup import in_background, resolve
from protocol.transport.sockets import check_target

log = logging.getLogger("hushlink")

SPACING = 0.001  # seconds between datagrams, so that a fast source does not flood the center
LOOK_UP_WAIT = 2.0  # seconds that a packet waits for the name server
LOOK_UP_EVERY = 6 * 3600.0  # seconds; a center may move, and nothing would tell
WARN_EVERY = 600.0  # seconds


class UdpOutlet:
    def __init__(self, address: str, name: str, key: Key | None, center: Key | None) -> None:
        self._address = target = UdpAddress.named(address)
        if target.host == "*" or not target.port:
            raise InputError(f"cannot send to {address}: name a host and a port")
        check_target(str(target), key, center)
        if key is not None and not may_speak_as(key.name, name):
            raise InputError(
                f"--key belongs to {key.name!r}: use --name {key.name}, or its own key"
            )
        self._seal = Seal(key, center) if key and center else None
        spelled = name.removeprefix(key.name) if key else name
        self.cost: LinkCost = Udp(key is not None, len(spelled.encode()))
        self._socket: socket.socket | None = None
        self._hosts: list[str] = []
        self._look_up: Future[list[str]] | None = None
        self._look_up_at = self._warn_at = self._free_at = -math.inf

    def send(self, parcel: Parcel) -> bool:
        datagram = self._seal.close(parcel) if self._seal else to_plain(parcel)
        time.sleep(max(0.0, self._free_at - time.monotonic()))
        self._free_at = time.monotonic() + SPACING
        self._follow_name()
        for _ in range(2):  # an error may be that of an earlier datagram, or an earlier network
            try:
                self._socket = self._socket or self._connect()
                self._socket.send(datagram)
            except ConnectionRefusedError:
                self._warn("nothing listens there")
                self._look_up_soon()
            except OSError as error:
                self._warn(error.strerror or str(error))
                self._look_up_soon()
            else:
                return True
            self.close()
        return False

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    def _follow_name(self) -> None:
        """While the name server is silent, the addresses found before stay in use."""
        if self._look_up is None and time.monotonic() >= self._look_up_at:
            self._look_up = in_background(resolve, str(self._address))
            self._look_up_at = time.monotonic() + LOOK_UP_EVERY
            wait([self._look_up], 0.0 if self._hosts else LOOK_UP_WAIT)
        if self._look_up is not None and self._look_up.done():
            hosts = [host_of(found) or "" for found in self._look_up.result()]
            self._look_up = None
            if hosts and hosts != self._hosts:
                self._hosts = hosts
                self.close()

    def _look_up_soon(self) -> None:
        self._look_up_at = min(self._look_up_at, time.monotonic() + (60.0 if self._hosts else 5.0))

    def _connect(self) -> socket.socket:
        """To the first address that has a route."""
        failure = OSError(f"the name {self._address.host} is not found")
        for host in self._hosts:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            with contextlib.ExitStack() as opened:
                try:
                    own = opened.enter_context(socket.socket(family, socket.SOCK_DGRAM))
                    own.settimeout(1.0)
                    own.connect((host, self._address.port))
                except OSError as error:
                    failure = error
                else:
                    opened.pop_all()
                    return own
        raise failure

    def _warn(self, trouble: str) -> None:
        if time.monotonic() >= self._warn_at:
            self._warn_at = time.monotonic() + WARN_EVERY
            log.warning("packets to %s are being lost: %s", self._address, trouble)
