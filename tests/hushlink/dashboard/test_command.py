import re
import signal

import pytest

from tests.commands import COMMAND, free_address, run
from tests.hushlink.dashboard.terminal import Terminal


@pytest.mark.slow
def test_without_a_terminal_it_prints_lines_and_outlives_its_center(start):
    bind, publish = free_address(), free_address()
    dashboard = start("dashboard --connect", publish)
    start("sensor --name van --speed 20 --connect", bind)

    def says(pattern):
        assert any(re.search(pattern, line) for line in dashboard.stdout), dashboard.log

    center = start("center --bind", bind, "--publish", publish)
    says(r"\d% saved, .* \| sensors: 1 live")
    center.kill()
    says(r"no center answers .* 1 unknown \(van\)")
    start("center --bind", bind, "--publish", publish)
    says("van: joined")
    dashboard.send_signal(signal.SIGTERM)
    assert dashboard.wait(10) == 0


def test_it_follows_a_resize_and_ctrl_c_restores_the_terminal():
    with Terminal([*COMMAND, "dashboard", "--connect", free_address()]) as terminal:
        terminal.shows(r"(?s)╭─{78}╮.*no center answers.*q quit")
        terminal.resize(120, 40)
        terminal.shows(r"╭─{118}╮")
        terminal.press("\x03")
        assert terminal.wait() == 0 and terminal.restored


def test_a_bad_address_is_one_message_and_status_2():
    done = run("dashboard --connect http://nowhere/")
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1 and "tcp://HOST:PORT" in done.stderr
