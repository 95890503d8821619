"""Packets and a recording with polylines, as the version that brought them made them."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import hushlink
from hushlink.sending.stated import stated_contract
from protocol.encoding.one_way_packets import fingerprint, read_packet, write_packet
from tests.one_way import Center

FIXTURES = Path(__file__).with_name("fixtures")
CASES = json.loads((FIXTURES / "polyline_v1.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_stored_packets_give_the_same_vertices_and_estimates(case):
    contract = stated_contract(hushlink.Config.model_validate(tomllib.loads(case["config"])))
    assert f"{fingerprint(contract):08x}" == case["fingerprint"]
    center = Center(contract)
    for stored in case["packets"]:
        packet = read_packet(contract, payload := bytes.fromhex(stored["hex"]))
        drawn = [[line and line._asdict() for line in entry.polylines] for entry in packet.entries]
        assert json.loads(json.dumps(drawn)) == stored["polylines"]
        assert write_packet(contract, 0, packet.entries, packet.mark, packet.counter) == payload
        center.take(payload, stored["step"])
    estimates = [estimate for block in center.blocks for estimate in block.estimates()]
    for estimate, stored, reading in zip(
        estimates, case["estimates"], case["readings"], strict=True
    ):
        assert (estimate.status == "unknown") == (stored is None) == (reading is None)
        shown = contract.model.H @ estimate.mean
        if contract.globe:
            shown = estimate.latitude, estimate.longitude
        for value, was, read in zip(shown, stored or (), reading or (), strict=False):
            assert read is None or value == pytest.approx(was, abs=2e-8)


def test_a_recording_of_polylines_over_tcp_keeps_its_tolerance(tmp_path):
    """Its readings were 20 + 3 sin(step / 15), to within 0.2, and none on steps 70 to 72."""
    path = shutil.copy(FIXTURES / "recording_v3_polyline.db", tmp_path)
    estimates = list(hushlink.read_recording(path))
    steps = np.array([estimate.step for estimate in estimates if estimate.status != "unknown"])
    shown = np.array([estimate.values["level"] for estimate in estimates])[steps]
    assert steps.tolist() == [*range(70), *range(73, 200)]
    assert np.abs(shown - 20 - 3 * np.sin(steps / 15)).max() <= 0.2
    assert sum(estimate.status == "measured" for estimate in estimates) <= 5
