import pytest

from protocol.errors import PeerError
from protocol.transport.lines import Parcel, from_line, to_line


@pytest.mark.parametrize(
    ("parcel", "line"),
    [
        (Parcel("van-7", 1700000000.0, b"\x01\xab"), "van-7 1700000000 01ab"),
        (Parcel("cold room 2", 1700000000.1, b"\0"), "cold room 2 1700000000.1 00"),
        (Parcel("Küche", 0.0, b"\xff"), "Küche 0 ff"),
        (Parcel("a", None, b"\x10"), "a - 10"),
    ],
)
def test_a_line_is_name_time_and_hex(parcel, line):
    assert (to_line(parcel), from_line(line)) == (line, parcel)


def test_tabs_capitals_and_a_carriage_return_change_nothing():
    assert from_line(" a\t17.50  0A0b \r\n") == Parcel("a", 17.5, b"\x0a\x0b")


@pytest.mark.parametrize(
    "line",
    ["a 01", "a 17 012", "a 17 0x01", "a nan 01", "a 1_7 01", "a 1700000000000 01", "\x1b 1 01"],
)
def test_any_other_line_is_refused(line):
    with pytest.raises(PeerError):
        from_line(line)
