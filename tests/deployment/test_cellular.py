"""What a cellular link brings: NATs that forget, outages that cost, restarts, and IPv6."""

import json
import subprocess
import time

import numpy as np
import pytest

import hushlink
from protocol.encoding.codec import decode
from protocol.transport import costs
from sensor_node.delivery.spool import records
from tests.commands import until
from tests.deployment.network import CENTER_KEYS, VAN_KEYS, end, needs, side_by_side

pytestmark = pytest.mark.slow

FORGETS_AFTER = 3  # seconds
START = 1.7e9


def feed(sensor, rows):
    sensor.stdin.write("".join(f"{START + step},{level}\n" for step, level in rows))
    sensor.stdin.flush()


def gauge(host, flags, rows):
    """A sensor that waits for more rows after these."""
    flags += " --connect 192.0.2.1 --period 1 --tolerance 1 --max-dropout 1000"
    sensor = host.start(f"exec hushlink sensor - {flags}", stdin=subprocess.PIPE)
    sensor.stdin.write("time,level\n")
    feed(sensor, rows)
    return sensor


def an_event_follows_a_spell_that_outlasts_the_nat(network, keys, keepalive):
    center = network.host("center", 1)
    van, nat = network.behind_nat("van", 2, FORGETS_AFTER)
    nat.know(center)
    center.know(nat)
    pair = {}
    if keys:
        center.run("hushlink keygen center van")
        pair = {"key": center.folder / "van.key", "center_key": center.folder / "center.pub"}
    running = center.center(CENTER_KEYS * keys)
    with hushlink.Subscriber(center.published, confirmed=True, **pair) as subscriber:

        def await_step(step):
            """Returns when it came, once the link is quiet."""
            until(lambda: (estimate := subscriber.get(0.01)) and estimate.step == step)
            came = time.monotonic()
            until(lambda: "unacked" not in van.run("ss -ti"))
            return came

        flags = f"--keepalive {keepalive} {VAN_KEYS * keys}"
        sensor = gauge(van, flags, [(step, 50 * (step % 2)) for step in range(10)])
        await_step(9)
        before = nat.interface_bytes()
        time.sleep(FORGETS_AFTER + 2)
        quiet = nat.interface_bytes() - before
        before, began = van.interface_bytes(), time.monotonic()
        feed(sensor, [(10, -500)])
        late = await_step(10) - began
        event = van.interface_bytes() - before
    print(f"{keys=}, {keepalive=}: {quiet} bytes while quiet, then {event} in {late:.2f} s")
    assert "lost" not in running.output() and late < 3
    if keepalive:
        probes, rest = divmod(quiet, costs.KEEPALIVE)
        assert probes >= 2 and rest == 0 and event < 500
    else:
        assert quiet == 0 and costs.SET_UP[keys] < event < costs.SET_UP[keys] + 1500


def test_a_nat_that_forgets_is_kept_open_by_keepalive_and_soon_passed_without(new_network):
    cases = [(False, 0), (True, 0), (False, 2)]
    side_by_side(
        *[(an_event_follows_a_spell_that_outlasts_the_nat, new_network(), *case) for case in cases]
    )


def tries_are_as_counted(network, blackhole):
    center, van = network.host("center", 1), network.host("van", 2)
    van.know(center)
    center.know(van)
    if blackhole:
        center.drop()
    before = van.interface_bytes()
    sensor = "hushlink sensor --connect 192.0.2.1 --steps 1 --give-up 5 --json"
    derived = json.loads(van.run(f"{sensor} || true"))["wire_bytes"]
    counted = van.interface_bytes() - before
    print(f"{blackhole=}: {derived=}, {counted=}")
    assert counted > 500 and derived == pytest.approx(counted, rel=0.2)


def test_the_bytes_of_an_outage_are_counted(new_network):
    side_by_side(*[(tries_are_as_counted, new_network(), mute) for mute in (False, True)])


def test_a_name_with_only_an_ipv6_address_is_reached(network):
    needs("unshare")
    center, van = network.host("center", 1), network.host("van", 2)
    for number, host in enumerate((center, van), 1):
        host.run(
            "echo 0 >/proc/sys/net/ipv6/conf/eth0/disable_ipv6\n"
            f"ip address add 2001:db8::{number}/64 dev eth0 nodad"
        )
    (van.folder / "hosts").write_text("2001:db8::1 center.test\n")

    def named(command):
        script = f"mount --bind hosts /etc/hosts && exec hushlink {command} --connect center.test"
        return van.start(f"exec unshare --mount sh -c '{script}'")

    center.start("hushlink center --bind '[::]:5555' --publish '[::]:5556'")
    dashboard, sensor = named("dashboard"), named("sensor --steps 20 --speed 0")
    assert sensor.wait(60) == 0, sensor.output()
    until(lambda: "for 20 readings" in dashboard.output())


def spooled_step(path):
    """The last step that a spool tells of."""
    steps = [-1]
    for record, _, _ in records.unpack(path.read_bytes() if path.exists() else b""):
        match record:
            case records.Added(payload=payload) | records.Parting(payloads=(*_, payload)):
                steps.append(decode(payload).step)
    return max(steps)


def test_a_center_and_spooling_sensors_that_are_killed_in_an_outage_lose_no_step(network):
    center, van = network.host("center", 1), network.host("van", 2)
    rows = list(enumerate(np.cumsum(np.random.default_rng(0).normal(0, 0.6, 300)).round(2)))
    holding = {"prompt": {}, "holding": {"max_delay": 30}}
    recording = center.folder / "tracks.db"

    def start_sensors(rows):
        flags = {"prompt": "", "holding": "--max-delay 30"}
        return [
            gauge(van, f"--name {name} --spool {name}.spool {own}", rows)
            for name, own in flags.items()
        ]

    def history(path):
        return [
            (e.track, e.time - START, e.status, *e.mean.round(6), *e.cov.round(6).flat)
            for e in sorted(hushlink.read_recording(path), key=lambda e: (e.track, e.step))
        ]

    running = center.center("--record tracks.db")
    sensors = start_sensors(rows[:100])
    until(lambda: {row[0] for row in history(recording) if row[1] > 50} == holding.keys())
    center.drop()
    van.drop()
    for sensor in sensors:
        feed(sensor, rows[100:200])
    until(lambda: all(spooled_step(van.folder / f"{name}.spool") == 199 for name in holding))
    for process in (running, *sensors):
        end(process)
    assert max(row[1] for row in history(recording)) < 100

    sensors = start_sensors(rows[220:])
    center.center("--record tracks.db")
    center.mend()
    van.mend()
    for sensor in sensors:
        sensor.stdin.close()
        assert sensor.wait(60) == 0, sensor.output()

    with hushlink.Center(bind="127.0.0.1:0", record=center.folder / "clean.db") as clean:
        settings = {"connect": clean.address, "tolerance": 1, "period": 1, "names": ["level"]}
        for name, own in holding.items():
            for run in (rows[:200], rows[220:]):
                with hushlink.Sensor(name=name, **settings, **own) as sensor:
                    for step, level in run:
                        sensor.push(level, time=START + step)
    got = history(recording)
    assert got == history(center.folder / "clean.db") and len(got) == 2 * len(rows)
    assert [row[1] for row in got if row[2] == "unknown"] == 2 * [*range(200, 220)]
