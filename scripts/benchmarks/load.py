"""A steady load of events on one recording center, timed until a subscriber has their estimates.

The sensors are bare TCP connections that replay real transmitters' messages in ZeroMQ's framing.
Real outboxes and sockets would take more of the machine than the center that is to be measured.
"""

import socket
import tempfile
import time
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import cache
from pathlib import Path
from typing import NamedTuple

import msgpack
import numpy as np
import psutil
import zmq

from fusion_center.network import topics
from protocol.contract import Contract
from protocol.encoding.codec import decode, encode
from protocol.transport import sockets
from scripts.benchmarks import workload
from scripts.benchmarks.commands import free_port, listening, running, until

SENSORS = 5000
SCRIPTS = 50  # different runs. Sensors that share one are at different steps of it.
STEPS = 5000
SETTLED = 60  # steps after which the sensors' gains have settled
EVENT_RATE = 0.1
PACE = 10.0  # seconds a step, as the hellos state it: no heartbeat falls due between trials


def _frame(body: bytes, flags: int = 0) -> bytes:
    """ZMTP 3.0, as in rfc.zeromq.org/spec/23."""
    if len(body) < 256:
        return bytes([flags, len(body)]) + body
    return bytes([flags | 2]) + len(body).to_bytes(8) + body


_GREETING = b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"NULL".ljust(52, b"\0")
_READY = _frame(b"\x05READY\x0bSocket-Type" + (6).to_bytes(4) + b"DEALER", flags=4)


@cache
def _scripts() -> tuple[Contract, list[list[tuple[int, bytes]]]]:
    """The contract, and each run's events: the step and the frame."""
    runs = [workload.plan(STEPS, seed=seed) for seed in range(SCRIPTS)]
    events = [[(decode(p).step, _frame(p)) for p in workload.payloads(run)[:-1]] for run in runs]
    return runs[0].terms.contract, events


class Trial(NamedTuple):
    rate: float  # events a second
    median: float  # seconds from an event's due time until its estimate was received
    slow: float  # the 99th percentile of that
    cpu: float  # the center's seconds for each event


class _Due(NamedTuple):
    after: float  # steps after the start of the trial
    sensor: int
    step: int
    frame: bytes


# Runs a server, given its port, the port on which it publishes, and its recording.
Server = Callable[[int, int, Path], AbstractContextManager[psutil.Popen]]


def center(port: int, published: int, recording: Path) -> AbstractContextManager[psutil.Popen]:
    flags = ("--bind", f":{port}", "--publish", f":{published}", "--record", recording)
    return running("center", *flags)


def relay(port: int, published: int, recording: Path) -> AbstractContextManager[psutil.Popen]:
    return running(port, published, recording, module="scripts.benchmarks.relay")


class Load:
    """A server with its sensors connected and settled. It rests between trials."""

    def __init__(self, stack: ExitStack, server: Server) -> None:
        sockets.raise_descriptor_limit()
        contract, scripts = _scripts()
        port, published = free_port(), free_port()
        recording = Path(stack.enter_context(tempfile.TemporaryDirectory()), "fleet.db")
        self._center = stack.enter_context(server(port, published, recording))
        until(lambda: listening(port))
        self._connections = [stack.enter_context(_connected(port)) for _ in range(SENSORS)]
        for i, connection in enumerate(self._connections):
            connection.sendall(_frame(encode(workload.hello(contract, str(i)).replace(pace=PACE))))
        for connection in self._connections:
            _await(connection, b"resume")
        context = stack.enter_context(zmq.Context())
        self._subscriber = stack.enter_context(sockets.open_socket(context, zmq.SUB))
        self._subscriber.rcvhwm = 0
        self._subscriber.subscribe(topics.topic(topics.CONFIRMED))
        self._subscriber.connect(f"tcp://127.0.0.1:{published}")
        self._unsent = [deque(scripts[i % SCRIPTS]) for i in range(SENSORS)]
        self._step = 0
        for event in self._next(SETTLED):
            self._connections[event.sensor].sendall(event.frame)
        self._rest()

    def trial(self, rate: float, seconds: float) -> Trial:
        """Send about `rate` events a second. An estimate that never comes is infinitely late."""
        pace = SENSORS * EVENT_RATE / rate
        steps = round(seconds / pace)
        agenda = deque(self._next(steps))
        count, due, latencies = len(agenda), {}, []
        self._center.resume()
        time.sleep(0.3)  # for the work that fell due while it rested
        cpu, begun = sum(self._center.cpu_times()[:2]), time.monotonic()
        while (agenda or due) and (now := time.monotonic()) < begun + steps * pace + 1:
            while agenda and begun + agenda[0].after * pace <= now:
                after, sensor, step, frame = agenda.popleft()
                due[str(sensor), step] = begun + after * pace
                self._connections[sensor].sendall(frame)
            for body in self._received():
                if (then := due.pop((body["track"], body["first"]), None)) is not None:
                    latencies.append(time.monotonic() - then)
            time.sleep(0.001)
        cpu = sum(self._center.cpu_times()[:2]) - cpu
        for event in agenda:
            self._connections[event.sensor].sendall(event.frame)
        self._rest()
        padded = latencies + [np.inf] * (count - len(latencies))
        median, slow = np.percentile(padded, [50, 99], method="higher")
        return Trial(count / (steps * pace), median, slow, cpu / max(1, len(latencies)))

    def _next(self, steps: int) -> list[_Due]:
        """The events of each sensor's next steps, in the order in which they are due."""
        if self._step + steps + SENSORS // SCRIPTS >= STEPS:
            raise SystemExit("the sensors have run out of messages: raise STEPS in load.py")
        events = []
        for sensor, unsent in enumerate(self._unsent):
            first = self._step + sensor // SCRIPTS
            while unsent and unsent[0][0] < first + steps:
                step, frame = unsent.popleft()
                events.append(_Due(step - first + sensor / SENSORS, sensor, step, frame))
        self._step += steps
        return sorted(events)

    def _received(self) -> list[dict]:
        """The events' estimates. Unpacking the silent steps too would crowd out the center."""
        bodies = []
        while len(bodies) < 100:
            try:
                self._subscriber.recv(zmq.NOBLOCK)  # the topic
            except zmq.Again:
                break
            if b"measured" in (payload := self._subscriber.recv()):
                bodies.append(msgpack.unpackb(payload))
        return bodies

    def _rest(self) -> None:
        """Wait until the center has caught up, then stop it, so that the other has the machine."""
        while self._subscriber.poll(500):
            self._received()
        self._center.suspend()


def _connected(port: int) -> socket.socket:
    connection = socket.create_connection(("127.0.0.1", port), timeout=60)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    connection.sendall(_GREETING + _READY)
    _await(connection, b"READY")
    return connection


def _await(connection: socket.socket, word: bytes) -> None:
    heard = b""
    while word not in heard:
        if not (more := connection.recv(4096)):
            raise SystemExit("the center hung up on a sensor")
        heard += more
