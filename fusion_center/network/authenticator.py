"""Admits only listed keys. Without such an authenticator, CURVE accepts any client."""

import logging
from collections.abc import Callable
from pathlib import Path

import zmq
from zmq.utils import z85

from fusion_center.links.rate_limit import RateLimit
from protocol.errors import InputError
from protocol.transport import keys
from protocol.transport.sockets import Context, open_socket

log = logging.getLogger("hushlink")

SENSORS, READERS = "sensors", "readers"


class Authenticator:
    """Answers ZeroMQ's authentication requests (ZAP) from within the center's own loop.

    An unknown key makes it read its folders again, so a sensor can be added without a restart.
    """

    def __init__(self, context: Context, folders: dict[str, Path | None]) -> None:
        self._folders = folders
        self._names = self._read()
        self._rereads = RateLimit(1, 1)
        self.socket = open_socket(context, zmq.REP)
        self.socket.bind("inproc://zeromq.zap.01")

    def answer(self, now: float, refused: Callable[[str], None]) -> None:
        for _ in range(1000):
            try:
                request = self.socket.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                return
            version, request_id, domain, address, _, mechanism, *credentials = request
            public = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
            name = self._name(domain.decode(), public, now)
            if name is None:
                refused(f"the key from {address.decode()} is not among the {domain.decode()}' keys")
            status = b"400" if name is None else b"200"
            self.socket.send_multipart(
                [version, request_id, status, b"", (name or "").encode(), b""]
            )

    def _name(self, domain: str, public: bytes, now: float) -> str | None:
        if public not in self._names[domain] and self._rereads.take(now):
            try:
                self._names = self._read()
            except InputError as error:
                log.warning("keeping the keys read earlier: %s", error)
        return self._names[domain].get(public)

    def _read(self) -> dict[str, dict[bytes, str]]:
        return {domain: keys.read_folder(f) if f else {} for domain, f in self._folders.items()}
