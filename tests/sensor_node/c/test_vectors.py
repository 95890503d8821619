"""The C library against the numbers that the packet's pages publish, and the map's formulas."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hushlink.config import Config
from hushlink.firmware.header import header
from hushlink.sending.signal_models import Motion, signal_model
from tests.firmware import C_TESTS, SANITISED, Firmware, as_text, call, compiled, config_of, gps

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[3]
VECTORS = json.loads((ROOT / "tests/fixtures/one_way_v1.json").read_text())


def internals(folder):
    return compiled(folder, C_TESTS / "internals.c", flags=SANITISED)


@pytest.mark.parametrize("name", VECTORS)
def test_the_example_prints_the_published_packets(name, tmp_path):
    vector, file = VECTORS[name], tmp_path / "published.toml"
    file.write_text(vector["config"])
    sensor = Firmware(Config.load(file), tmp_path).build()
    text = as_text(np.array(vector["readings"], dtype=float))
    lines = call(sensor.program, "s", 0, 0, input=text).stdout.splitlines()
    period = sensor.contract.period
    assert lines == [f"s {step * period:.3f} {digits}" for step, digits in vector["packets"]]


def test_the_codes_and_predictions_are_those_of_the_page(tmp_path):
    page = (ROOT / "docs/packets.md").read_text()
    model = signal_model([Motion(0.01, 1.0, 1.0)], ["level"], 1.0)
    sensor = Firmware(config_of(model, trigger={"tolerance": 1.0}), tmp_path)
    motion = json.loads(re.search(r"Predictions, for `motion` = `(.*?)`", page)[1])
    contract = sensor.contract.replace(packing=sensor.contract.packing.replace(motion=motion))
    text = header(replace(sensor.target, contract=contract), b"")
    (sensor.folder / "hushlink_config.h").write_text(text)

    codes = re.findall(r"\| `(golomb|sized)\((\d+)(?:, (\d+))?\)` \| `([01 ]+)` \|", page)
    leaps = re.findall(r"\| `\[(-?\d+), (-?\d+)\]` \| `(\d+)` \| `(\[.*?\])` \|", page)
    assert len(codes) >= 7 and len(leaps) >= 4
    expected = {
        f"{code} {c} {order or 0} 0": bits.replace(" ", "") for code, c, order, bits in codes
    }
    expected |= {f"predict {a} {b} {steps}": cells for a, b, steps, cells in leaps}
    output = call(internals(sensor.folder), input="\n".join(expected)).stdout
    assert output.splitlines() == list(expected.values())


def test_the_float_map_errs_by_less_than_the_bound_that_comes_off_the_tolerance(tmp_path):
    sensor, rng = Firmware(gps(), tmp_path), np.random.default_rng(0)
    globe, lines, exact = sensor.contract.globe, [], []
    near_a_pole = rng.choice([-1, 1], 200) * (90 - 10 ** rng.uniform(-6, 0, 200))
    for latitude in [*rng.uniform(-90, 90, 400), *near_a_pole]:
        longitude = rng.choice([rng.uniform(-180, 180), 179.9999])
        north, east = (round(degrees * 1e7 / globe.cell) for degrees in (latitude, longitude))
        frame = globe.origin((east, 0, north, 0))
        offsets = rng.normal(size=(2, 20)) * 10 ** rng.uniform(0, 6.2, 20)  # 1 m to 5,000 km
        units = np.rint(np.array(frame.to_degrees(*offsets)) * 1e7).astype(int)
        lines += [f"{north} {east} {a} {b}" for a, b in units.T]
        exact += np.column_stack(frame.to_metres(*units / 1e7)).tolist()
    output = call(internals(sensor.folder), input="\n".join(lines)).stdout
    found = np.array(output.split(), dtype=float).reshape(-1, 3)
    errors = np.abs(found[:, :2] - exact).max(axis=1) - 1e-8  # Python's own, in metres
    assert (errors / found[:, 2]).max() < 1
