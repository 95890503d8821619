"""The link on a network of its own: what it really costs, and how it comes out of a blackhole."""

import json
import time

import pytest

from hushlink import Subscriber
from tests.commands import until
from tests.deployment.exports import assert_same_estimates

pytestmark = pytest.mark.slow

OUTAGE = 60.0
PACE = 0.1  # seconds a step: the simulated target's 0.3 s at --speed 3


@pytest.mark.parametrize("steps", [5, 150], ids=["mostly set-up", "mostly events"])
@pytest.mark.parametrize("curve", [False, True], ids=["plain", "curve"])
def test_derived_wire_bytes_are_within_5_percent_of_the_interface_counters(network, curve, steps):
    center, van = network.host("center", 1), network.host("van", 2)
    center.run("hushlink keygen center van")
    center_keys = "--key center.key --sensor-keys ." if curve else ""
    van_keys = "--key ../center/van.key --center-key ../center/center.pub" if curve else ""
    running = center.start(f"hushlink center --bind '*:5555' {center_keys}")
    until(lambda: "listening" in running.output())

    before = van.interface_bytes()
    sensor = f"hushlink sensor --connect 192.0.2.1 --alpha 2 --speed 3 --steps {steps} --json"
    derived = json.loads(van.run(f"{sensor} {van_keys}"))
    until(lambda: not van.run("ss -Htn state connected exclude time-wait"))
    counted = van.interface_bytes() - before

    print(f"{derived['messages']} messages: derived {derived['wire_bytes']}, counted {counted}")
    assert derived["wire_bytes"] == pytest.approx(counted, rel=0.05)


@pytest.mark.timeout(240)
def test_delivery_resumes_within_3_s_of_a_60_s_blackhole_and_nothing_is_lost(network):
    center, van = network.host("center", 1), network.host("van", 2)
    published = f"ipc://{center.folder}/published"  # a file, so it is reached from outside
    center.start(f"hushlink center --bind '*:5555' --publish {published} --record tracks.db")
    # Each sensor notices the outage at another time, so its retries have another phase.
    flags = {f"van{seed}": f"--seed {seed} --alpha 5 --steps 750" for seed in range(3)}
    with Subscriber(published, confirmed=True) as subscriber:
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
        time.sleep(OUTAGE)
        all_have_reached({})
        assert max(reached.values()) < 150, "the blackhole let something through"
        backlog_ends = {name: step + (OUTAGE - 3) / PACE for name, step in reached.items()}
        van.mend()
        center.mend()
        mended = time.monotonic()
        until(lambda: all_have_reached(backlog_ends))
        resumed_after = time.monotonic() - mended

    print(f"the last backlog was in after {resumed_after:.2f} s")
    assert resumed_after < 3
    assert [sensor.wait(60) for sensor in sensors] == [0, 0, 0]
    for name, own in flags.items():
        center.run(f"hushlink measure {own} --out clean.csv")
        clean = (center.folder / "clean.csv").read_text()
        exported = center.run(f"hushlink export tracks.db --track {name}")
        assert len(exported.splitlines()) == 751
        assert_same_estimates(exported, clean)
