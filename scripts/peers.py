"""Real MQTT and HTTP clients on loopback, with a relay that counts the bytes that they exchange."""

import http.client
import os
import select
import shutil
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

HOST = "127.0.0.1"
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
TIMEOUT = 120  # seconds


class Relay:
    """Forwards one connection to a port, and counts its bytes in both directions."""

    def __init__(self, target: int) -> None:
        self._listener, self.count = socket.create_server((HOST, 0)), 0
        self.port: int = self._listener.getsockname()[1]
        threading.Thread(target=self._forward, args=(target,), daemon=True).start()

    def _forward(self, target: int) -> None:
        with self._listener, self._listener.accept()[0] as client:  # noqa: SIM117
            with socket.create_connection((HOST, target)) as server:
                while True:
                    for source in select.select([client, server], [], [])[0]:
                        if not (data := source.recv(65536)):
                            return
                        self.count += len(data)
                        (server if source is client else client).sendall(data)


def mqtt_bytes(messages: Sequence[tuple[str, str]]) -> int:
    """What paho exchanges with Mosquitto to publish these topics and payloads at QoS 0.

    Connecting is left out, and the keep-alive is too long for a ping to be sent.
    """
    received: list[tuple[str, str]] = []
    subscribed = threading.Event()
    with _broker() as port, ExitStack() as stack:
        reader = _connected(stack, port)
        reader.on_message = lambda _, __, got: received.append((got.topic, got.payload.decode()))
        reader.on_subscribe = lambda *_: subscribed.set()
        reader.subscribe("#")
        _wait_for(subscribed.is_set, "the subscription")
        relay = Relay(port)
        device = _connected(stack, relay.port)
        set_up = relay.count
        for topic, payload in messages:
            device.publish(topic, payload)
        _wait_for(lambda: len(received) == len(messages), "every message")
        if received != list(messages):
            raise RuntimeError("the broker passed on other messages than were published")
        return relay.count - set_up


def http_bytes(paths: Sequence[str]) -> int:
    """What Python's HTTP client exchanges to get these paths, all on one connection."""
    received: list[str] = []

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self) -> None:
            received.append(self.path)
            self.send_response_only(200)
            self.send_header("Content-Length", "0")
            self.end_headers()

    with HTTPServer((HOST, 0), Handler) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        relay = Relay(server.server_port)
        client = http.client.HTTPConnection(HOST, relay.port, timeout=TIMEOUT)
        for path in paths:
            client.request("GET", path)
            client.getresponse().read()
        client.close()
    if received != list(paths):
        raise RuntimeError("the server got other requests than were sent")
    return relay.count


@contextmanager
def _broker() -> Iterator[int]:
    if MOSQUITTO is None:
        raise SystemExit("this needs the MQTT broker mosquitto, which is not installed")
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]

    def listens() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex((HOST, port)) == 0

    with TemporaryDirectory() as folder:
        config = Path(folder, "mosquitto.conf")
        config.write_text(f"listener {port} {HOST}\nallow_anonymous true\nmax_queued_messages 0\n")
        with subprocess.Popen([MOSQUITTO, "-c", config], stderr=subprocess.DEVNULL) as broker:
            try:
                _wait_for(listens, "the broker")
                yield port
            finally:
                broker.terminate()


def _connected(stack: ExitStack, port: int) -> Client:
    client = Client(CallbackAPIVersion.VERSION2)
    client.connect(HOST, port, keepalive=3600)
    client.loop_start()
    stack.callback(client.loop_stop)
    stack.callback(client.disconnect)
    _wait_for(client.is_connected, "the connection")
    return client


def _wait_for(condition: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {TIMEOUT} s for {what}")
        time.sleep(0.01)
