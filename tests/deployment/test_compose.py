"""`docker compose up`, and what docs/deploying.md says can be done to it."""

import csv
import json
import re

import pytest

from hushlink import Status, Subscriber
from tests.commands import until
from tests.deployment.engine import Project, output_of, succeeds
from tests.hushlink.dashboard.terminal import Terminal

pytestmark = pytest.mark.slow

KILLED = 137  # the status of a container that outlasts its stop_grace_period


@pytest.fixture
def compose():
    project = Project()
    yield project
    project("down --volumes --remove-orphans")
    succeeds("docker", "image", "rm", project.name)
    succeeds("docker", "image", "prune", "--force", "--filter", "label=hushlink.stage=build")
    assert not project.own("ps", "--all")
    assert not project.own("volume", "ls") + project.own("network", "ls")


def inspected(compose, service=""):
    ids = compose(f"ps -a -q {service}").split()
    return json.loads(output_of("docker", "inspect", *ids))


def shows(compose, pattern):
    """Wait until the dashboard service's latest status line matches."""
    container = compose("ps -q dashboard").strip()

    def matches():
        lines = output_of("docker", "logs", "--tail", "20", container).splitlines()
        latest = [line for line in lines if " saved, " in line][-1:]
        return latest and re.search(pattern, latest[0])

    return until(matches, 120)


def estimate_of(compose, track, *statuses):
    with Subscriber(compose.publishes_on, track=track) as subscriber:
        return until(lambda: (e := subscriber.get(1)) and e.status in statuses and e)


@pytest.mark.timeout(1500)
def test_compose_saves_bytes_shows_a_stopped_sensor_and_resumes_after_a_restart(compose, subtests):
    compose("up -d")

    with subtests.test("estimates and savings"):
        saved = shows(compose, r"([\d.]+)% saved, .* for \d{3,} readings \| sensors: 5 live")[1]
        assert 50 < float(saved) < 100
        for track in ("boat", "drone", "tank", "wave"):
            estimate_of(compose, track, Status.MEASURED)

    with subtests.test("no root, loopback alone, and healthy"):
        for container in inspected(compose):
            assert output_of("docker", "exec", container["Id"], "id", "-u").strip() != "0"
            ports = container["HostConfig"]["PortBindings"] or {}
            assert {b["HostIp"] for bound in ports.values() for b in bound} <= {"127.0.0.1"}
        until(lambda: inspected(compose, "center")[0]["State"]["Health"]["Status"] == "healthy")

    with subtests.test("the full dashboard"):
        command = [*compose.command, "run", "--rm", "dashboard"]
        with Terminal(command, compose.environment) as terminal:
            terminal.shows(r"(?s)% saved.*\[boat\].*error in position.*camera-")
            terminal.press("q")
            assert terminal.wait() == 0

    with subtests.test("the sensor on UDP loses packets"):
        shows(compose, r"loss: buoy ([5-9]|1\d)\.")

    with subtests.test("scaling"):
        compose("up -d --scale sensor=3")
        shows(compose, "sensors: 7 live")

    with subtests.test("a stopped sensor is unknown"):
        sound = estimate_of(compose, "boat", Status.ASSUMED)
        compose("stop gps")
        with Subscriber(compose.publishes_on, track="boat") as subscriber:
            lost = until(lambda: (e := subscriber.get(1)) and e.std["x"] > 10 and e)
        assert lost.status is Status.UNKNOWN and sound.std["x"] < 3
        shows(compose, "boat: unknown")
        compose("kill gauge")
        shows(compose, r"1 unknown \(gauge\).*tank: unknown")

    with subtests.test("tracks resume after a restart of the center"):
        before = estimate_of(compose, "drone", Status.MEASURED)
        compose("restart center")
        compose("start gps gauge")
        after = estimate_of(compose, "drone", Status.MEASURED)
        assert after.step > before.step
        shows(compose, r"sensors: 7 live \|.* boat: (assumed|measured)")
        export = compose("exec -T center hushlink export tracks.db --track drone")
        rows = list(csv.DictReader(export.splitlines()))[before.step : after.step]
        assert rows and {row["status"] for row in rows} <= {"measured", "silent"}

    with subtests.test("all stop within their 2 s, by themselves"):
        compose("stop center")  # so the others have unsent messages, and a name that is gone
        compose("stop")
        statuses = {c["Name"]: c["State"]["ExitCode"] for c in inspected(compose)}
        assert KILLED not in statuses.values(), f"{statuses}\n{compose('logs --tail 3')}"
        assert inspected(compose, "center")[0]["State"]["ExitCode"] == 0
