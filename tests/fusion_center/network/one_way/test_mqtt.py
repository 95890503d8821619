"""Both LoRaWAN servers' messages, through Debian's mosquitto."""

import os
import signal
import subprocess
import time
import uuid

import pytest
from paho.mqtt import publish

import hushlink
from tests.carried import assert_whole, contracts, timed_packets
from tests.commands import run, until
from tests.servers import Mosquitto, installed
from tests.uplinks import chirpstack, things_stack

pytestmark = pytest.mark.slow

USER, PASSWORD, EUI = "farm@ttn", "NNSXS.only-for-this-test", "70b3d57ed0001a2b"
LOGIN = {"username": USER, "password": PASSWORD}


def guarded_broker(launch, folder, *settings):
    make = [installed("mosquitto_passwd"), "-b", "-c", folder / "users", USER, PASSWORD]
    subprocess.run(make, check=True)
    return Mosquitto(launch, folder, f"password_file {folder / 'users'}", *settings)


def send(broker, messages, *, retain=False, **options):
    messages = [(topic, payload, 1, retain) for topic, payload in messages]
    publish.multiple(messages, "127.0.0.1", broker.port, auth=LOGIN, **options)


def await_subscription(broker, center, **options):
    """Until an uplink of a new, unknown device is seen to arrive."""
    name = uuid.uuid4().hex

    def arrived():
        send(broker, [chirpstack(name, 1e9, b"\1")], **options)
        time.sleep(0.5)  # or the log would hold its lines back
        return name in center.log

    until(arrived)


def test_both_servers_uplinks_become_histories_across_a_restart_of_the_broker(
    launch, start, tmp_path
):
    broker, record = guarded_broker(launch, tmp_path), tmp_path / "tracks.db"
    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    center = start(
        f"center --bind :0 --json --lorawan-port 1 --listen mqtt://{USER}@127.0.0.1:{broker.port}",
        *("--contracts", contracts(tmp_path, "well"), "--record", record),
        *("--password-file", tmp_path / "password"),
    )
    center.says("cannot connect")
    broker.start()
    await_subscription(broker, center)
    contracts(tmp_path, EUI)
    uplinks = [
        server(device, moment, packet, count=count)
        for count, (moment, packet) in enumerate(timed_packets())
        for server, device in ((things_stack, "well"), (chirpstack, EUI))
    ]
    topic = uplinks[0][0]
    others = [things_stack("well", 1e9, b"", 0), things_stack("well", 1e9, b"\1", 2)]
    send(broker, [*uplinks[:10], uplinks[0], *others, (topic, b"{}"), (topic, b"\xff")])
    center.says("not JSON")
    broker.process.kill()
    broker.process.wait()
    broker.start()
    await_subscription(broker, center)
    send(broker, uplinks[10:])
    center.says(f"(?s)well: ended.*{EUI}: ended")
    center.send_signal(signal.SIGTERM)
    dropped = center.result()["dropped"]
    del dropped["unknown device"]
    causes = ["duplicate", "no payload", "other port", "not an uplink", "not JSON"]
    assert dropped == dict.fromkeys(causes, 1)
    for device in ("well", EUI):
        assert_whole(e for e in hushlink.read_recording(record) if e.track == device)
    assert PASSWORD not in center.log


def test_a_wrong_password_ends_the_center_and_is_not_logged(launch, tmp_path):
    broker = guarded_broker(launch, tmp_path)
    broker.start()
    done = run(
        f"center --bind :0 --listen mqtt://{USER}@127.0.0.1:{broker.port} --contracts",
        contracts(tmp_path, "well"),
        env=os.environ | {"HUSHLINK_MQTT_PASSWORD": "hunter2"},
    )
    assert done.returncode == 2 and "refused the user or the password" in done.stderr
    assert "hunter2" not in done.stderr + done.stdout


def test_over_tls_it_wants_a_trusted_certificate_and_ignores_what_was_retained(
    launch, start, tmp_path
):
    certificate, key = tmp_path / "broker.crt", tmp_path / "broker.key"
    make = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=broker"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([installed("openssl"), *make.split(), *names], check=True, capture_output=True)
    broker = guarded_broker(launch, tmp_path, f"certfile {certificate}", f"keyfile {key}")
    broker.start()
    old = things_stack("well", *timed_packets()[0])
    send(broker, [old], retain=True, tls={"ca_certs": str(certificate)})
    address = f"mqtts://{USER}@127.0.0.1:{broker.port}/v3/{USER}/devices/+/up"
    command = f"center --bind :0 --json --listen {address} --contracts", contracts(tmp_path, "well")
    env = os.environ | {"HUSHLINK_MQTT_PASSWORD": PASSWORD}
    wary = start(*command, env=env)
    trusting = start(*command, env=env | {"SSL_CERT_FILE": str(certificate)})
    wary.says("certificate verify failed")
    trusting.says("retained")
    trusting.send_signal(signal.SIGTERM)
    assert trusting.result() == {"sensors": [], "dropped": {"retained": 1}}
