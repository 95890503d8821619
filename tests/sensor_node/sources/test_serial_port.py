import os
import termios
from concurrent.futures import ThreadPoolExecutor

import pytest

from hushlink.config import Config
from hushlink.sending.sources import load_stream
from protocol.errors import InputError
from sensor_node.sources import serial_port
from tests.commands import until
from tests.instruments import Adapter


@pytest.fixture
def adapter(tmp_path):
    adapter = Adapter(tmp_path / "ttyUSB0")
    adapter.plug()
    yield adapter
    adapter.unplug()


def opened(adapter, **source):
    return load_stream(str(adapter.path), Config.load(source=source))


def test_a_port_gets_its_speed_and_does_not_echo(adapter):
    stream = opened(adapter, baud=4800)
    adapter.send("21.5\r\n")
    assert next(stream).values == (21.5,)
    _, _, _, local, speed, _, _ = termios.tcgetattr(adapter.device)
    assert speed == termios.B4800 and not local & (termios.ECHO | termios.ICANON)


def test_without_baud_a_port_keeps_the_speed_that_it_was_given(adapter):
    settings = termios.tcgetattr(adapter.device)
    settings[4] = settings[5] = termios.B57600
    termios.tcsetattr(adapter.device, termios.TCSANOW, settings)
    opened(adapter)
    assert termios.tcgetattr(adapter.device)[4] == termios.B57600


def test_a_line_that_was_under_way_at_the_opening_is_dropped(adapter, monkeypatch):
    monkeypatch.setattr(serial_port.time, "sleep", lambda _: adapter.send_and_settle("1."))
    stream = opened(adapter)
    monkeypatch.undo()
    adapter.send("5\n21.6\n")
    assert next(stream).values == (21.6,)


def test_a_line_that_unplugging_cut_short_is_dropped(adapter, caplog):
    caplog.set_level("INFO")
    stream = opened(adapter, baud=9600)
    adapter.send("level\n21.5\n2")
    assert next(stream).values == (21.5,)
    with ThreadPoolExecutor(1) as pool:
        later = pool.submit(next, stream)
        adapter.unplug()
        until(lambda: "is gone" in caplog.text)
        adapter.plug()
        until(lambda: "is back" in caplog.text)
        adapter.send("level\n22.5\n")
        assert later.result().values == (22.5,)
    assert termios.tcgetattr(adapter.device)[4] == termios.B9600


def test_bytes_that_are_no_text_point_to_the_speed(adapter, caplog):
    port = serial_port.SerialPort(str(adapter.path), adapter.device, 9600)
    os.write(adapter.instrument, b"\x80\xf8\x00x" * 100 + b"\n")
    port.read(1000)
    port.close()
    assert "no text at 9600 baud; check --baud" in caplog.text


def test_a_device_that_is_no_terminal_is_read_as_a_pipe():
    with pytest.raises(InputError, match="is empty"):
        next(load_stream(os.devnull, Config()))
