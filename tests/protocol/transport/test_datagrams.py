import json
from pathlib import Path

import pytest
from zmq.utils import z85

from protocol.errors import InputError, PeerError
from protocol.transport import keys
from protocol.transport.costs import UDP_HEADERS, Udp
from protocol.transport.datagrams import Seal, cost_of, from_plain, key_id_in, to_plain
from protocol.transport.lines import Parcel

PARCEL = Parcel("van", 1700000000.25, b"\0secret\0")


@pytest.fixture
def key(tmp_path):
    for name in ("van", "center", "other"):
        keys.generate(name, tmp_path)
    read = {"key": keys.read_secret, "pub": keys.read_public}
    return lambda file: read[file[-3:]](tmp_path / file)


def test_a_plain_datagram_is_as_specified():
    datagram = bytes.fromhex("a1 018bcfe568fa 76616e00") + PARCEL.packet
    assert (to_plain(PARCEL), from_plain(datagram)) == (datagram, PARCEL)
    assert Udp(name_bytes=3).message(len(PARCEL.packet)) == UDP_HEADERS + len(datagram)


def test_the_vectors_are_written_and_read():
    vectors = json.loads((Path(__file__).parents[2] / "fixtures/datagrams_v1.json").read_text())
    van, center = (
        keys.Key(key["name"], *(z85.encode(bytes.fromhex(key[k])) for k in ("public", "secret")))
        for key in (vectors["sensor"], vectors["center"])
    )
    parcel = Parcel("van", vectors["time"], bytes.fromhex(vectors["packet"]))
    assert to_plain(parcel).hex() == vectors["plain"]["van"]
    for name, datagram in vectors["sealed"].items():
        assert Seal(van, center).close(parcel._replace(name=name)).hex() == datagram
        opened = Seal(keys.Key(van.name, van.public), center).open(bytes.fromhex(datagram))
        assert opened == parcel._replace(name=name)


@pytest.mark.parametrize("name", ["van", "van/trailer"])
def test_the_center_opens_what_the_sensor_sealed_and_nobody_else_can_read_it(key, name):
    parcel = PARCEL._replace(name=name)
    datagram = Seal(key("van.key"), key("center.pub")).close(parcel)
    assert Seal(key("van.pub"), key("center.key")).open(datagram) == parcel
    assert b"secret" not in datagram and b"trailer" not in datagram
    cost = Udp(sealed=True, name_bytes=len(name) - 3)
    assert cost.message(len(parcel.packet)) == UDP_HEADERS + len(datagram)
    assert cost_of(datagram, parcel) == cost
    with pytest.raises(PeerError, match="--center-key"):
        Seal(key("van.pub"), key("other.key")).open(datagram)


def test_every_cut_and_every_flipped_bit_breaks_the_seal(key):
    datagram = Seal(key("van.key"), key("center.pub")).close(PARCEL)
    seal, size = Seal(key("van.pub"), key("center.key")), len(datagram)
    cut = [datagram[:end] for end in range(size)]
    number = int.from_bytes(datagram)
    for damaged in cut + [(number ^ 1 << bit).to_bytes(size) for bit in range(8 * size)]:
        with pytest.raises(PeerError):
            seal.open(damaged)


def test_a_key_speaks_only_under_its_own_name(key):
    datagram = Seal(key("van.key"), key("center.pub")).close(PARCEL._replace(name="van2"))
    with pytest.raises(PeerError, match="not for 'van2'"):
        Seal(key("van.pub"), key("center.key")).open(datagram)


def test_a_public_key_of_zeros_is_refused(key):
    with pytest.raises(InputError, match="damaged"):
        Seal(keys.Key("van", b"0" * 40), key("center.key"))


@pytest.mark.parametrize(
    ("read", "datagram", "cause"),
    [
        (from_plain, b"", "foreign"),
        (from_plain, b"GET / HTTP/1.1", "foreign"),
        (from_plain, b"\xa1\0\0\0\0\0\0van", "truncated"),
        (from_plain, b"\xa1\0\0\0\0\0\0\xff\0\1", "bad name"),
        (from_plain, b"\xb2" + bytes(30), "sealed"),
        (key_id_in, to_plain(PARCEL), "unsealed"),
        (key_id_in, b"\xb2", "foreign"),
    ],
)
def test_other_datagrams_are_refused_by_cause(read, datagram, cause):
    with pytest.raises(PeerError) as error:
        read(datagram)
    assert error.value.cause == cause
