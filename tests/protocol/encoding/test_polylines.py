"""The bits of polylines, against docs/polyline-packets.md."""

import random
import re
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hushlink.config import Config
from protocol.encoding.bits import BitReader, BitWriter, zigzag
from protocol.encoding.messages import Packet, Reason
from protocol.encoding.one_way_packets import read_packet, write_packet
from protocol.encoding.packets import Entry, PacketWriter, unpack
from protocol.encoding.polylines import extent, read_polylines
from protocol.errors import InputError, PeerError
from protocol.polyline import USUAL_CODING, Polyline
from tests import polylines
from tests.one_way import packets_of, stated_contract, walk

ROOT = Path(__file__).parents[3]
PAGE = (ROOT / "docs" / "polyline-packets.md").read_text(encoding="utf-8")
LEVEL, RIDE = polylines.scalar(), polylines.position()


def test_the_pages_packet_is_read_and_written_as_the_page_says():
    config = Config.model_validate(
        tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    )
    contract = stated_contract(config)
    bits = "".join(re.findall(r"\| `([01 ]+)` \|", PAGE.split("## Test vectors")[1]))
    packet = bytes.fromhex(re.search(r"That is `(\w+)`", PAGE)[1])
    assert int(bits.replace(" ", ""), 2).to_bytes(len(packet)) == packet
    entry = Entry(12, (240,), ((6, 1, 0),), (Polyline((11, 7, 1), ((34,), (40,), (40,))),))
    assert read_packet(contract, packet) == (1, 1, [entry])
    assert write_packet(contract, 0, [entry], mark=1, counter=1) == packet


@given(st.lists(st.integers(0, 3), min_size=1, max_size=12))
def test_a_polyline_reaches_from_the_first_reading_of_its_column_to_the_last(masks):
    gap = len(masks)  # the last mask is the event's own
    dropouts = tuple((gap - 1 - i, 1, mask) for i, mask in enumerate(masks) if mask != 3)
    read = [gap - 1 - i for i, mask in enumerate(masks[:-1]) if mask & 1]
    assert extent(LEVEL.polyline[0], gap, dropouts) == ((read[0], read[-1]) if read else None)


@st.composite
def events(draw):
    backs = sorted(draw(st.sets(st.integers(1, 5000), max_size=8)) | {1}, reverse=True)
    near = st.integers(-3000, 3000)
    points = tuple((draw(near), 500_000 + draw(near)) for _ in backs)
    cells = (draw(near), draw(near), 2_000_000 + draw(near), draw(near))
    polyline = Polyline(tuple(backs), points, draw(st.integers(8, 40)))
    return Entry(backs[0] + 1, cells, (), draw(st.sampled_from([(), (polyline,)])))


@settings(max_examples=50, deadline=None)
@given(events(), events())
def test_both_kinds_of_packet_carry_the_same_vertices(first, second):
    notice = Entry(first.step + 4, Reason.ALIVE)
    entries = [first, notice, second._replace(step=notice.step + second.step)]
    assert read_packet(RIDE, write_packet(RIDE, 0, entries)).entries == entries
    writer = PacketWriter(RIDE, 0)
    for entry in entries:
        writer.add(entry)
    assert unpack(RIDE, Packet(0, writer.step, writer.bits.to_bytes(), 3)) == (0, entries)


@pytest.mark.parametrize("max_payload", [8, 11, 51])
def test_without_polylines_in_the_contract_the_length_alone_has_a_packet_dropped(max_payload):
    contract = polylines.scalar(delay=12, max_payload=max_payload)
    sent = [p.bits for p in packets_of(contract, walk(600) - 20)]
    drawn = [p for p in sent if any(e.polylines for e in read_packet(contract, p).entries)]
    assert len(drawn) > 10
    for packet in drawn:
        with pytest.raises(PeerError, match="length does not fit"):
            read_packet(contract.replace(polyline=None), packet)


@pytest.mark.parametrize(
    ("contract", "codes", "words"),
    [
        (LEVEL, [(8, 3)], "beyond its last reading"),
        (LEVEL, [(0, 3), (2**42, 1)], "out of range"),
        (LEVEL, [(0, 3), (0, 1), (2**42, 1)], "out of range"),
        (RIDE, [(zigzag(-5), 0)], "impossible stretch"),
        (RIDE, [(0, 0), (0, 4), (0, 3), (0, 3), (0, 1), (2**23, 1)], "out of range"),
    ],
)
def test_a_polyline_that_no_sensor_sends_is_refused(contract, codes, words):
    bits = BitWriter()
    bits.fixed(0, 1)
    for count, order in codes:
        bits.golomb(count, order)
    with pytest.raises(PeerError, match=words):
        read_polylines(BitReader(bits.to_bytes()), contract, (0,) * contract.model.n, 10, ())


def test_a_contract_whose_lines_do_not_fit_its_model_is_refused():
    with pytest.raises(InputError, match="one line for each column"):
        LEVEL.replace(polyline=RIDE.polyline)
    doubled = LEVEL.replace(polyline=None).replace(model=LEVEL.model.replace(H=[[2]]))
    with pytest.raises(InputError, match=r"lone 1 in model\.H"):
        doubled.with_polyline({(0,): USUAL_CODING[1]})


def outcomes(count):
    """Of mutated packets. Those over ZeroMQ have no check, so many are read."""
    rng, seen = random.Random(0), Counter()
    level = Entry(30, (40,), ((9, 2, 0),), (Polyline((29, 12, 1), ((3,), (9,), (7,))),))
    place = Entry(20, (9, 1, -7, 0), (), (Polyline((19, 6, 1), ((-9, 4), (0, 0), (2, -2))),))
    seeds = [(RIDE, write_packet(RIDE, 0, [place]), None)]
    for contract, entry in [(LEVEL, level), (LEVEL, level), (RIDE, place)]:
        writer = PacketWriter(contract, 0)
        writer.add(entry)
        seeds.append((contract, writer.bits.to_bytes(), entry.step))
    for _ in range(count):
        contract, payload, step = rng.choice(seeds)
        payload = bytearray(payload)
        for _ in range(rng.randint(1, 3)):
            payload[rng.randrange(len(payload))] ^= 1 << rng.randrange(8)
        if rng.random() < 0.1:
            at = rng.randrange(len(payload))
            payload[at : at + rng.randrange(4)] = rng.randbytes(rng.randrange(4))
        try:
            if step is None:
                entries = read_packet(contract, bytes(payload)).entries
            else:
                entries = unpack(contract, Packet(0, 10**6, bytes(payload), 1))[1]
        except PeerError as error:
            seen[error.cause] += 1
            continue
        for polyline in filter(None, entries[0].polylines):
            assert list(polyline.backs) == sorted(set(polyline.backs), reverse=True)
            assert polyline.backs[-1] > 0 and len(polyline.backs) <= 4 * len(payload)
            seen["read"] += 1
    return seen


def test_mutated_polylines_are_read_or_refused():
    seen = outcomes(3000)
    assert min(seen["read"], seen["bad packet"], seen["bad check"]) > 100


UNDER_A_CAP = """
import resource
from tests.protocol.encoding.test_polylines import outcomes

def size():
    return int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()

outcomes(1000)
before = size()
resource.setrlimit(resource.RLIMIT_AS, (before + 2**24,) * 2)
seen = outcomes(1_000_000)
assert seen["read"] > 100_000 < seen["bad packet"], seen
assert size() - before < 2**21
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_million_mutated_polylines_pass_under_a_memory_cap():
    subprocess.run([sys.executable, "-c", UNDER_A_CAP], cwd=ROOT, check=True, timeout=600)
