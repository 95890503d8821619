"""From real gpsd, mosquitto and a serial port, through `hushlink sensor`, to `hushlink export`."""

import json
import subprocess

import pytest

import hushlink
from tests.commands import run, until
from tests.instruments import Adapter
from tests.servers import await_server, free_port, installed
from tests.site import AWKWARD, TEN, pipe_through, with_readings

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "seconds"),
    [
        ("gpsd_no_position_at_first.jsonl", range(60)),
        ("gpsd_no_time_at_first.jsonl", [*range(30), *range(90, 120)]),
        ("fix_lost_position_held.nmea", range(20)),
        ("fix_none.gpx", range(20)),
    ],
)
def test_a_piped_track_is_exported_with_its_valid_fixes_only(site, name, seconds):
    rows = pipe_through(site, name, 5)
    assert [row["time"] - TEN for row in with_readings(rows)] == list(seconds)
    assert {row["track"] for row in rows} == {"sensor"}
    assert (rows[0]["latitude"], rows[0]["longitude"]) == pytest.approx((47, 8))


def test_gpsd_is_read_from_its_start_up_until_the_fix_is_lost(site, launch, start):
    port, log = free_port(), AWKWARD / "fix_lost_position_held.nmea"
    installed("gpsd")
    # With -l and -i, gpsfake sends a sentence for each line on its standard input.
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
    receiver = launch("gpsfake", "-1", "-l", "-i", "-n", "-c", 0.02, "-P", port, log, **pipes)
    await_server(port)
    gpspipe = launch("gpspipe", "-w", f"127.0.0.1:{port}", stdout=subprocess.PIPE)
    sensor = start("sensor - --tolerance 5", site.sensor_flags)
    for line in gpspipe.stdout:
        print(line, end="", file=sensor.stdin, flush=True)
        if '"WATCH"' in line:
            print("\n" * 60, file=receiver.stdin, flush=True)
        if "10:00:25" in line:
            break
    sensor.result()
    rows = with_readings(site.exported())
    first = int(rows[0]["time"] - TEN)  # gpsd may spend some sentences on finding the speed
    assert first < 10 and [row["time"] - TEN for row in rows] == list(range(first, 20))
    assert {row["track"] for row in rows} == {"sensor"}
    for row in rows:  # 5 m are 0.000045 degrees
        assert row["latitude"] == pytest.approx(47 + 1e-4 * (row["time"] - TEN), abs=5e-5)


def test_each_topic_of_a_broker_becomes_a_track(site, launch):
    port = free_port()
    launch("mosquitto", "-p", port, stderr=subprocess.DEVNULL)  # listens on loopback alone
    await_server(port)
    broker = ["-h", "127.0.0.1", "-p", str(port)]
    messages = {
        "home/state": "online",
        "home/power": "230.5",
        "home/Living Room": '{"temp": 21.5, "humidity": 40, "lamp": "ON"}',
        "home/car": json.dumps({"lat": 47.5, "lon": 8.25}, indent=2),
    }
    for topic, payload in messages.items():  # retained, so that none can come too early
        publish = [installed("mosquitto_pub"), *broker, "-q", "1", "-r", "-t", topic, "-m", payload]
        subprocess.run(publish, check=True)
    subscribe = ["mosquitto_sub", *broker, "-v", "-t", "home/#", "-C", len(messages)]
    printed = launch(*subscribe, stdout=subprocess.PIPE).stdout
    done = run("sensor - --tolerance 0.5", site.sensor_flags, stdin=printed)
    assert done.returncode == 0, done.stderr
    rows = {row["track"]: row for row in with_readings(site.exported())}
    assert rows.keys() == {"home/power", "home/Living Room", "home/car"}
    room, car = rows["home/Living Room"], rows["home/car"]
    found = [rows["home/power"]["value"], room["temp"], room["humidity"]]
    assert found == pytest.approx([230.5, 21.5, 40], abs=0.5)
    assert (car["latitude"], car["longitude"]) == pytest.approx((47.5, 8.25))


def test_an_unplugged_port_is_unknown_until_it_is_back(site, start, tmp_path):
    adapter = Adapter(tmp_path / "ttyUSB0")
    adapter.plug()
    flags = "--baud 9600 --tolerance 1 --period 0.1 --max-silence 2"
    sensor = start("sensor", adapter.path, flags, site.sensor_flags)
    sensor.says("a serial port at 9600 baud")
    with hushlink.Subscriber(site.center.publishes_on) as reader:
        adapter.send("level\r\n21.5\r\n9")
        until(lambda: site.confirmed)
        adapter.unplug()
        sensor.says("is gone")
        until(lambda: (e := reader.get(0.1)) and e.status == "unknown" and e.step > 20)
    adapter.plug()
    sensor.says("is back")
    adapter.send("level\r\n50\r\n")
    until(lambda: site.confirmed[-1].status == "measured" and site.confirmed[-1].mean[0] > 30)
    sensor.terminate()
    sensor.result()
    adapter.unplug()
    rows = site.exported()
    first, last = with_readings(rows)
    assert (first["level"], last["level"]) == pytest.approx((21.5, 50), abs=1)
    assert last["time"] - first["time"] > 2 and "Traceback" not in sensor.log
