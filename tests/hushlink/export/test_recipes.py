"""The manual's ways out, against Debian's mosquitto."""

import json
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import hushlink
from tests.commands import free_address, run, until
from tests.hushlink.export.blocks import TEN
from tests.servers import Mosquitto, installed

pytestmark = pytest.mark.slow

PAGE = (Path(__file__).parents[3] / "docs" / "recipes.md").read_text(encoding="utf-8")


def recipe(word):
    (found,) = [text for text in re.findall(r"```\w+\n(.*?)```", PAGE, re.DOTALL) if word in text]
    return found.strip()


def reading_from(center, script):
    return script.replace(
        "hushlink watch", f"{sys.executable} -m hushlink watch --connect {center.publishes_on}"
    )


def patient_sensor(center, name):
    return hushlink.Sensor(connect=center.address, name=name, tolerance=1, period=60)


def test_forward_outlasts_the_broker_and_the_center_and_its_own_death_shows(
    launch, start, tmp_path
):
    broker = Mosquitto(launch, tmp_path, "allow_anonymous true")
    publish, available = free_address(), "hushlink/a%2Fb/availability"
    command = f"forward mqtt://127.0.0.1:{broker.port} --connect {publish}"
    forward = start(command)
    forward.says("cannot connect.*refused")
    broker.start()
    with (
        hushlink.Center(bind="127.0.0.1:0", publish=publish) as center,
        patient_sensor(center, "a/b") as sensor,
    ):
        sensor.push(21.5)
        broker.comes_to(available, "online")
        broker.process.kill()
        broker.process.wait()
        broker.start()
        broker.comes_to("hushlink/status", "online")
        config = json.loads(broker.retained("homeassistant/sensor/+/+/config"))
        state = json.loads(broker.retained(config["state_topic"]))
        assert (state["track"], state["value"]) == ("a/b", pytest.approx(21.5, abs=1))
    broker.comes_to(available, "offline")
    with (
        hushlink.Center(bind="127.0.0.1:0", publish=publish) as center,
        patient_sensor(center, "a/b") as sensor,
    ):
        sensor.push(30)
        broker.comes_to(available, "online")
        forward.kill()
        broker.comes_to("hushlink/status", "offline")
    again = start(command)
    broker.comes_to("hushlink/status", "online")
    assert broker.retained(available) == "offline"
    again.terminate()
    assert again.wait(60) == 0
    broker.comes_to("hushlink/status", "offline")


def test_forward_falls_back_where_a_broker_lacks_mqtt_5(start):
    """The stand-in answers as MQTT 3.1.1 prescribes: code 1 for a version that it does not know."""
    with socket.create_server(("127.0.0.1", 0)) as broker:
        broker.settimeout(60)
        address = f"mqtt://127.0.0.1:{broker.getsockname()[1]}"
        forward = start("forward", address, "--connect", free_address())
        version = None
        while version != 4:
            with broker.accept()[0] as client:
                version = client.recv(1000).partition(b"MQTT")[2][0]
                client.sendall(bytes([0x20, 2, 0, version != 4]))
                forward.says("connected to" if version == 4 else "lacks MQTT 5")


def test_a_ride_that_is_over_at_once_leaves_its_end_on_the_map(launch, start, tmp_path):
    broker = Mosquitto(launch, tmp_path, "allow_anonymous true")
    broker.start()
    with hushlink.Center(bind="127.0.0.1:0", publish="127.0.0.1:0") as center:
        start(f"forward mqtt://127.0.0.1:{broker.port} --connect {center.publishes_on}")
        with patient_sensor(center, "probe") as probe:
            probe.push(1)
            broker.comes_to("hushlink/probe/availability", "online")
        settings = {"name": "van", "geographic": True, "tolerance": 10, "period": 1}
        with hushlink.Sensor(connect=center.address, **settings) as van:
            for step in range(101):
                van.push((48 + step * 1e-4, 11.0), TEN + step)
        broker.comes_to("hushlink/van/place_state", "last known place")
        place = json.loads(broker.retained("hushlink/van/place"))
    assert (place["latitude"], place["old"]) == (pytest.approx(48.01, abs=1e-4), True)


def test_forward_logs_in_over_tls_and_never_shows_the_password(launch, start, tmp_path):
    users, key, certificate = (tmp_path / name for name in ("users", "key.pem", "certificate.pem"))
    subprocess.run([installed("mosquitto_passwd"), "-c", "-b", users, "me", "s3cret"], check=True)
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    files = ["-keyout", key, "-out", certificate]
    subprocess.run([installed("openssl"), *request.split(), *files], check=True)
    settings = [f"password_file {users}", f"certfile {certificate}", f"keyfile {key}"]
    broker = Mosquitto(launch, tmp_path, *settings)
    broker.start()
    command = f"forward mqtts://me@127.0.0.1:{broker.port} --connect {free_address()}"
    right = os.environ | {"HUSHLINK_MQTT_PASSWORD": "s3cret"}
    start(command, env=right).says("certificate verify failed")
    right["SSL_CERT_FILE"] = str(certificate)
    done = run(command, env=right | {"HUSHLINK_MQTT_PASSWORD": "s3cret!"}, timeout=60)
    assert done.returncode == 2 and "refused the user" in done.stderr
    forward = start(command, env=right)
    forward.says("connected to")
    assert "s3cret" not in forward.log + done.stderr


def test_the_text_for_prometheus_quotes_names(tmp_path):
    installed("jq")
    with hushlink.Center(bind="127.0.0.1:0") as center, patient_sensor(center, 'a"b\\') as sensor:
        sensor.push(21.5)

        def lines():
            subprocess.run(
                ["sh", "-c", reading_from(center, recipe("jq"))], cwd=tmp_path, check=True
            )
            return (tmp_path / "hushlink.prom").read_text().splitlines()

        samples = dict(line.rsplit(" ", 1) for line in until(lines))
    assert samples[r'hushlink_known{track="a\"b\\"}'] == "1"
    value = samples[r'hushlink_value{track="a\"b\\",column="value"}']
    assert float(value) == pytest.approx(21.5, abs=1)
