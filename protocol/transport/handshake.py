"""Puts a connecting socket's monitor events into plain words. ZeroMQ itself says nothing."""

import zmq

from protocol.transport.addresses import PUBLISH_PORT, UPLINK_PORT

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
        self._reported = 0  # handshakes that ended, well or not, on connections still open

    def note(self, event: int) -> None:
        self.connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        if event == zmq.EVENT_DISCONNECTED and not self._reported:
            # ZeroMQ hangs up without a word, and for good, on a socket of the wrong type.
            self.abandoned = True
            self.trouble = (
                f"{self.address} is the center's other port, or another program: sensors connect "
                f"to its --bind address (port {UPLINK_PORT} by default), and readers of estimates "
                f"to its --publish address ({PUBLISH_PORT})"
            )
        elif event == zmq.EVENT_DISCONNECTED:
            self._reported -= 1
        elif event & self.EVENTS:
            self._reported += 1
        if self.connected:
            self.trouble, self.failures, self.abandoned = None, 0, False
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self.refused = True
            self.trouble = (
                f"the center at {self.address} refused our key: add our .pub file to its keys, in "
                "the folder of --sensor-keys for a sensor, or of --reader-keys for a reader"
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
