"""The peers of the README's table are counted right, and cost what it says."""

import math
from pathlib import Path

import pytest

from scripts import peers_table
from scripts.peers import http_bytes, mqtt_bytes
from scripts.recordings_table import RIDE, ROOM
from tests.servers import installed

README = (Path(__file__).parents[1] / "README.md").read_text()


def test_mqtt_takes_the_bytes_that_its_specification_gives():
    installed("mosquitto")
    # A PUBLISH at QoS 0 has a 2-byte header and a 2-byte length of its topic, and no answer.
    assert mqtt_bytes([("a/b", "21.5"), ("c", "7")]) == (4 + 3 + 4) + (4 + 1 + 1)


def test_http_counts_the_request_and_the_response():
    request = "GET /?id=1 HTTP/1.1\r\nHost: 127.0.0.1:54321\r\nAccept-Encoding: identity\r\n\r\n"
    response = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"
    assert http_bytes(["/?id=1"] * 3) == 3 * len(request + response)


def test_a_deadband_compares_with_the_last_value_sent_and_is_silent_on_a_tie():
    rows = [(value,) for value in (20.0, 20.1, 20.2, 20.3, 20.4, 20.0)]
    assert peers_table.deadband(rows, 0.2, math.dist) == [0, 3, 5]


def test_columns_that_change_together_share_a_packet():
    log = peers_table.Log("room", ("t", "h", "c"), [0, 60], [(20, 30, 400), (21, 30, 500)])
    assert peers_table.as_esphome(log, ROOM)[1:] == [
        [("room/sensor/t/state", "21"), ("room/sensor/c/state", "500")]
    ]


@pytest.mark.slow
def test_the_peers_cost_what_the_readme_says(recordings):
    installed("mosquitto")
    for row in peers_table.peer_rows(recordings):
        assert f"| {' | '.join(row)} |" in README


@pytest.mark.slow
def test_the_ride_costs_hushlink_what_the_readme_says(recordings):
    row = next(line for line in README.splitlines() if line.startswith("| **hushlink over TCP** "))
    said, found = row.split(" | ")[2], peers_table.ours(recordings, RIDE, "tcp", batched=False)
    assert float(found.removesuffix(" kB")) == pytest.approx(float(said.split()[0]), rel=0.02)
