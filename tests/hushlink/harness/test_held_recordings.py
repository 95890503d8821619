"""What docs/holding.md claims for the public recordings, through the real `measure`."""

from pathlib import Path
from statistics import geometric_mean

import pytest

from scripts.holding_table import SIGNALS, TITLES, TRACKS, Figures, batched, figures, means

MANUAL = Path(__file__).parents[3] / "docs" / "holding.md"
pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]

# `triggered.wire_bytes` of `measure FILE --tolerance T --max-silence 0` at the released commit.
RELEASED_BYTES = {
    "bike_ardennes_excerpt.gpx": 28_826,
    "bike_netherlands.csv": 54_278,
    "bus_limerick.gpx": 59_275,
    "car_munich.csv": 24_994,
    "car_moscow_excerpt.gpx": 26_569,
    "car_mountain_view_ublox_excerpt.nmea": 15_078,
    "car_mountain_view_truth_span.nmea": 30_227,
    "paraglider_napret.csv": 98_759,
    "foot_vosges.csv": 24_814,
    "run_noronha_irregular.gpx": 20_858,
}


def claimed(label):
    rows = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in MANUAL.read_text().split("\n")
    )
    _, *cells, _ = next(row for row in rows if len(row) == len(TITLES) and row[0] == label)
    return Figures(*map(float, cells))


def measured(recordings, cases):
    rows = [figures(recordings, case) for case in cases]
    for case, row in zip(cases, rows, strict=True):
        assert row.error <= 1.01 and row.live_error <= 1.01, case.label
        for figure, claim in zip(row, claimed(case.label), strict=True):
            assert figure == pytest.approx(claim, rel=0.05, abs=0.01), case.label
    return means(rows)


def test_gps_tracks_take_under_half_the_packets_and_bytes(recordings):
    mean = measured(recordings, TRACKS)
    of_the_release = geometric_mean(
        batched(recordings, case).triggered.traffic.wire_bytes / RELEASED_BYTES[case.file]
        for case in TRACKS
    )
    assert mean.packets <= 0.42 and of_the_release <= 0.45
    assert mean.further_bytes <= 5
    assert mean.smoothed_error <= 0.6


def test_slow_signals_take_under_a_fifth_of_the_packets(recordings):
    mean = measured(recordings, SIGNALS)
    assert mean.packets <= 0.2
    assert mean.further_bytes <= 3
