"""Both versions do the same job, and today's says all that the release says."""

import json

import msgpack
import pytest
import zmq

from tests.commands import free_address, until
from tests.release.documents import lost_keys
from tests.release.running import MARKS, hushlink, side_by_side

pytestmark = MARKS

# A command's keys depend on whether it reads a log or simulates.
JOBS = [
    "measure --steps 100",
    "measure room.csv --config room.toml",
    "tune room.csv --tolerance 0.5",
    "tune --rate 0.2",
    "study --runs 4 --steps 20 --workers 1",
]
TESTED_APART = {"demo", "center", "sensor"}


def test_every_released_command_that_prints_json_is_run_here(surveys):
    commands = {flag.split()[0] for flag in surveys[0]["flags"] if flag.endswith(" --json")}
    assert commands == {job.split()[0] for job in JOBS} | TESTED_APART


@pytest.mark.parametrize("job", JOBS)
def test_a_command_keeps_its_keys(job, release, today, logs):
    def document(version):
        return json.loads(hushlink(version, job, "--json", cwd=logs))

    assert lost_keys(*side_by_side(document, release, today)) == []


def test_the_demo_keeps_its_keys(release, today):
    def document(version):
        for seconds in (3, 10, 60):  # until a sensor has had the time to start
            report = json.loads(hushlink(version, "demo --json --duration", seconds))
            if report["sensors"]:
                return report
        pytest.fail("no sensor of the demo started")

    assert lost_keys(*side_by_side(document, release, today)) == []


def test_the_sensor_the_center_and_the_published_stream_keep_their_keys(release, today, start):
    def documents(version):
        truth = ["--truth", free_address()]
        center = start("center --bind 127.0.0.1:0 --json", *truth, env=version.environment)
        uplink, publish = center.addresses()
        sensor = start(
            "sensor --speed 20 --json --connect", uplink, *truth, env=version.environment
        )
        said = {"stream": one_of_each_kind(publish)}
        for name, process in {"sensor": sensor, "center": center}.items():
            process.terminate()
            said[name] = process.result()
        return said

    old, new = side_by_side(documents, release, today)
    assert lost_keys(old, new) == []
    for kind, body in old["stream"].items():
        assert new["stream"][kind]["version"] == body["version"]


def one_of_each_kind(address):
    """Read as a program in another language would, with none of our code."""
    bodies = {}
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger = 0
        socket.subscribe(b"")
        socket.connect(address)

        def has_all():
            while socket.poll(0):
                topic, payload = socket.recv_multipart()
                bodies[topic.decode().partition("/")[0]] = msgpack.unpackb(payload)
            return bodies.keys() >= {"live", "confirmed", "truth", "sensors", "center"}

        until(has_all)
    return bodies
