"""The side path on which a simulated sensor tells dashboards the true state."""

import contextlib

import zmq

from fusion_center.network import topics
from protocol.transport import sockets
from protocol.transport.addresses import PUBLISH_PORT, endpoint
from protocol.values import Array
from sensor_node.node import name_of
from sensor_node.settings import SensorSettings


class TruthSender:
    """Its own connection, which no byte count includes. What cannot be sent at once is dropped."""

    def __init__(self, address: str, settings: SensorSettings) -> None:
        own, center = settings.read_keys()
        self._track = settings.track or name_of(settings)
        self._units = settings.units
        self._context: sockets.Context = zmq.Context()
        self._socket = sockets.open_socket(self._context, zmq.PUSH)
        self._socket.immediate = True
        sockets.connect(self._socket, endpoint(address, PUBLISH_PORT + 1), own, center)

    def send(self, time: float, state: Array) -> None:
        body = topics.pack(
            {"track": self._track, "time": time, "state": state.tolist(), "units": self._units}
        )
        with contextlib.suppress(zmq.Again):
            self._socket.send_multipart(
                [topics.topic(topics.TRUTH, self._track), body], zmq.NOBLOCK
            )

    def close(self) -> None:
        sockets.release(self._context)
