import json
import re
import signal

import psutil
import pytest

from tests.commands import COMMAND, run, until
from tests.hushlink.dashboard.terminal import Terminal


def gone(processes):
    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(ended, processes))


@pytest.mark.slow
def test_in_a_terminal_it_moves_shows_a_cut_and_its_replay_and_q_leaves_nothing_behind():
    with Terminal([*COMMAND, "demo"]) as terminal:
        first = terminal.shows(r"(?s)\d% saved.*╭ map(.*)last \d+ s")[1]
        until(lambda: first not in terminal.text())
        terminal.press("c")
        terminal.shows(r"(?s)\[boat\].* unknown .*\?\?\?.*gps +boat +unknown")
        # By its heartbeat, the sensor has an event in its backlog after 4.1 s at the latest.
        terminal.shows(r"gps +boat +unknown +([5-9]\.\d|4\.[5-9]|\d\d) s")
        terminal.press("c")
        terminal.shows(r"(?s)5 live.*~~.*gps replayed")
        terminal.press("\t")
        terminal.shows(r"(?s)\[drone\](?=.*›camera +drone)(?=.*›radar +drone)")
        terminal.press("\t")
        terminal.shows(r"(?s)\[tank\].*╭ level .*limit 5 cm")
        terminal.press("v")
        terminal.shows(r"╭ pump ─+ (ON|OFF) ╮")
        children = psutil.Process(terminal.process.pid).children(recursive=True)
        terminal.press("q")
        assert terminal.wait() == 0 and terminal.restored
        assert len(children) == 6 and gone(children)
        terminal.shows(r"Saved [\d,]+ of [\d,]+ messages and [\d,]+ of [\d,]+ bytes")


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_no_process_behind(start, how):
    demo = start("demo --duration 100")
    children = until(lambda: (found := psutil.Process(demo.pid).children())[1:] and found)
    demo.send_signal(how)
    demo.wait(10)
    until(lambda: gone(children))


@pytest.mark.slow
def test_a_process_that_dies_ends_the_demo_with_its_name(start):
    demo = start("demo --duration 100")
    assert any("joined" in line for line in demo.stdout)
    children = psutil.Process(demo.pid).children()
    next(child for child in children if "center" in child.cmdline()).kill()
    assert demo.wait(10) == 1
    assert "the demo's center ended" in demo.log and gone(children)


@pytest.mark.slow
def test_without_a_terminal_it_cuts_and_restores_a_link_and_ends_with_its_savings():
    done = run("demo --json")
    assert done.returncode == 0, done.stderr
    assert re.search(r"(?s)gps: lost.*unknown \(gps\).*gps: replayed", done.stderr)
    report = json.loads(done.stdout)
    statuses = {sensor["name"]: sensor["status"] for sensor in report["sensors"]}
    assert statuses.pop("buoy") in ("live", "unknown")  # its last packets may be lost
    assert statuses == dict.fromkeys(["camera", "gauge", "gps", "radar"], "live")
    assert report["messages"] < report["readings"] / 4
    assert report["wire_bytes_saved"] == 1 - report["wire_bytes"] / report["baseline_bytes"] > 0.7
