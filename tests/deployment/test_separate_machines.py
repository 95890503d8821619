"""Follows the guide in docs/deploying.md, on a slow network that loses packets."""

import configparser
import re
import signal
from pathlib import Path

import pytest

from tests.commands import until
from tests.deployment.exports import assert_same_estimates
from tests.deployment.network import end, needs

pytestmark = pytest.mark.slow

GUIDE = (Path(__file__).parents[2] / "docs" / "deploying.md").read_text(encoding="utf-8")
BLOCKS = re.findall(r"```sh\n# on ([\w-]+)(, until stopped)?\n(.*?)```", GUIDE, re.DOTALL)
# The hosts' folders lie side by side, and they run no SSH.
SCP = 'scp() { cp "${@/#192.0.2.1:/../center/}"; }\n'


def connecting(port):
    """A script that prints the seconds that a connection to the center took, or `blocked`."""
    return (
        f"TIMEFORMAT=%R; {{ time timeout 4 bash -c ': </dev/tcp/192.0.2.1/{port}'; }} 2>&1"
        " || echo blocked"
    )


def start_command_of_the_unit():
    unit = configparser.ConfigParser(interpolation=None)
    unit.read_string(re.search(r"```ini\n(.*?)```", GUIDE, re.DOTALL)[1])
    return "set -f; " + unit["Service"]["ExecStart"].removeprefix("/opt/hushlink/bin/")


@pytest.mark.timeout(240)
def test_the_guide_delivers_every_estimate_with_keys_through_delay_and_loss(network):
    needs("vde_switch", "wirefilter")
    center = network.host("center", 1, delay_ms=50)
    hosts = {"center": center, "van-7": network.host("van-7", 2), "desk": network.host("desk", 3)}
    for host in hosts.values():
        host.drop("numgen inc mod 20 == 7")

    measuring = center.start("hushlink measure --steps 600 --out clean.csv")
    running = {}
    for name, lasts, script in BLOCKS:
        if lasts:
            running[name] = hosts[name].start(script)
            until(running[name].output)
            if name == "center":  # it listens, so only the firewall can keep this one waiting
                until(lambda: "listening" in running["center"].output())
                stranger = hosts["van-7"].start(connecting(5556))
        else:
            hosts[name].run(SCP + script)

    exported = (center.folder / "tracks.csv").read_text()
    assert measuring.wait(60) == 0, measuring.output()
    assert len(exported.splitlines()) == 601
    assert_same_estimates(exported, (center.folder / "clean.csv").read_text())
    desk = running["desk"]
    until(lambda: re.search(r"\d% saved, \d+ messages for 600 readings", desk.output()))
    assert re.search(r"van-7: \w+, x=", desk.output())
    assert "open to anyone" not in running["center"].output()

    assert all(host.dropped() > 0 for host in hosts.values())
    assert float(hosts["van-7"].run(connecting(5555))) >= 0.1
    assert stranger.wait(60) == 0 and "blocked" in stranger.output()

    end(running["center"], signal.SIGTERM)
    until(lambda: "no center answers" in desk.output().splitlines()[-1])
    center.start(start_command_of_the_unit())
    until(lambda: re.search(r"^\S+ \S+ saved.* 600 readings", desk.output().splitlines()[-1]))
