"""What a ride really costs over UDP with keys, by the counters of the sensor's interface."""

import csv
import json
import signal

import pytest

from tests.commands import until
from tests.deployment.network import end

pytestmark = pytest.mark.slow


def test_the_bicycle_ride_takes_at_most_6500_bytes_and_draws_no_answer(network, recordings):
    ride = recordings / "bike_ardennes_excerpt.gpx"
    center, bike = network.host("center", 1), network.host("bike", 2)
    center.run("hushlink keygen center bike")
    center.run(f"hushlink tune {ride} --tolerance 10 --live-tolerance 50 --out bike.toml")
    running = center.start(
        "exec hushlink center --listen 'udp://*:5555' --contracts . --record tracks.db "
        "--key center.key --sensor-keys ."
    )
    until(lambda: "listening" in running.output())

    before = bike.interface_bytes()
    derived = json.loads(
        bike.run(
            f"cd ../center; hushlink sensor {ride} --config bike.toml --speed 0 --json "
            "--connect udp://192.0.2.1:5555 --key bike.key --center-key center.pub"
        )
    )
    until(lambda: "bike: ended" in running.output())
    counted = bike.interface_bytes() - before
    end(running, signal.SIGTERM)

    print(f"{derived['packets']} packets: derived {derived['wire_bytes']}, counted {counted}")
    assert counted <= 6500
    assert derived["wire_bytes"] == pytest.approx(counted, rel=0.05)
    names, counts = center.run("grep ^Udp: /proc/net/snmp").splitlines()
    udp = dict(zip(names.split(), counts.split(), strict=True))
    assert (int(udp["InDatagrams"]), int(udp["OutDatagrams"])) == (derived["packets"], 0)
    rows = list(csv.DictReader(center.run("hushlink export tracks.db").splitlines()))
    assert len(rows) == 2400 and {row["status"] for row in rows} == {"measured", "silent"}


def test_without_keys_an_open_address_is_warned_of(network):
    center = network.host("center", 1)
    running = center.start("hushlink center --listen 'udp://*:5555' --contracts .")
    until(lambda: "listening" in running.output())
    assert "warning: udp://0.0.0.0:5555 is open to anyone" in running.output()
