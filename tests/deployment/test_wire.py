"""The link on a network of its own: what it really costs, a blackhole, and a slow round trip."""

import json
import time

import pytest

from hushlink import Subscriber
from protocol.transport.sockets import ROUND_TRIP
from tests.commands import until
from tests.deployment.exports import assert_same_estimates
from tests.deployment.network import CENTER_KEYS, VAN_KEYS, needs, side_by_side

pytestmark = pytest.mark.slow

OUTAGE = 60.0
PACE = 0.1  # seconds a step: the simulated target's 0.3 s at --speed 3
STEPS = 680


def wire_bytes_are_as_counted(network, curve, steps):
    center, van = network.host("center", 1), network.host("van", 2)
    if curve:
        center.run("hushlink keygen center van")
    center.center(CENTER_KEYS * curve)

    before = van.interface_bytes()
    sensor = f"hushlink sensor --connect 192.0.2.1 --alpha 2 --speed 3 --steps {steps} --json"
    derived = json.loads(van.run(f"{sensor} {VAN_KEYS * curve}"))
    until(lambda: not van.run("ss -Htn state connected exclude time-wait"))
    counted = van.interface_bytes() - before

    print(f"{derived['messages']} messages, {curve=}: {derived['wire_bytes']}, {counted=}")
    assert derived["wire_bytes"] == pytest.approx(counted, rel=0.05)


def test_derived_wire_bytes_are_within_5_percent_of_the_interface_counters(new_network):
    cases = [(curve, steps) for curve in (False, True) for steps in (5, 150)]
    side_by_side(*[(wire_bytes_are_as_counted, new_network(), *case) for case in cases])


def delivery_resumes_within_3_s_of_a_blackhole(network):
    center, van = network.host("center", 1), network.host("van", 2)
    center.center("--record tracks.db")
    # Each sensor notices the outage at another time, so its retries have another phase.
    flags = {f"van{seed}": f"--seed {seed} --alpha 5 --steps {STEPS}" for seed in range(3)}
    with Subscriber(center.published, confirmed=True) as subscriber:
        command = "hushlink sensor --connect 192.0.2.1 --speed 3"
        sensors = [van.start(f"{command} --name {name} {own}") for name, own in flags.items()]
        reached = {}

        def all_have_reached(steps):
            while estimate := subscriber.get(0):
                reached[estimate.track] = estimate.step
            return all(reached.get(name, -1) >= step for name, step in steps.items())

        until(lambda: all_have_reached(dict.fromkeys(flags, 10)))
        center.drop()
        van.drop()
        over = time.monotonic() + OUTAGE
        for name, own in flags.items():
            center.run(f"hushlink measure {own} --out {name}.csv")
        time.sleep(max(0.0, over - time.monotonic()))
        all_have_reached({})
        backlog_ends = {name: step + (OUTAGE - 3) / PACE for name, step in reached.items()}
        assert max(backlog_ends.values()) < STEPS, "the blackhole let something through"
        van.mend()
        center.mend()
        mended = time.monotonic()
        until(lambda: all_have_reached(backlog_ends))
        resumed_after = time.monotonic() - mended

    print(f"the last backlog was in after {resumed_after:.2f} s")
    assert resumed_after < 3
    assert [sensor.wait(60) for sensor in sensors] == [0, 0, 0]
    header, *rows = center.run("hushlink export tracks.db").splitlines()
    for name in flags:
        own = [row for row in rows if row.startswith(f"{name},")]
        assert len(own) == STEPS
        clean = (center.folder / f"{name}.csv").read_text()
        assert_same_estimates("\n".join([header, *own]), clean)


def the_slowest_round_trip_works_with_keys(network):
    center, van = network.host("center", 1, delay_ms=500 * ROUND_TRIP), network.host("van", 2)
    center.know(van)
    van.know(center)
    center.run("hushlink keygen center van")
    center.center(f"--record tracks.db {CENTER_KEYS}")
    began = time.monotonic()
    sensor = van.start(f"hushlink sensor --connect 192.0.2.1 --steps 50 {VAN_KEYS}")
    assert sensor.wait(150) == 0, sensor.output()
    took = time.monotonic() - began
    print(f"delivered and confirmed after {took:.0f} s")
    assert took > 4 * ROUND_TRIP, "the link was not slow"
    assert len(center.run("hushlink export tracks.db").splitlines()) == 51


@pytest.mark.timeout(240)
def test_nothing_is_lost_to_a_60_s_blackhole_or_to_a_round_trip_of_10_s(new_network):
    """Each is a minute of waiting, so they share one."""
    needs("vde_switch", "wirefilter")
    side_by_side(
        (delivery_resumes_within_3_s_of_a_blackhole, new_network()),
        (the_slowest_round_trip_works_with_keys, new_network()),
    )
