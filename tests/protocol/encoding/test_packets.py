"""The packet against its specification, whose vectors were worked out apart from this code."""

import gc
import json
import random
import re
import subprocess
import sys
import tracemalloc
from collections import Counter
from pathlib import Path

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocol.encoding.bits import BitReader, BitWriter
from protocol.encoding.codec import decode, encode
from protocol.encoding.messages import Packet, Reason
from protocol.encoding.packets import Entry, PacketWriter, unpack
from protocol.errors import PeerError
from protocol.holding import Holding
from protocol.limits import MAX_DROPOUTS, MAX_ENTRIES, MAX_JUMP, MAX_PACKET_BYTES
from protocol.model import Model
from protocol.packing import Packing
from tests import bench

PAGE = (Path(__file__).parents[3] / "docs/packets.md").read_text()
PLANAR = bench.contract().held(Holding())


def packing(motion):
    return Packing(grid=(0.5, 0.125), motion=motion, orders=(3, 2), step_order=2)


def packed(contract, entries, previous=-1):
    writer = PacketWriter(contract, previous)
    for entry in entries:
        writer.add(entry)
    return Packet(0, writer.step, writer.bits.to_bytes(), writer.count)


def as_bytes(digits):
    digits = digits.replace(" ", "")
    return int(digits + "0" * (-len(digits) % 8), 2).to_bytes((len(digits) + 7) // 8)


def test_the_codes_are_those_of_the_page():
    rows = re.findall(r"^\| `(golomb|sized)\(([\d, ]+)\)` \| `([01 ]+)` \|$", PAGE, re.M)
    assert len(rows) == 7
    for code, arguments, digits in rows:
        count, *order = json.loads(f"[{arguments}]")
        writer = BitWriter()
        getattr(writer, code)(count, *order)
        assert (writer.to_bytes(), writer.length) == (
            as_bytes(digits),
            len("".join(digits.split())),
        )
        assert getattr(BitReader(as_bytes(digits)), code)(*order) == count


def test_the_predictions_are_those_of_the_page():
    rows = re.findall(r"^\| `(\[.*\])` \| `(\d+)` \| `(\[.*\])` \|$", PAGE, re.M)
    assert len(rows) == 4
    damped = packing([[0, 262144], [0, -10486]])
    for cells, steps, predicted in (map(json.loads, row) for row in rows):
        assert damped.predicted(tuple(cells), steps) == tuple(predicted)


def test_the_packet_is_that_of_the_page():
    model = Model.of(A=[[1, 1], [0, 1]], Q=[[1, 0], [0, 1]], H=[[1, 0]], R=[[1]])
    held = bench.contract(model=model).held(Holding())
    contract = held.replace(packing=packing([[0, 262144], [0, 0]]))
    entries = [
        Entry(0, (40, 6)),
        Entry(11, (63, -1)),
        Entry(16, Reason.PAUSED, ((3, 4, 0),)),
        Entry(20, (55, 0), ((3, 3, 0),)),
    ]
    digits = "".join(re.findall(r"^\| \d+ \|.*`([01 ]+)` \|$", PAGE, re.M))
    message = bytes.fromhex(re.search(r"that is `(\w+)`", PAGE)[1])
    assert packed(contract, entries).bits == as_bytes(digits)
    assert encode(packed(contract, entries)) == message
    assert unpack(contract, decode(message)) == (-1, entries)


@st.composite
def entry_lists(draw):
    cell = st.integers(-40, 40) | st.integers(-(2**63), 2**63 - 1)
    step, entries = 6, []
    for _ in range(draw(st.integers(1, 5))):
        body = draw(st.tuples(*[cell] * 4) | st.sampled_from([Reason.ALIVE, Reason.PAUSED]))
        gap = draw(st.integers(0 if isinstance(body, Reason) else 1, MAX_JUMP))
        runs = [(gap - 1, 2, draw(st.integers(0, 2))), (0, 1, 2)][: draw(st.integers(0, 2))]
        step += gap
        entries.append(Entry(step, body, tuple(runs) if gap > 2 else ()))
    return entries


@settings(max_examples=40)
@given(entry_lists())
def test_any_entries_come_back_as_they_were(entries):
    assert unpack(PLANAR, decode(encode(packed(PLANAR, entries, 6)))) == (6, entries)


def test_the_longest_entry_still_fits_a_message():
    runs = tuple((MAX_JUMP - 1 - 1000 * i, 500, 2) for i in range(MAX_DROPOUTS))
    cells = [(-(2**63),) * 4, (0,) * 4]
    filling = [Entry(step, cells[step % 2]) for step in range(65)]
    packet = packed(PLANAR, [*filling, Entry(64 + MAX_JUMP, cells[1], runs)])
    assert 8000 < len(packet.bits) <= MAX_PACKET_BYTES
    assert unpack(PLANAR, decode(encode(packet)))[1][-1].dropouts == runs


CELLS = (1, 2, 3, 4)


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ([Entry(MAX_JUMP, CELLS)], "a jump of"),
        ([Entry(3, Reason.ENDED), Entry(4, CELLS)], "last word"),
        ([Entry(3, CELLS, ((0, 1, 0),))], "with a reading"),
        ([Entry(3, CELLS, ((1, 3, 1),))], "beyond its entry"),
        ([Entry(3, CELLS, ((1, 1, 3),))], "lacks nothing"),
        ([Entry(3, (2**64, 0, 0, 0))], "over 64 bits"),
        ([Entry(3, Reason.ALIVE)] * (MAX_ENTRIES + 1), "over 1000 entries"),
    ],
)
def test_entries_that_no_sensor_makes_are_refused(entries, cause):
    with pytest.raises(PeerError, match=cause):
        unpack(PLANAR, packed(PLANAR, entries))


def test_a_packet_must_fit_its_count_and_step():
    packet = packed(PLANAR, [Entry(3, CELLS), Entry(9, CELLS)])
    for wrong in ({"entries": 1}, {"step": 8}, {"bits": b""}, {"bits": packet.bits + b"\0"}):
        with pytest.raises(PeerError):
            unpack(PLANAR, packet._replace(**wrong))


def test_only_a_hello_with_a_packing_has_version_2():
    assert [decode(encode(bench.hello(c))).version for c in (bench.contract(), PLANAR)] == [1, 2]
    with pytest.raises(PeerError, match="speaks protocol 2, not 1"):
        decode(msgpack.packb(msgpack.unpackb(encode(bench.hello(PLANAR))) | {"version": 1}))


def mutants(count):
    rng = random.Random(0)
    entries = [Entry(3, (900, -20, 7, 0)), Entry(9, Reason.ALIVE, ((2, 2, 1),)), Entry(12, CELLS)]
    seeds = [encode(packed(PLANAR, entries[:length])) for length in (1, 2, 3)]
    for _ in range(count):
        payload = bytearray(rng.choice(seeds))
        for _ in range(rng.randint(1, 3)):
            payload[rng.randrange(len(payload))] ^= 1 << rng.randrange(8)
        if rng.random() < 0.1:
            at = rng.randrange(len(payload))
            payload[at : at + rng.randrange(4)] = rng.randbytes(rng.randrange(4))
        yield bytes(payload)


def outcomes(payloads):
    seen = Counter()
    for payload in payloads:
        try:
            message = decode(payload)
            if isinstance(message, Packet):
                previous, entries = unpack(PLANAR, message)
                steps = [previous, *(entry.step for entry in entries)]
                assert steps == sorted(steps)
                assert steps[-1] == message.step
                seen["read"] += 1
        except PeerError as error:
            seen[error.cause] += 1
    return seen


def test_mutated_packets_are_read_or_refused_and_leave_nothing_behind():
    payloads = list(mutants(3000))
    outcomes(payloads[:2000])  # the interpreter's caches fill once
    tracemalloc.start()
    seen = outcomes(payloads[2000:])
    gc.collect()  # which empties the free lists
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert min(seen["read"], seen["bad packet"], seen["malformed"]) > 100
    assert kept < 10_000
    assert peak < 200_000


UNDER_A_CAP = """
import resource
from tests.protocol.encoding.test_packets import mutants, outcomes

def size():
    return int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()

outcomes(mutants(1000))
before = size()
resource.setrlimit(resource.RLIMIT_AS, (before + 2**24,) * 2)
seen = outcomes(mutants(1_000_000))
assert seen["read"] > 100_000 < seen["bad packet"], seen
assert size() - before < 2**21
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_million_mutated_packets_pass_under_a_memory_cap():
    root = Path(__file__).parents[3]
    subprocess.run([sys.executable, "-c", UNDER_A_CAP], cwd=root, check=True, timeout=600)
