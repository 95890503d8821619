"""Puts a connecting socket's monitor events into plain words. ZeroMQ itself says nothing."""

import zmq

_FAILED = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL


class Handshakes:
    """`trouble` explains why there is no connection, where the events tell."""

    EVENTS = (
        zmq.EVENT_HANDSHAKE_SUCCEEDED
        | zmq.EVENT_HANDSHAKE_FAILED_AUTH
        | zmq.EVENT_DISCONNECTED
        | _FAILED
    )

    def __init__(self, address: str, *, keyed: bool) -> None:
        self.address = address
        self.connected = False
        self.refused = False  # the center does not know our key; ZeroMQ will not try again
        self.abandoned = False  # ZeroMQ may not try again, so the socket must be made anew
        self.trouble: str | None = None
        self.failures = 0  # of handshakes, in a row
        self._keyed = keyed

    def note(self, event: int) -> None:
        self.connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        if self.connected:
            self.trouble, self.failures, self.abandoned = None, 0, False
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self.refused = True
            self.trouble = (
                f"the center at {self.address} refused our key: add our .pub file to its keys"
            )
        elif event & _FAILED:
            self.abandoned = event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
            self.failures += 1
            if self.failures >= 3 or self.abandoned:
                cause = (
                    "--center-key is not that center's key, or it runs without keys"
                    if self._keyed
                    else "it may want keys (--key and --center-key), or be another program"
                )
                if not self.abandoned:
                    cause += "; or it is a forwarder whose center is down"
                self.trouble = f"the handshake with {self.address} fails: {cause}"
