"""Thousands of sensors in a few processes, each with a real outbox and its own TCP connection.

Their messages come from real transmitters, computed beforehand, so that the load leaves the
machine's cores to the center.
"""

import gc
import heapq
import multiprocessing
import selectors
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import zmq

from protocol.contract import Contract
from protocol.encoding.codec import decode
from protocol.transport import sockets
from protocol.transport.handshake import Handshakes
from scripts.benchmarks import workload
from sensor_node.delivery.outbox import Outbox

PER_PROCESS = 2500
SCRIPTS = 100  # different runs, which the sensors share


@dataclass
class Crowd:
    """The shared arrays hold one figure for each process."""

    sensors: int
    pace: float
    contract: Contract
    scripts: list[list[Any]]
    begun: Any  # monotonic time of step 0, once it is set
    welcomed: Any
    delivered: Any

    def due(self, sensor: int, step: int) -> float:
        """When a sensor takes a step. Their phases are spread evenly."""
        return float(self.begun.value + (step + sensor / self.sensors) * self.pace)

    @property
    def messages(self) -> int:
        return sum(len(self.scripts[i % SCRIPTS]) for i in range(self.sensors))


@contextmanager
def crowd(address: str, sensors: int, steps: int, pace: float) -> Iterator[Crowd]:
    runs = [workload.plan(steps, seed=seed) for seed in range(SCRIPTS)]
    scripts = [list(map(decode, workload.payloads(run))) for run in runs]
    spawn, firsts = multiprocessing.get_context("spawn"), range(0, sensors, PER_PROCESS)
    counters = [spawn.RawArray("i", len(firsts)) for _ in range(2)]
    shared = Crowd(sensors, pace, runs[0].terms.contract, scripts, spawn.RawValue("d"), *counters)
    processes = [
        spawn.Process(target=_host, args=(shared, address, f), daemon=True) for f in firsts
    ]
    try:
        for process in processes:
            process.start()
        yield shared
    finally:
        for process in processes:
            process.kill()
            process.join()


class _Member:
    def __init__(self, context: sockets.Context, address: str, shared: Crowd, index: int) -> None:
        self.outbox = Outbox(workload.hello(shared.contract, str(index)).replace(pace=shared.pace))
        self.socket = sockets.open_socket(context, zmq.DEALER)
        self.socket.immediate = True
        self.monitor = self.socket.get_monitor_socket(Handshakes.EVENTS)
        self.unsent: bytes | None = None
        sockets.connect(self.socket, address)

    def serve(self, now: float) -> None:
        for event, _ in sockets.monitor_events(self.monitor):
            up, self.unsent = event == zmq.EVENT_HANDSHAKE_SUCCEEDED, None
            self.outbox.connected() if up else self.outbox.disconnected()
        self.write(now)

    def write(self, now: float) -> None:
        # ZeroMQ's descriptor signals edges, so look for input again after every send.
        while True:
            events = self.socket.events
            if events & zmq.POLLIN:
                self.outbox.receive(self.socket.recv(), now)
                continue
            self.unsent = self.unsent or self.outbox.take(now)
            if self.unsent is None or not events & zmq.POLLOUT:
                return
            with suppress(zmq.Again):
                self.socket.send(self.unsent, zmq.NOBLOCK)
                self.unsent = None


def _host(shared: Crowd, address: str, first: int) -> None:
    sockets.raise_descriptor_limit()
    context: sockets.Context = zmq.Context()
    context.max_sockets = 4 * PER_PROCESS
    indices, slot = range(first, min(first + PER_PROCESS, shared.sensors)), first // PER_PROCESS
    members = {i: _Member(context, address, shared, i) for i in indices}
    selector = selectors.DefaultSelector()
    for member in members.values():
        for socket in (member.socket, member.monitor):
            selector.register(socket.fd, selectors.EVENT_READ, member)
        member.serve(time.monotonic())
    gc.collect()
    gc.freeze()
    agenda: list[tuple[float, int, int]] | None = None
    counted = 0.0
    while multiprocessing.parent_process().is_alive():
        wait = min(0.05, agenda[0][0] - time.monotonic()) if agenda else 0.05
        for key, _ in selector.select(max(wait, 0)):
            key.data.serve(time.monotonic())
        now = time.monotonic()
        if agenda is None and shared.begun.value:
            agenda = [(shared.due(i, 0), i, 0) for i in indices]
        while agenda and agenda[0][0] <= now:
            _, i, seq = heapq.heappop(agenda)
            script = shared.scripts[i % SCRIPTS]
            members[i].outbox.add(script[seq])
            members[i].write(now)
            if seq + 1 < len(script):
                heapq.heappush(agenda, (shared.due(i, script[seq + 1].step), i, seq + 1))
        if now > counted + 0.1:
            counted, outboxes = now, [member.outbox for member in members.values()]
            shared.welcomed[slot] = sum(outbox.welcomed for outbox in outboxes)
            shared.delivered[slot] = sum(outbox.delivered for outbox in outboxes)
            for member in members.values():
                if member.outbox.wake_at <= now:
                    member.write(now)
