"""Admits only listed keys. Without such an authenticator, CURVE accepts any client."""

from collections.abc import Callable
from pathlib import Path

import zmq
from zmq.utils import z85

from fusion_center.links.rate_limit import RateLimit
from protocol.transport import keys
from protocol.transport.sockets import Context, open_socket

SENSORS, READERS = "sensors", "readers"


class Authenticator:
    """Answers ZeroMQ's authentication requests (ZAP) from within the center's own loop.

    A key that is added to its folder, or removed from it, counts from the next connection on.
    """

    def __init__(self, context: Context, folders: dict[str, Path | None]) -> None:
        self._folders = {domain: keys.KeyFolder(path) for domain, path in folders.items() if path}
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
        if (folder := self._folders.get(domain)) is None:
            return None
        folder.refresh(anyway=public not in folder.names and self._rereads.take(now))
        return folder.names.get(public)
