"""The link over real sockets, with each of ZeroMQ's traps."""

import csv
import resource
import socket

import numpy as np
import psutil
import pytest
import zmq

import hushlink
from fusion_center.network.publisher import QUEUE
from protocol.encoding.codec import decode, encode
from protocol.encoding.messages import Event
from protocol.limits import MAX_MESSAGE_BYTES
from protocol.transport import keys
from tests import bench
from tests.commands import free_address, run, until
from tests.relay import Relay

ANY = "127.0.0.1:0"


@pytest.fixture
def dial():
    """Opens raw sockets, to speak to a center as no sensor of ours would."""
    context = zmq.Context()
    opened = []

    def dial(address, kind=zmq.DEALER, **options):
        opened.append(raw := context.socket(kind))
        for name, value in {"linger": 0, "rcvtimeo": 60_000, **options}.items():
            setattr(raw, name, value)
        raw.connect(address)
        return raw

    yield dial
    context.destroy(linger=0)


def await_estimate(subscriber, wanted):
    return until(lambda: (estimate := subscriber.get(0.1)) and wanted(estimate) and estimate)


def stored(path):
    return sum(1 for _ in hushlink.read_recording(path))


def test_a_program_pushes_readings_and_another_reads_the_estimates():
    with hushlink.Center(bind=ANY) as center, hushlink.Subscriber(center.publishes_on) as reader:
        with hushlink.Sensor(connect=center.address, tolerance=10, geographic=True) as sensor:
            fixes = [None, (50.0, 5.0), (50.00001, 5.0), (50.01, 5.0)]
            sent = [sensor.push(fix, time=1.7e9 + i) for i, fix in enumerate(fixes)]
        estimate = await_estimate(reader, lambda estimate: estimate.step >= 3)
    assert sent == [False, True, False, True]
    assert estimate.time == 1.7e9 + estimate.step
    assert (estimate.latitude, estimate.longitude) == pytest.approx((50.01, 5.0), abs=0.05)


def test_a_live_pipe_delivers_each_event_as_its_line_arrives_and_a_stall_is_unknown(start):
    confirmed = []
    with hushlink.Center(bind=ANY, on_confirmed=confirmed.append) as center:
        flags = "sensor - --tolerance 1 --period 0.1 --max-silence 0 --json --connect"
        sensor = start(flags, center.address)
        print("time,level", file=sensor.stdin)
        for i, line in enumerate(["1700000000.0,5", "1700000000.1,50", "junk\n1700000000.2,9"]):
            print(line, file=sensor.stdin, flush=True)
            until(lambda i=i: len(confirmed) > i)
        with hushlink.Subscriber(center.publishes_on) as reader:
            await_estimate(reader, lambda estimate: estimate.status == "unknown")
        assert sum(sensor.result()["skipped"].values()) == 1
    assert [estimate.mean[0] for estimate in confirmed] == pytest.approx([5, 50, 9], abs=3)
    assert "default model" in sensor.log


def test_a_slow_pipe_with_no_config_learns_its_period_from_its_second_line(start):
    confirmed = []
    with hushlink.Center(bind=ANY, on_confirmed=confirmed.append) as center:
        sensor = start("sensor - --tolerance 1 --json --connect", center.address)
        print("time,level\n1700000000,5", file=sensor.stdin, flush=True)
        until(lambda: confirmed)
        print(*(f"{1700000000 + 60 * i},5" for i in range(1, 50)), sep="\n", file=sensor.stdin)
        assert sensor.result()["events"] == 2
    assert [e.time for e in confirmed] == [1700000000 + 60 * i for i in range(50)]


@pytest.mark.parametrize("fate", ["kill", "suspend"])
def test_a_dead_or_frozen_sensor_shows_as_unknown_with_a_growing_covariance(start, fate):
    config = hushlink.Config.load(center={"grace": 0.5})
    with hushlink.Center(config, bind=ANY) as center:
        sensor = start("sensor --speed 6 --max-silence 10 --connect", center.address)
        with hushlink.Subscriber(center.publishes_on, track="sensor") as reader:
            await_estimate(reader, lambda estimate: estimate.status == "assumed")
            getattr(psutil.Process(sensor.pid), fate)()
            first = await_estimate(reader, lambda estimate: estimate.status == "unknown")
            later = await_estimate(reader, lambda estimate: estimate.step > first.step + 5)
    assert later.status == "unknown" and later.cov[0, 0] > first.cov[0, 0]


def test_a_twin_is_refused_while_a_restarted_sensor_resumes_its_track(start, tmp_path):
    with hushlink.Center(bind=ANY, record=tmp_path / "r.db") as center:
        first = start("sensor --connect", center.address)
        until(lambda: stored(tmp_path / "r.db"))
        twin = run("sensor --connect", center.address)
        assert twin.returncode == 2 and "a live sensor is already named 'sensor'" in twin.stderr
        first.kill()
        first.wait()
        assert run("sensor --speed 0 --steps 100 --connect", center.address).returncode == 0
    assert stored(tmp_path / "r.db") > 100


@pytest.mark.slow
def test_through_a_lossy_relay_and_three_killed_centers_the_export_is_a_clean_runs(start, tmp_path):
    def center(name):
        process = start("center --publish :0 --bind", address, "--record", tmp_path / name)
        process.addresses()
        return process

    address, flags = free_address(), "sensor --steps 3000 --beta 5 --connect"
    running = center("clean.db")
    assert run(flags, address, "--speed 0").returncode == 0
    running.terminate()
    running.wait()
    running = center("faulty.db")
    with Relay(address) as relay:
        relay.limit = 2000
        sensor = start(flags, relay.address, "--speed 1000")
        for kill in range(3):
            until(lambda: len(relay.forwarded) == relay.limit)
            until(lambda kill=kill: stored(tmp_path / "faulty.db") > 200 * (kill + 1))
            running.kill()
            running.wait()
            relay.cut = True
            until(lambda: not relay.cut)
            relay.limit += 2000 if kill < 2 else 10**9
            running = center("faulty.db")
        assert sensor.wait(100) == 0
    clean, faulty = (run("export", tmp_path / name).stdout for name in ("clean.db", "faulty.db"))
    assert relay.swallowed > 0
    assert len(list(csv.DictReader(faulty.splitlines()))) == 3000 and faulty == clean


def test_a_center_that_cannot_store_confirms_nothing_and_says_why(start, tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    address, flags = free_address(), ("center --publish :0 --record", tmp_path / "r.db", "--bind")
    full = start(*flags, address, preexec_fn=small_disk)
    sensor = start("sensor --speed 0 --steps 5000 --alpha 0.1 --connect", address)
    assert full.wait(100) == 1 and "cannot write to" in full.log
    start(*flags, address)
    assert sensor.wait(100) == 0 and stored(tmp_path / "r.db") == 5000


def test_garbage_is_counted_and_logged_at_a_bounded_rate_and_the_center_goes_on(start, dial):
    center = start("center --json --bind :0")
    address = center.addresses()[0]
    dial(address).send(bytes(MAX_MESSAGE_BYTES + 1))
    with socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2]))) as stranger:
        stranger.sendall(b"GET / HTTP/1.1\r\n\r\n")
    raw = dial(address)
    raw.send_multipart([b"x"] * 5000)
    for _ in range(3000):
        raw.send(b"\xc1")
    raw.send(encode(bench.hello()))
    assert decode(raw.recv()).type == "resume"
    center.terminate()
    assert center.result()["dropped"] == {"extra frames": 1, "malformed": 3000}
    assert center.log.count("\n") < 100


def test_thousands_of_connections_that_come_and_go_do_not_stall_the_center():
    with hushlink.Center(bind=ANY) as center:
        for _ in range(2500):
            socket.create_connection(("127.0.0.1", int(center.address.rpartition(":")[2]))).close()
        with hushlink.Sensor(connect=center.address, tolerance=1) as sensor:
            sensor.push(1.0)
            assert sensor.close().undelivered == 0


@pytest.mark.slow
def test_a_stopped_subscriber_costs_the_center_neither_memory_nor_uptime(start, dial):
    center = start("center --bind :0")
    address, published = center.addresses()
    dial(published, zmq.SUB, subscribe=b"", rcvhwm=1)
    raw, numbers = dial(address), bench.transmit(bench.contract(), np.zeros((1, 2)))[0].numbers
    sizes, seq = [], 0
    for _ in range(12):
        raw.send(encode(bench.hello()))
        assert decode(raw.recv()).next_seq == seq
        for _ in range(QUEUE // 5):
            raw.send(encode(Event(seq, 100 * seq, numbers)))
            seq += 1
        until(lambda: psutil.Process(center.pid).cpu_percent(0.3) < 10)
        sizes.append(psutil.Process(center.pid).memory_info().rss)
    assert sizes[-1] < sizes[3] + 10e6  # having published some 250 MB meanwhile


def test_a_host_name_that_does_not_resolve_is_reported(monkeypatch, caplog):
    def unknown(*arguments):
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    config = hushlink.Config.load(sensor={"give_up": 0.0})
    sensor = hushlink.Sensor(config, connect=free_address(), tolerance=1)
    sensor.push(1.0)
    until(lambda: "'127.0.0.1' does not resolve" in caplog.text)
    with pytest.raises(hushlink.LinkError, match="2 messages undelivered"):
        sensor.close()


def test_a_center_that_listens_beyond_loopback_without_keys_warns(start):
    open_center, local = start("center --bind tcp://*:0"), start("center --bind :0")
    assert open_center.addresses()[1].startswith("tcp://127.0.0.1:") and local.addresses()
    assert "open to anyone" in open_center.log and "open to anyone" not in local.log


@pytest.fixture
def guarded(tmp_path):
    """A center that lists the sensor `van` and the reader `desk`, and has never met `stranger`."""
    for name, folder in {"center": "", "van": "s", "desk": "r", "stranger": ""}.items():
        keys.generate(name, tmp_path / folder)
    folders = {"sensor_keys": tmp_path / "s", "reader_keys": tmp_path / "r"}
    config = hushlink.Config.load(center={"key": tmp_path / "center.key", **folders})
    confirmed = []
    with hushlink.Center(config, bind=ANY, on_confirmed=confirmed.append) as center:
        center.confirmed = confirmed
        yield center


def keyed_sensor(address, tmp_path, key, center_key="center.pub", **options):
    files = {"key": tmp_path / key, "center_key": tmp_path / center_key} if key else {}
    config = hushlink.Config.load(sensor=files | options)
    sensor = hushlink.Sensor(config, connect=address, tolerance=1, names=["secret_level"])
    sensor.push(1.0)
    return sensor


def test_listed_keys_send_and_read_and_the_wire_shows_nothing(guarded, tmp_path):
    files = {"key": tmp_path / "r" / "desk.key", "center_key": tmp_path / "center.pub"}
    with (
        Relay(guarded.address) as relay,
        hushlink.Subscriber(guarded.publishes_on, **files) as reader,
    ):
        keyed_sensor(relay.address, tmp_path, "s/van.key").close()
        assert reader.get(60).track == "van"
    assert relay.forwarded and b"secret_level" not in relay.forwarded


def test_an_unlisted_key_delivers_nothing_and_reads_nothing(guarded, tmp_path):
    with pytest.raises(hushlink.InputError, match="refused our key"):
        keyed_sensor(guarded.address, tmp_path, "stranger.key").close()
    with pytest.raises(hushlink.InputError, match="key belongs to 'van'"):
        keyed_sensor(guarded.address, tmp_path, "s/van.key", name="bus").close()
    assert not guarded.confirmed
    keyed_sensor(guarded.address, tmp_path, "s/van.key").close()
    for key in ("stranger.key", "s/van.key"):
        files = {"key": tmp_path / key, "center_key": tmp_path / "center.pub"}
        reader = hushlink.Subscriber(guarded.publishes_on, **files)
        with reader, pytest.raises(hushlink.InputError, match="refused our key"):
            reader.get(60)


def test_a_key_added_later_is_admitted_without_a_restart(guarded, tmp_path):
    keys.generate("bus", tmp_path / "s")
    assert keyed_sensor(guarded.address, tmp_path, "s/bus.key").close().undelivered == 0


@pytest.mark.parametrize(
    ("key", "words"), [("s/van.key", "not that center's key"), (None, "it may want keys")]
)
def test_a_wrong_server_key_and_a_missing_key_are_put_in_words(guarded, tmp_path, key, words):
    sensor = keyed_sensor(guarded.address, tmp_path, key, "stranger.pub", give_up=0.0)
    assert words in until(lambda: sensor.node.trouble)
    with pytest.raises(hushlink.LinkError):
        sensor.close()
    assert not guarded.confirmed
