"""Columns that are not smooth numbers, through `tune`, a piped `sensor`, `center` and `export`."""

import csv
import json
import math
from itertools import pairwise
from pathlib import Path

import pytest
from typer.testing import CliRunner

import hushlink
from hushlink.cli.app import app
from scripts.columns_table import DEVICES, FARM, costs, found
from tests.commands import run, words

pytestmark = pytest.mark.slow

AWKWARD = Path(__file__).parent / "awkward"
TIE = 1 + 1e-9


def command(*arguments):
    done = CliRunner().invoke(app, words(arguments), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


@pytest.fixture
def exported(tmp_path):
    """Each row of the file beside its row of the export, without and with hindsight."""

    def exported(name, flags, *, vouched=True):
        log, config, recording = AWKWARD / name, tmp_path / "c.toml", tmp_path / "r.db"
        command("tune", log, flags, "--out", config)
        with hushlink.Center(bind="127.0.0.1:0", record=recording) as center:
            sent = run(
                "sensor - --config", config, "--connect", center.address, input=log.read_text()
            )
            assert sent.returncode == 0, sent.stderr
        lines = log.read_text().splitlines()
        rows = list(map(json.loads, lines) if log.suffix == ".jsonl" else csv.DictReader(lines))
        both = []
        for smooth in ("--no-smooth", "--smooth"):
            command("export", recording, smooth, "--out", out := tmp_path / "out.jsonl")
            steps = list(map(json.loads, out.read_text().splitlines()))
            assert not vouched or {step["status"] for step in steps} == {"measured", "silent"}
            both.append(list(zip(rows, steps, strict=True)))
        return both

    return exported


def assert_within(pairs, name, tolerance, relative=0.0):
    for row, step in pairs:
        value = float(row[name])
        assert abs(step[name] - value) <= TIE * max(tolerance, relative * abs(value)), (row, step)


def assert_same_side(pairs, name, limit):
    sides = [[(float(r[name]) > limit) - (float(r[name]) < limit) for r in pair] for pair in pairs]
    assert {read for read, _ in sides} >= {-1, 1}
    assert all(read == shown for read, shown in sides)


def assert_exact(pairs, name, kind=lambda value: value):
    assert len({row[name] for row, _ in pairs}) > 1
    assert [repr(step[name]) for _, step in pairs] == [repr(kind(row[name])) for row, _ in pairs]


def assert_never_falls(pairs, name):
    for (row, step), (next_row, next_step) in pairwise(pairs):
        assert next_step[name] >= step[name] or float(next_row[name]) < float(row[name])


def test_a_boolean_is_true_or_false_on_every_step(exported):
    plain, smooth = exported("boolean.jsonl", "--tolerance temperature=0.3 --state heating")
    assert_within(plain, "temperature", 0.3)
    assert_exact(plain + smooth, "heating")


def test_a_text_is_right_on_every_step(exported):
    plain, smooth = exported("text_state.csv", "--state mode")
    assert_exact(plain + smooth, "mode")


def test_every_code_is_exact(exported):
    plain, smooth = exported("state_code.csv", "--state state_code")
    assert_exact(plain + smooth, "state_code", int)


def test_a_counter_never_falls(exported):
    for pairs in exported("counter.csv", "--counter energy_kwh --tolerance 0.5"):
        assert_within(pairs, "energy_kwh", 0.5)
        assert_never_falls(pairs, "energy_kwh")


def test_solar_power_is_never_negative(exported):
    plain, smooth = exported("negative.csv", "--range pv_w=0: --tolerance 100")
    assert_within(plain, "pv_w", 100)
    assert min(step["pv_w"] for _, step in plain + smooth) >= 0


def test_a_device_that_is_off_is_below_its_limit(exported):
    plain, smooth = exported("never_off.csv", "--limit power_w=1 --tolerance 10")
    assert_within(plain, "power_w", 10)
    assert_same_side(plain + smooth, "power_w", 1)


def test_the_estimate_passes_a_frost_limit_on_the_same_step_as_the_reading(exported):
    plain, smooth = exported("frost.csv", "--limit temp=2 --tolerance 0.3")
    assert_within(plain, "temp", 0.3)
    assert_same_side(plain + smooth, "temp", 2)


def test_light_is_within_one_lux_or_a_tenth(exported):
    plain, _ = exported("wide_range.csv", "--tolerance lux=1 --tolerance lux=10%")
    assert_within(plain, "lux", 1, 0.1)


def test_rows_that_the_source_marks_as_bad_are_unknown(exported):
    plain, _ = exported("bad_quality.csv", "--valid quality=Good --tolerance 0.1", vouched=False)
    unknown = [step["status"] == "unknown" for _, step in plain]
    assert unknown == [row["quality"] != "Good" for row, _ in plain] and sum(unknown) == 150
    # Readings change by exactly 0.1 here, so `tune` says that it widens the tolerance by 0.1%.
    assert_within([pair for pair in plain if pair[0]["quality"] == "Good"], "value", 0.1001)


def test_without_valid_a_warning_names_the_quality_column():
    done = command("tune", AWKWARD / "bad_quality.csv", "--tolerance 0.1")
    (warning,) = (line for line in done.stderr.splitlines() if line.startswith("warning"))
    assert "--valid quality=Good" in warning


def test_an_altitude_goes_beside_the_position(exported):
    plain, _ = exported("altitude.csv", "--tolerance position=10 --tolerance alt=5")
    assert_within(plain, "alt", 5)
    for row, step in plain:  # the metres in a degree of the ellipsoid, at 48.1° north
        north = (step["latitude"] - float(row["lat"])) * 111_192
        east = (step["longitude"] - float(row["lon"])) * 74_481
        assert math.hypot(east, north) <= 10.02


def test_a_farms_seven_columns_go_as_one_sensor(exported):
    plain, smooth = exported(FARM.file, " ".join(FARM.flags))
    for name, tolerance in {"temp": 0.3, "hum": 2, "tank": 1, "pulses": 10, "batt": 0.05}.items():
        assert_within(plain, name, tolerance)
    assert_within(plain, "lux", 5, 0.1)
    for pairs in (plain, smooth):
        assert_exact(pairs, "pump")
        assert_same_side(pairs, "temp", 2)
        assert_never_falls(pairs, "pulses")
        assert all(step["lux"] >= 0 and 0 <= step["hum"] <= 100 for _, step in pairs)


@pytest.mark.parametrize("device", DEVICES, ids=lambda device: device.label)
def test_a_whole_device_costs_what_the_manual_says_and_less_than_a_sensor_a_column(device, request):
    if (log := found(device, [])) is None:
        recordings = request.getfixturevalue("recordings")
        log = found(device, [recordings, recordings.parent / "devices"])
    if log is None:
        pytest.skip(f"{device.file} is absent")
    manual = (Path(__file__).parents[1] / "docs" / "columns.md").read_text()
    rows = (line for line in manual.splitlines() if line.startswith(f"| {device.label} |"))
    (row,) = (row for row in rows if " kB) |" in row)
    claimed = [int(cell.split()[0].replace(",", "")) for cell in row.split("|")[3:7]]
    packets = [count for count, _ in costs(log, device)]
    assert packets == pytest.approx(claimed, rel=0.05)
    assert packets[0] == min(packets)
