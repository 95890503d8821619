"""The C sensor's packets as uplinks through Mosquitto, with the faults of clocks and gateways."""

import csv
import io
import signal
import time
from contextlib import closing
from datetime import datetime

import numpy as np
import pytest
from paho.mqtt import publish

import hushlink
from fusion_center.storage.recording import Recording
from tests.carried import assert_whole, contracts, timed_packets
from tests.clock_faults import DAY, HOUR, PERIOD, Rows, true_times
from tests.commands import run, until
from tests.firmware import Firmware, config_of
from tests.servers import Mosquitto
from tests.uplinks import chirpstack, things_stack

pytestmark = pytest.mark.slow

STEPS = 2000
SERVERS = {
    "ttn": things_stack,
    "chirp": chirpstack,
    "uncounted": lambda device, moment, payload, count: things_stack(device, moment, payload),
}


def fast_clock(sent):
    return sent


def buffered(sent):
    held = (sent > sent[0] + 10 * HOUR) & (sent < sent[0] + 16 * HOUR)
    flushed = np.where(held, sent[0] + 16 * HOUR + 0.1 * held.cumsum(), sent)
    return np.maximum.accumulate(flushed)  # one that is sent meanwhile waits its turn


def delayed(sent):
    return sent + np.random.default_rng(0).uniform(0, 300, len(sent))


def one_late(sent):
    return sent + 2 * HOUR * (np.arange(len(sent)) == 50)


def ten_again(sent):
    return np.concatenate([sent, sent[:10] + DAY, sent[40:50] + DAY])


def one_in_the_future(sent):
    return sent


# Each gives the packets' times of arrival, and has the least share of steps to be vouched for.
FAULTS = {
    fast_clock: 1,
    buffered: 1,
    delayed: 0.8,
    one_late: 0.95,
    ten_again: 1,
    one_in_the_future: 1,
}


def open_broker(launch, folder):
    broker = Mosquitto(launch, folder, "allow_anonymous true", "max_queued_messages 0")
    broker.start()
    return broker


def send(broker, messages):
    publish.multiple([(topic, payload, 1) for topic, payload in messages], "127.0.0.1", broker.port)


def await_subscription(broker, arrived):
    def done():
        send(broker, [("hushlink/probe/up", b"\1")])
        return arrived()

    until(done)


def exported(record):
    done = run("export", record)
    assert done.returncode == 0, done.stderr
    tracks = {}
    for row in csv.DictReader(io.StringIO(done.stdout)):
        moment = datetime.fromisoformat(row["time"]).timestamp()
        facts = moment, float(row["level"]), row["status"] != "unknown"
        tracks.setdefault(row["track"], []).append(facts)
    return {name: Rows(*map(np.array, zip(*rows, strict=True))) for name, rows in tracks.items()}


def test_no_fault_of_a_clock_or_a_gateway_makes_a_wrong_row(launch, start, tmp_path):
    rng, folder = np.random.default_rng(0), contracts(tmp_path)
    readings = 20 + (rng.normal(0, 0.05, STEPS) + 2 * (rng.random(STEPS) < 0.05)).cumsum()
    packets, source = {}, {"columns": ["level"], "period": PERIOD}
    for name, holding in ("prompt", {}), ("held", {"live_tolerance": 40.0, "max_silence": 1440}):
        firmware = Firmware(config_of(None, source, {"tolerance": 0.5, **holding}), tmp_path, name)
        packets[name] = firmware.build_driver().run(readings[:, None]).packets
        (tmp_path / f"{name}.toml").rename(folder / f"{name}-*.toml")
    uplinks, truth = [], {}
    for fault in FAULTS:
        kind, drift = ("held", 0.01) if fault is fast_clock else ("prompt", 0.0)
        steps, payloads = zip(*packets[kind], strict=True)
        times = true_times(STEPS, drift)
        arrivals = fault(times[list(steps)])
        numbers = [*range(len(steps)), *range(10), *range(40, 50)]
        for label, server in SERVERS.items():
            device = f"{kind}-{fault.__name__}-{label}"
            truth[device] = times, FAULTS[fault]
            for i in np.argsort(arrivals, kind="stable"):
                stated = arrivals[i] + 400 * DAY * (fault is one_in_the_future and i == 30)
                uplinks.append(server(device, stated, payloads[numbers[i]], count=numbers[i]))
    broker, record = open_broker(launch, tmp_path), tmp_path / "tracks.db"
    center = start(
        f"center --bind :0 --json --listen mqtt://127.0.0.1:{broker.port}",
        *("--contracts", folder, "--record", record),
    )
    await_subscription(broker, lambda: "probe" in center.log)
    send(broker, [*uplinks, chirpstack("prompt-last", 1.7e9, packets["prompt"][0][1])])
    until(lambda: "prompt-last" in tracks_of(record))
    center.send_signal(signal.SIGTERM)
    reports = {sensor["name"]: sensor for sensor in center.result()["sensors"]}
    tracks = exported(record)
    for device, (times, least) in truth.items():
        rows = tracks[device]
        assert rows.increasing and rows.wrong(times, readings) == 0, device
        assert least * STEPS <= rows.vouched.sum() <= STEPS, device
    assert reports["held-fast_clock-ttn"]["drift"] == pytest.approx(0.01, abs=1e-5)
    assert reports["prompt-buffered-ttn"]["late_packets"] > 5
    assert reports["prompt-ten_again-ttn"]["late_packets"] == 0


def tracks_of(record):
    with closing(Recording(record, write=False)) as recording:
        return recording.tracks()


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL], ids=["stopped", "killed"])
def test_a_restart_of_the_center_loses_no_uplink(launch, start, tmp_path, stop):
    broker, record = open_broker(launch, tmp_path), tmp_path / "tracks.db"
    command = f"center --bind :0 --json --listen mqtt://127.0.0.1:{broker.port} --contracts"
    command = command, contracts(tmp_path, "well"), "--record", record
    uplinks = [things_stack("well", *timed, count=i) for i, timed in enumerate(timed_packets())]
    center = start(*command)
    await_subscription(broker, lambda: "probe" in center.log)
    send(broker, uplinks[:5])
    center.send_signal(stop)
    center.wait()
    send(broker, uplinks[5:])
    center = start(*command)
    center.says("well: ended")
    center.send_signal(signal.SIGTERM)
    center.result()
    assert_whole(hushlink.read_recording(record))


def test_a_device_on_bare_mqtt_is_lost_while_the_broker_is_down(launch, start, tmp_path):
    broker = open_broker(launch, tmp_path)
    address = f"mqtt://127.0.0.1:{broker.port}"
    center = start(f"center --bind :0 --listen {address} --contracts", contracts(tmp_path, "barn"))
    await_subscription(broker, lambda: "probe" in center.log)
    send(broker, [("hushlink/barn/up", timed_packets()[0][1])])
    center.says("barn: joined")
    broker.process.kill()
    center.says(r"barn: lost \(its broker cannot be reached\)")


@pytest.mark.parametrize(("age", "status"), [(HOUR, "assumed"), (15 * HOUR, "unknown")])
def test_uplinks_that_waited_behind_the_server_are_no_sign_of_life_now(
    launch, tmp_path, age, status
):
    """As when a bridge between two brokers comes back. The heartbeat is 101 minutes."""
    broker, packets = open_broker(launch, tmp_path), timed_packets()[:5]
    shift = time.time() - age - packets[-1][0]
    uplinks = [things_stack("well", t + shift, p, count=i) for i, (t, p) in enumerate(packets)]
    links = {"listen": f"mqtt://127.0.0.1:{broker.port}", "contracts": contracts(tmp_path, "well")}
    with hushlink.Center(bind="127.0.0.1:0", **links) as center:
        await_subscription(broker, lambda: center.dropped)
        send(broker, uplinks)
        with hushlink.Subscriber(center.publishes_on) as estimates:
            sent = pytest.approx(packets[-1][0] + shift, rel=0, abs=5)
            live = until(lambda: (e := estimates.get(1)) and e.heard == sent and e)
    assert str(live.status) == status
    assert live.time == pytest.approx(time.time(), rel=0, abs=3 * PERIOD)
