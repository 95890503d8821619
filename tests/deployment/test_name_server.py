"""A name server that does not answer, as when a site's network or a center's container is gone."""

import signal

import psutil
import pytest

from tests.commands import until
from tests.deployment.network import needs

pytestmark = pytest.mark.slow

LOOK_UP = 30  # seconds that the resolver waits, each of the five times that it tries
SENSORS = 60
MUTE_SERVER = """
import socket
server = socket.socket(type=socket.SOCK_DGRAM)
server.bind(("127.0.0.1", 53))
print("listening", flush=True)
while server.recv(512):
    print("asked", flush=True)
"""


@pytest.fixture
def van(network):
    """A host. `looking_up` starts a command there, and returns while it waits for a name."""
    needs("unshare")
    van = network.host("van", 2)
    resolver = f"nameserver 127.0.0.1\noptions timeout:{LOOK_UP} attempts:5\n"
    (van.folder / "resolv.conf").write_text(resolver)
    server = van.start(f"python -c '{MUTE_SERVER}'")
    until(lambda: "listening" in server.output())

    def looking_up(command):
        script = f"mount --bind resolv.conf /etc/resolv.conf && exec hushlink {command}"
        running = van.start(f"exec unshare --mount sh -c '{script}'")
        until(lambda: "asked" in server.output() and running.output())
        return running

    van.looking_up = looking_up
    return van


def assert_ends_on_a_signal(running):
    running.send_signal(signal.SIGTERM)
    assert running.wait(LOOK_UP / 2) in (0, 1)
    assert "Traceback" not in running.output()


@pytest.mark.parametrize(
    "command",
    [
        "sensor --connect center.test",
        "sensor --connect :5555 --truth center.test",
        "dashboard --connect center.test",
    ],
)
def test_a_signal_ends_a_command_in_the_middle_of_a_look_up(van, command):
    assert_ends_on_a_signal(van.looking_up(command))


def test_many_sensors_in_one_process_do_not_each_wait_for_their_look_up(van):
    rows = [f"{1e9 + 60 * step},s{i},{step}" for step in range(3) for i in range(SENSORS)]
    (van.folder / "log.csv").write_text("\n".join(["time,id,level", *rows]))
    running = van.looking_up("sensor log.csv --id-column id --tolerance 1 --connect center.test")
    until(lambda: psutil.Process(running.pid).num_threads() > 2 * SENSORS)
    assert_ends_on_a_signal(running)


def test_a_dashboard_shows_one_center_while_it_looks_up_another(van):
    van.start("hushlink center")
    van.start("hushlink sensor")
    running = van.looking_up("dashboard --connect a.test --connect :5556 --connect b.test")
    until(lambda: "1 live" in running.output())
