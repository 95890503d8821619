"""What the docs claim for the public recordings, through the real `measure`."""

from pathlib import Path
from statistics import geometric_mean

import pytest

from scripts.holding_table import SIGNALS, TRACKS, smoothed_error_unheld
from scripts.recordings_table import CASES, RIDE, ROOM, TITLES, link_row, outcome, share, tuning_of

MANUAL = Path(__file__).parents[3] / "docs" / "comparison.md"
MOST = 1.03  # of the better rival's messages
BUS = next(case for case in CASES if case.label == "Bus, Limerick")

# An independent search over damped-velocity models, which counted events alone.
EARLIER = {
    "Bicycle, Ardennes": (1346, 173, 165),
    "Car, Moscow": (482, 162, 156),
    "Office, temperature": (146, 305, 121),
    "Office, humidity": (160, 291, 111),
    "Office, CO₂": (303, 523, 206),
}


def claimed(case):
    """The manual's held-out count, and its share of the better rival's."""
    rows = (line.strip("| ").split(" | ") for line in MANUAL.read_text().splitlines())
    row = next(row for row in rows if row[0] == case.label and len(row) == len(TITLES))
    count, percent = row[TITLES.index("hushlink, cross-validated")].split()
    return int(count.replace(",", "")), int(percent.strip("(%)")) / 100


def test_every_recording_is_a_case(recordings):
    files = {path.name for path in recordings.iterdir() if path.suffix != ".md"}
    assert files == {case.file for case in CASES}


@pytest.mark.slow
@pytest.mark.timeout(300)
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.label)
def test_a_recording_keeps_its_tolerance_and_costs_what_the_manual_says(recordings, case):
    tuned, measured = outcome(recordings, case)
    assert measured["max_error"] <= 1.01 * case.tolerance

    count, of_the_better_rival = claimed(case)
    assert tuned["held_out"]["messages"] == pytest.approx(count, rel=0.02)
    assert share(tuned["held_out"]) == pytest.approx(of_the_better_rival, abs=0.02)
    if case is not BUS:
        assert share(tuned["held_out"]) <= MOST and share(tuned) <= MOST
    if case.label == "Air quality, temperature":
        assert tuned["held_out"]["messages"] <= 0.62 * tuned["held_out"]["deadband_messages"]

    messages = measured["triggered"]["messages"]
    assert messages == tuned["messages"] + 4 * tuned["sensors"]
    assert tuned["coverage"] >= 0.9 and tuned["region_reach"] < 1.3
    if case.label in EARLIER:
        *rivals, fewest = EARLIER[case.label]
        if not tuned["geographic"]:  # on a track, the best of many counts is luck
            assert messages <= 1.05 * fewest
        # That count sent on some exact ties, and mapped positions in another way.
        ours = [tuned["deadband_messages"], tuned["dead_reckoning_messages"]]
        assert ours == pytest.approx(rivals, rel=0.04)


@pytest.mark.slow
@pytest.mark.xfail(
    strict=True, raises=AssertionError, reason="no Kalman filter is dead reckoning across gaps"
)
def test_the_bus_too_is_within_three_percent_of_its_better_rival(recordings):
    assert share(tuning_of(recordings, BUS).facts["held_out"]) <= MOST


@pytest.mark.slow
@pytest.mark.timeout(300)
@pytest.mark.parametrize(
    ("case", "link", "held"), [(RIDE, "LoRaWAN", True), (ROOM, "UDP", False)], ids=["ride", "room"]
)
def test_a_link_costs_what_the_manual_says(recordings, case, link, held):
    row = link_row(recordings, case, link, held=held)
    rows = (line.strip("| ").split(" | ") for line in MANUAL.read_text().splitlines())
    said = next(cells for cells in rows if cells[:3] == row[:3])
    for ours, theirs in zip(row[3:], said[3:], strict=True):
        (amount, *unit), (stated, *stated_unit) = (
            c.replace(",", "").split() for c in (ours, theirs)
        )
        assert float(amount) == pytest.approx(float(stated), rel=0.02) and unit == stated_unit


@pytest.mark.slow
@pytest.mark.timeout(1200)
@pytest.mark.parametrize(("cases", "most"), [(TRACKS, 0.6), (SIGNALS, 0.75)], ids=["GPS", "slow"])
def test_hindsight_shrinks_the_error_of_the_withheld_readings(recordings, cases, most):
    assert geometric_mean(smoothed_error_unheld(recordings, case) for case in cases) <= most
