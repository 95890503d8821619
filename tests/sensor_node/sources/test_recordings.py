"""The counts are those in the recordings' own SOURCES.md."""

import pytest

from sensor_node.sources import SourceOptions, read_log


@pytest.mark.parametrize(
    ("name", "column", "period", "readings"),
    [
        ("bike_ardennes_excerpt.gpx", (), 1, 2400),
        ("car_moscow_excerpt.gpx", (), 1, 2000),
        ("car_mountain_view_ublox_excerpt.nmea", (), 1, 843),
        ("car_mountain_view_truth_span.nmea", (), 1, 1748),
        ("office_occupancy_co2.csv", "Humidity", 60, 8143),
        ("air_quality_uci_semicolon.csv", "T", 3600, 9357),
        ("hobo_water_temperature.csv", "Temp", 900, 9165),
    ],
)
def test_a_regular_recording_has_one_reading_on_every_step(
    recordings, name, column, period, readings
):
    (series,) = read_log(recordings / name, SourceOptions(columns=column)).series
    assert (series.period, series.steps.tolist()) == (period, list(range(readings)))


def test_the_dht_loggers_uneven_clock_loses_no_reading(recordings):
    log = read_log(recordings / "three_dht_sensors.csv")
    assert (log.rows, set(log.tally), log.series[0].period) == (6243, {"no reading"}, 5.801)


def test_each_vessel_is_a_sensor_and_few_reports_are_merged(recordings):
    log = read_log(recordings / "ais_solent_many_vessels.csv")
    assert (len(log.series), log.rows, log.tally["repeated timestamp"]) == (91, 18_623, 3)
    assert log.tally.total() < 0.02 * log.rows


def test_the_run_keeps_its_one_second_steps(recordings):
    log = read_log(recordings / "run_noronha_irregular.gpx")
    assert log.series[0].period == 1 and log.tally.total() < 75 + 0.02 * 1222
