"""The one-way packet: its vectors, its sizes, its check, and a decoder that nothing upsets."""

import json
import math
import re
import tomllib
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hushlink.config import Config
from hushlink.sending.stated import stated_contract
from protocol.encoding.messages import Reason
from protocol.encoding.one_way_packets import fingerprint, mark_of, read_packet, write_packet
from protocol.encoding.packets import Entry
from protocol.errors import PeerError
from protocol.geo.frame import Frame
from tests.one_way import packets_of, position, scalar, walk

ROOT = Path(__file__).parents[3]
PAGE = (ROOT / "docs/one-way-packets.md").read_text()
VECTORS = json.loads((ROOT / "tests/fixtures/one_way_v1.json").read_text())


def contract_of(text):
    return stated_contract(Config.model_validate(tomllib.loads(text)))


def accepts(contract, packet):
    try:
        read_packet(contract, packet)
    except PeerError:
        return False
    return True


@pytest.mark.parametrize("name", VECTORS)
def test_a_sensor_makes_the_vectors(name):
    """Devices in the field have these constants built in, so no release may change them."""
    vector = VECTORS[name]
    contract, readings, frame = (
        contract_of(vector["config"]),
        np.array(vector["readings"], float),
        None,
    )
    if contract.globe is not None:
        frame = Frame(latitude=readings[0, 0], longitude=readings[0, 1])
        readings = np.column_stack(frame.to_metres(*readings.T))
    assert fingerprint(contract) == vector["fingerprint"]
    made = [
        [packet.step, packet.bits.hex()] for packet in packets_of(contract, readings, frame=frame)
    ]
    assert made == vector["packets"]


def test_the_page_has_the_first_vector_and_its_checks_follow_the_rule():
    vector = VECTORS["level"]
    rows = re.findall(r"^\| (\d) \| `([0-9a-f]+)` \| `([01 ]+)` \|$", PAGE, re.MULTILINE)
    assert vector["config"] in PAGE and f"`{vector['fingerprint']:08x}`" in PAGE
    assert [[int(step), digits] for step, digits, _ in rows] == vector["packets"]
    for _, digits, fields in rows:
        *body, check = fields.split()
        assert int("".join(body) + check, 2) == int(digits, 16)
        bare = int("".join(body) + "0" * len(check), 2).to_bytes(len(digits) // 2)
        assert int(check, 2) == (zlib.crc32(bare) ^ vector["fingerprint"]) % 2 ** len(check)


def test_the_default_models_keep_their_fingerprints():
    assert [f"{fingerprint(c):08x}" for c in (scalar(), position(), position(100))] == [
        "9916256d",
        "90e264bb",
        "4af39eb8",
    ]


def test_what_concerns_only_the_sensor_is_no_part_of_the_fingerprint():
    plain = scalar()
    assert fingerprint(scalar(repeat=2, max_payload=11, name="other")) == fingerprint(plain)
    nudged = plain.model.replace(Q=np.nextafter(plain.model.Q, 1), x0=[20], readings=["depth"])
    assert fingerprint(plain.replace(model=nudged)) == fingerprint(plain)


def test_marks_below_96_never_come_again():
    marks = [mark_of(count) for count in range(1000)]
    assert marks[:256] == list(range(256)) and set(marks[256:]) == set(range(96, 256))
    assert marks[96:-160] == marks[256:]


@pytest.mark.parametrize("cell", [0, -1, 240, 10**6, -(10**6)])
def test_a_lone_scalar_event_fits_8_bytes(cell):
    contract = scalar()
    assert max(len(write_packet(contract, -1, [Entry(k, (cell,))])) for k in range(101)) <= 8


def test_so_does_one_near_1e9_if_the_config_says_where_it_lies():
    config = VECTORS["level"]["config"].replace("repeat = 1", "").replace("P0", "x0 = [1e9]\nP0")
    packets = packets_of(contract_of(config), 1e9 + walk(300))
    assert len(packets) > 10 and max(len(packet.bits) for packet in packets) <= 8


@pytest.mark.parametrize(("tolerance", "size"), [(10, 14), (100, 11)])
def test_a_position_anywhere_at_road_speed_fits(tolerance, size):
    contract, rng = position(tolerance), np.random.default_rng(0)
    places = [(90, 0), (-90, 180), (0, -180), *rng.uniform((-90, -180), (90, 180), (150, 2))]
    for latitude, longitude in places:
        heading, frame = rng.uniform(0, 2 * math.pi), Frame(latitude=latitude, longitude=longitude)
        state = 200 / 3.6 * np.array([0, math.cos(heading), 0, math.sin(heading)])
        entry = Entry(101, contract.globe.cells(state, frame))
        packet = write_packet(contract, 0, [entry])
        assert len(packet) <= size and read_packet(contract, packet).entries == [entry]
        back = contract.globe.state(entry.body, frame)
        assert math.hypot(back[0], back[2]) <= 0.28 * tolerance
        assert math.hypot(*(back - state)[1::2]) <= contract.packing.grid[1]


def test_a_parked_vehicles_hourly_heartbeat_fits_11_bytes_too():
    contract = position(100, trigger={"max_silence": 3600})
    assert len(write_packet(contract, 0, [Entry(3601, (200_000, 0, -100_000, 1))])) == 11


_CELL = st.integers(-(2**63), 2**63 - 1) | st.integers(-300, 300)
_PAIR = stated_contract(
    Config.load(source={"columns": ["a", "b"], "period": 1}, trigger={"tolerance": 1})
)


@settings(max_examples=50, derandomize=True)
@given(
    st.lists(
        st.tuples(st.integers(1, 10**6), st.tuples(_CELL, _CELL) | st.just(Reason.PAUSED)),
        min_size=1,
        max_size=8,
    ),
    st.integers(0, 255),
    st.integers(0, 7),
)
def test_what_is_written_is_read(parts, mark, counter):
    steps = np.cumsum([gap for gap, _ in parts]).tolist()
    entries = [Entry(step, body) for step, (_, body) in zip(steps, parts, strict=True)]
    assert read_packet(_PAIR, write_packet(_PAIR, 0, entries, mark, counter)) == (
        mark,
        counter,
        entries,
    )


@pytest.mark.parametrize(
    "other",
    [
        {"tolerance": 0.6},
        {"tolerance": 50},
        {"period": 61.0},
        {"trigger": {"max_silence": 99}},
        {"trigger": {"live_tolerance": 2}},
        {"trigger": {"min_interval": 120}},
    ],
    ids=str,
)
def test_no_packet_of_another_config_is_read(other):
    packets, wrong = packets_of(scalar(), walk(600)), scalar(**other)
    assert len(packets) > 30 and not any(accepts(wrong, packet.bits) for packet in packets)


def samples():
    """Contracts with packets of every kind: lone, repeated, held, with dropouts, on the globe."""
    readings = walk(120)
    readings[[7, 30, 31]] = np.nan
    for contract in (scalar(), scalar(repeat=2, trigger={"live_tolerance": 1.5})):
        yield from ((contract, packet.bits) for packet in packets_of(contract, readings))
    course = np.random.default_rng(0).normal(0, 4, (60, 2)).cumsum(axis=0).cumsum(axis=0)
    for contract in (position(100), position(30, repeat=1)):
        packets = packets_of(contract, course, frame=Frame(latitude=-70, longitude=180))
        yield from ((contract, packet.bits) for packet in packets)


def test_no_truncated_or_lengthened_packet_is_read():
    for contract, packet in samples():
        assert accepts(contract, packet)
        assert not any(accepts(contract, packet[:size]) for size in range(len(packet)))
        assert not accepts(contract, packet + b"\0")


def mutated(packet, rng):
    data, at = bytearray(packet), rng.integers(len(packet))
    match rng.integers(5):
        case 0:
            data[at] ^= 1 << rng.integers(8)
        case 1:
            data[at] = rng.choice([0, 255, rng.integers(256)])
        case 2:
            del data[at]
        case 3:
            data[at:at] = bytes(rng.integers(1, 12))
        case 4:
            data[at:] = rng.bytes(rng.integers(1, 16))
    return bytes(data)


@pytest.mark.parametrize("rounds", [40, pytest.param(2000, marks=pytest.mark.slow)])
def test_a_mutated_packet_is_refused_or_else_within_the_stated_chance(rounds):
    rng, outcomes = np.random.default_rng(0), Counter()
    for contract, packet in samples():
        for _ in range(rounds):
            if (other := mutated(packet, rng)) != packet:
                outcomes[len(other) in (8, 11), accepts(contract, other)] += 1
    assert outcomes[True, True] <= outcomes[True, False] / 256
    assert outcomes[False, True] <= math.ceil(outcomes[False, False] / 65_536)
    assert min(outcomes[True, False], outcomes[False, False]) > 3 * rounds


def test_a_position_off_the_earth_is_refused_though_its_check_is_right():
    contract = position()
    packet = write_packet(contract, 0, [Entry(1, (0, 0, 0, 0)), Entry(2, (0, 0, 10**7, 0))])
    with pytest.raises(PeerError, match="not on Earth"):
        read_packet(contract, packet)
