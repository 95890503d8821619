"""The awkward inputs that keep their own pace, from a file and through a pipe to the export."""

import csv
import json
from datetime import datetime

import numpy as np
import pytest

from tests.commands import run, run_json
from tests.site import AWKWARD, with_readings

pytestmark = pytest.mark.slow


@pytest.fixture(params=["file", "pipe"])
def send(request, site, tmp_path):
    """The pipe gets the config that was tuned on the file. Returns the summary and the export."""

    def send(name, flags):
        if request.param == "file":
            done = run("sensor", AWKWARD / name, "--speed 0", flags, site.sensor_flags)
        else:
            tuned = run("tune", AWKWARD / name, flags, "--out", tmp_path / "c.toml")
            assert tuned.returncode == 0 and "warning" not in tuned.stderr.lower(), tuned.stderr
            text = (AWKWARD / name).read_text()
            done = run("sensor - --config", tmp_path / "c.toml", site.sensor_flags, input=text)
        assert done.returncode == 0 and "warning" not in done.stderr.lower(), done.stderr
        return json.loads(done.stdout), site.exported()

    return send


def rows_of(name, column):
    def seconds(cell):
        return float(cell) if cell.isdigit() else datetime.fromisoformat(cell).timestamp()

    rows = csv.DictReader((AWKWARD / name).read_text().splitlines())
    return np.array([(seconds(row["time"]), float(row[column])) for row in rows if row[column]]).T


def nearest(exported, times):
    steps = np.array([row["time"] for row in exported])
    return [exported[abs(steps - time).argmin()] for time in times]


def test_split_rows_are_joined(send):
    _, exported = send("split_rows.jsonl", "--tolerance 0.3 --tolerance 2")
    given = list(map(json.loads, (AWKWARD / "split_rows.jsonl").read_text().splitlines()))
    humidity = [row["humidity"] for row in given if "humidity" in row]
    assert [row["humidity"] for row in exported] == pytest.approx(humidity, abs=2)
    assert not any(row.get("unread") for row in exported)


def test_every_row_of_a_burst_is_kept(send):
    _, exported = send("burst_lost.csv", "--tolerance 20")
    times, power = rows_of("burst_lost.csv", "power_w")
    steps = with_readings(nearest(exported, times))
    assert [row["power_w"] for row in steps] == pytest.approx(power, abs=20)


def test_fine_steps_add_no_heartbeats(send):
    summary, exported = send("burst_shrinks_step.csv", "--tolerance 1")
    assert len(with_readings(exported)) == 521
    assert summary["messages"] <= 22 + 521 // 100 + 2 + 6  # events, heartbeats, set-up, and slack


def test_a_state_that_is_reported_on_change_holds_between_its_rows(send):
    _, exported = send("on_change.csv", "--state open --stands-for 2700")
    times, states = rows_of("on_change.csv", "open")
    assert with_readings(exported) == exported
    latest = np.searchsorted(times, [row["time"] + 1.5 for row in exported], side="left") - 1
    assert [row["open"] for row in exported] == states[latest].tolist()


def test_a_parked_tracker_is_not_shown_as_dead(send):
    _, exported = send("two_intervals.csv", "--tolerance 25 --stands-for 330")
    assert len(with_readings(exported)) == len(exported) == 4281


def test_slow_columns_are_usable_between_their_reports(send):
    flags = "--column power_w --stands-for temp_c=330 --stands-for battery=2000"
    _, exported = send("slow_columns.csv", f"{flags} --tolerance 10 --tolerance 0.3 --tolerance 1")
    for name, tolerance in (("temp_c", 0.3), ("battery", 1)):
        times, values = rows_of("slow_columns.csv", name)
        later = [row for row in exported if row["time"] >= times[0]]
        latest = np.searchsorted(times, [row["time"] for row in later], side="right") - 1
        assert not any(name in (row.get("unread") or ()) for row in later)
        assert [row[name] for row in later] == pytest.approx(values[latest], abs=tolerance)


def test_a_far_first_fix_costs_an_event_or_two(send, tmp_path):
    header, *lines = (AWKWARD / "far_first_fix.csv").read_text().splitlines()
    (tmp_path / "sound.csv").write_text("\n".join([header, *lines[3:]]))
    summary, exported = send("far_first_fix.csv", "--tolerance 10")
    assert (
        summary["events"]
        <= run_json("measure", tmp_path / "sound.csv", "--tolerance 10")["events"] + 2
    )
    assert abs(exported[3]["east"]) < 10 and exported[0]["latitude"] == pytest.approx(
        22.54, abs=1e-4
    )


@pytest.mark.parametrize("name", ["run_noronha_irregular.gpx", "ais_solent_many_vessels.csv"])
def test_no_row_of_a_recording_lies_beyond_the_tolerance_of_a_vouched_step(recordings, name):
    measured = run_json("measure", recordings / name, "--tolerance 10")
    assert measured["merged"] > 50 and measured["merged_beyond_tolerance"] == 0
