"""Each version's sensor, subscriber and dashboard work with the other's center."""

import csv
import json
import shutil
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import hushlink
from tests.commands import run
from tests.release.running import MARKS, python

pytestmark = MARKS

SUBSCRIBER = Path(__file__).with_name("subscriber.py")


@pytest.mark.parametrize("keyed", [False, True], ids=["plain", "keys"])
@pytest.mark.parametrize(("clients", "server"), [("release", "today"), ("today", "release")])
def test_readings_reach_the_other_versions_center_and_its_estimates_come_back(
    clients, server, keyed, request, start, send, logs, keys, tmp_path
):
    clients, server = request.getfixturevalue(clients), request.getfixturevalue(server)

    def keys_of(name):
        return ["--key", keys / f"{name}.key", "--center-key", keys / "center.pub"] if keyed else []

    admit = ["--key", keys / "center.key", "--sensor-keys", keys, "--reader-keys", keys]
    flags = ["--record", tmp_path / "tracks.db", *(admit if keyed else [])]
    center = start("center --bind 127.0.0.1:0 --json", *flags, env=server.environment)
    uplink, publish = center.addresses()
    sent = send(clients, "room", uplink, *keys_of("room"))
    dashboard = start(
        "dashboard --duration 100 --connect", publish, *keys_of("desk"), env=clients.environment
    )
    live = json.loads(python(clients, SUBSCRIBER, publish, *keys_of("desk")[1::2]))
    assert any("for 180 readings" in line for line in dashboard.stdout), dashboard.log
    center.terminate()
    received = center.result()

    assert 5 < sent["events"] < 90
    assert received["dropped"] == {}
    assert [(s["name"], s["state"], s["readings"]) for s in received["sensors"]] == [
        ("room", "ended", 180)
    ]
    estimates = list(hushlink.read_recording(tmp_path / "tracks.db"))
    assert [estimate.step for estimate in estimates] == list(range(200))
    celsius = {estimate.time: estimate.values["celsius"] for estimate in estimates}
    for row in csv.DictReader((logs / "room.csv").read_text().splitlines()):
        moment = datetime.fromisoformat(row["time"]).timestamp()
        assert abs(celsius[moment] - float(row["celsius"])) <= 0.5
    # Once its sensor has ended, a track's live estimate coasts on from the last step.
    assert live["track"] == "room" and live["step"] >= 199
    A = hushlink.Config.load(logs / "room.toml").model.A
    coasted = np.linalg.matrix_power(A, live["step"] - 199) @ estimates[-1].mean
    assert live["mean"] == pytest.approx(coasted)


def test_the_released_center_refuses_angles_that_it_would_not_wrap(release, start):
    center = start("center --bind 127.0.0.1:0", env=release.environment)
    sensor = hushlink.Sensor(connect=center.addresses()[0], angle="vane", tolerance=5, period=1)
    with pytest.raises(hushlink.InputError, match=r"model\.angles is not a known key"), sensor:
        sensor.push({"vane": 359})


def test_the_released_center_refuses_a_sensor_that_holds_its_events(release, start):
    center = start("center --bind 127.0.0.1:0", env=release.environment)
    done = run("sensor --max-delay 5 --steps 50 --speed 0 --connect", center.addresses()[0])
    assert done.returncode == 2
    assert "the center refused" in done.stderr and "protocol 1" in done.stderr


def test_the_release_asks_for_an_upgrade_to_export_held_events(release, tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "fixtures" / "recording_v2.db", tmp_path)
    done = run("export", Path(path), env=release.environment)
    assert done.returncode == 2 and "has format 2" in done.stderr and not done.stdout
