"""The sensor's step and the receiver's, beside FilterPy."""

from collections.abc import Iterator

import numpy as np
from filterpy.kalman import KalmanFilter

from hushlink.sending.plan import Plan
from protocol import gains
from protocol.encoding.codec import encode
from protocol.encoding.messages import Event
from protocol.values import Array
from scripts.benchmarks import workload
from scripts.benchmarks.timing import Row, agree, cpu_timed, faster, medians
from sensor_node.delivery.outbox import Outbox
from sensor_node.node import transmitter_for


def _peer(run: Plan) -> KalmanFilter:
    model = run.terms.contract.model
    peer = KalmanFilter(dim_x=model.n, dim_z=model.m)
    peer.x = np.zeros(model.n)
    peer.F, peer.Q, peer.H, peer.R = (M.copy() for M in (model.A, model.Q, model.H, model.R))
    return peer


def filterpy_settled(run: Plan) -> Array:
    """With a gain that is known beforehand, as ours is once it has settled."""
    peer = _peer(run)
    peer.K = gains.settled(run.terms.contract.model).K
    for y in run.readings:
        peer.predict_steadystate()
        peer.update_steadystate(y)
    return np.ravel(peer.x)


def filterpy(run: Plan) -> Array:
    peer = _peer(run)
    for y in run.readings:
        peer.predict()
        peer.update(y)
    return np.ravel(peer.x)


def sensor(run: Plan) -> Array:
    transmitter = transmitter_for(run.terms, run.settings)
    outbox = Outbox(workload.hello(run.terms.contract))
    for reading in run.readings:
        for message in transmitter.push(reading):
            outbox.add(message)
    return transmitter.estimate


def rows(quick: bool) -> Iterator[Row]:
    steps = 5000
    run, dense = workload.plan(steps), workload.plan(200, alpha=1e-12)
    greeting, messages = encode(workload.hello(run.terms.contract)), workload.payloads(run)
    agree("the sensor's estimate", np.allclose(sensor(run), filterpy(run)))
    agree("the settled estimate", np.allclose(sensor(run), filterpy_settled(run)))
    for estimator in ("keyframe", "sebkf"):  # with every reading sent, each is the Kalman filter
        opening = encode(workload.hello(dense.terms.contract))
        last = workload.receive(estimator, opening, workload.payloads(dense), True)[-1].mean[-1]
        agree(f"the {estimator} estimate", np.allclose(last, filterpy(dense), atol=0.02))
    sides = [
        lambda: filterpy(run),
        lambda: filterpy_settled(run),
        lambda: sensor(run),
        lambda: workload.receive("keyframe", greeting, messages, False),
        lambda: workload.receive("keyframe", greeting, messages, True),
        lambda: workload.receive("sebkf", greeting, messages, True),
    ]
    times = medians(7 if quick else 15, *map(cpu_timed, sides))
    peer, settled_peer, our_sensor, *ours = (seconds / steps for seconds in times)
    yield faster("sensor step", our_sensor, settled_peer, "FilterPy's steady-state calls", 1.0)
    named = {
        "receiver step, keyframe": 8.0,
        "receiver step, keyframe, every silent step computed": 6.0,
        "receiver step, SEBKF": 1.25,
    }
    for (name, target), seconds in zip(named.items(), ours, strict=True):
        yield faster(name, seconds, peer, "FilterPy", target)
    largest = max(map(len, messages))
    far = run.terms.contract.rounding.pack([1e9, -1e9] * 3)[0]
    worst = len(encode(Event(2**32 - 1, 2**32 - 1, far)))
    detail = f"at 1e9 and step 2^32; {largest} bytes in this run"
    yield Row("payload of one event, bytes", max(worst, largest), 44, detail, at_most=True)
