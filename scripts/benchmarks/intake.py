"""The center's loop beside the barest loop that pyzmq allows, on the same flood of events.

Timing starts once all events wait in ZeroMQ's queue, so that neither side is measured by the
speed of the sender. For that, both sides have the queue's limit lifted.
"""

import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from unittest import mock

import msgpack
import numpy as np
import zmq
from pydantic import StrictBytes, StrictInt, TypeAdapter

from fusion_center.center import FusionCenter
from fusion_center.settings import CenterSettings
from protocol.contract import Contract
from protocol.encoding.codec import decode, encode
from protocol.transport import sockets
from scripts.benchmarks import workload
from scripts.benchmarks.timing import Row, agree, faster, medians, timed

SENSORS, WARM = 20, 20
PEER = "a bare loop"
ANY = "tcp://127.0.0.1:*"


@cache
def _traffic() -> tuple[Contract, list[bytes]]:
    run = workload.plan(20_000)
    return run.terms.contract, workload.payloads(run)[:-1]


def _unbounded(context: sockets.Context, kind: int) -> sockets.Socket:
    socket = sockets.open_socket(context, kind)
    socket.rcvhwm = socket.sndhwm = 0
    return socket


def _flood(address: str, take: Callable[[int], None], ready: Callable[[], object]) -> float:
    """Seconds per event. `take(n)` returns once each sensor's first n events are dealt with."""
    contract, messages = _traffic()
    with zmq.Context() as context:
        dealers = [_unbounded(context, zmq.DEALER) for _ in range(SENSORS)]
        for i, dealer in enumerate(dealers):
            dealer.connect(address)
            for payload in (encode(workload.hello(contract, str(i))), *messages[:WARM]):
                dealer.send(payload)
        take(WARM)
        for payload in messages[WARM:]:
            for dealer in dealers:
                dealer.send(payload)
        time.sleep(0.2)
        ready()
        seconds = timed(lambda: take(len(messages)))()
        for dealer in dealers:
            dealer.close()
    return seconds / (SENSORS * (len(messages) - WARM))


def bare() -> float:
    validate = TypeAdapter(tuple[StrictInt, StrictInt, StrictBytes]).validate_python
    with zmq.Context() as context, _unbounded(context, zmq.ROUTER) as router:

        def take(count: int) -> None:
            recv, unpackb = router.recv, msgpack.unpackb
            if count == WARM:
                for _ in range(SENSORS * (WARM + 1)):
                    router.recv_multipart()
            for _ in range(SENSORS * (count - WARM)):
                recv()
                validate(unpackb(recv(), use_list=False))

        return _flood(sockets.bind(router, ANY), take, lambda: None)


def ours(
    record: Path | None = None, ready: Callable[[], object] = lambda: None, *, every: bool = False
) -> float:
    """With `every`, each step is estimated. Without, only each sensor's newest event in a batch."""
    contract, messages = _traffic()
    on_confirmed = (lambda block: None) if every else None
    with mock.patch("fusion_center.network.zeromq.open_socket", _unbounded):
        center = FusionCenter(CenterSettings(bind=ANY, record=record), on_confirmed=on_confirmed)
    tracks = center.receiver.roster.tracks

    def take(count: int) -> None:
        step = decode(messages[count - 1])[1]
        while sum(track.confirmed.step == step for track in tracks.values()) < SENSORS:
            center.turn()
        if record is not None:
            center.save()

    with center:
        seconds = _flood(center.address, take, ready)
    sent = contract.rounding.unpack(decode(messages[-1])[2])[contract.model.m :]
    beliefs = [track.confirmed.estimator.belief for track in tracks.values()]
    agree("the last estimate", all(np.array_equal(mean, sent) for mean, _ in beliefs))
    return seconds


def rows(quick: bool) -> Iterator[Row]:
    newest, whole, them = medians(3 if quick else 5, ours, partial(ours, every=True), bare)
    name = "center intake from an unlimited queue"
    yield faster(f"{name}, estimating only each batch's newest event", newest, them, PEER, 0.25)
    yield faster(f"{name}, estimating every step", whole, them, PEER, None)
