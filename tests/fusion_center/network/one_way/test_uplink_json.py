import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusion_center.network.one_way.uplink_json import DeviceMessage, read_message, read_uplink
from protocol.errors import PeerError
from tests.uplinks import chirpstack, things_stack

TIME = 1_700_000_000.25


def changed(**fields):
    return json.dumps(json.loads(chirpstack("a1", TIME, b"\1")[1]) | fields).encode()


@pytest.mark.parametrize("server", [things_stack, chirpstack])
@pytest.mark.parametrize(("port", "payload"), [(7, b"\xfb\xff\0"), (0, b"")])
def test_both_servers_uplinks_are_read(server, port, payload):
    assert read_uplink(server("a1", TIME, payload, port)[1]) == DeviceMessage(
        "a1", TIME, port, payload
    )


def test_an_uplink_may_lack_its_time():
    assert read_uplink(changed(time=None)).time is None


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (b"\x0a\x24\xff", "not JSON"),
        (b"[1]", "not JSON"),
        (b"[" * 100_000, "not JSON"),
        (b'{"temperature": 21}', "not an uplink"),
        (b'{"end_device_ids": {"device_id": "a"}, "join_accept": {}}', "not an uplink"),
        (b'{"deviceInfo": {"devEui": "a"}, "batteryLevel": 80}', "not an uplink"),
        (b'{"devEUI": "AgICAgICAgI=", "data": "AQ=="}', "not an uplink"),
        (changed(data="A?Q=="), "bad uplink"),
        (changed(data=[1]), "bad uplink"),
        (changed(fPort="1"), "bad uplink"),
        (changed(time="yesterday"), "bad uplink"),
        (changed(time="0001-01-01T00:00:00Z"), "bad uplink"),
        (changed(deviceInfo={"devEui": "a\n"}), "bad name"),
    ],
    ids=range(13),
)
def test_any_other_message_is_refused_by_cause(message, cause):
    with pytest.raises(PeerError) as error:
        read_uplink(message)
    assert error.value.cause == cause


@given(
    st.sampled_from(["time", "fPort", "data", "deviceInfo"]),
    st.none() | st.booleans() | st.floats() | st.integers() | st.text() | st.lists(st.integers()),
)
def test_no_value_in_a_field_does_worse_than_be_refused(field, value):
    try:
        assert read_uplink(changed(**{field: value})).device == "a1"
    except PeerError as error:
        assert error.cause in ("bad uplink", "not an uplink")


@pytest.mark.parametrize("topic", ["hushlink/barn/up", "barn/up", "farm/north/barn/up"])
@pytest.mark.parametrize("packet", [b"\0\x10\xa3", b"{\x10\xa3", b"12345"])
def test_a_bare_packet_is_named_by_its_topic(topic, packet):
    assert read_message(topic, packet) == DeviceMessage("barn", None, None, packet)


def test_a_servers_uplink_is_never_taken_for_a_bare_packet():
    topic, message = things_stack("a1", TIME, b"\1")
    assert read_message("bridged/b2/up", message).device == "a1"
    for other in (topic, chirpstack("a1", TIME, b"")[0], "hushlink/barn/status", "up"):
        with pytest.raises(PeerError, match="no JSON"):
            read_message(other, b"\x0a\x24\xff")
