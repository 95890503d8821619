"""Made-up files with the traits of real exports, and what each is known to hold."""

from pathlib import Path

import pytest

from sensor_node.sources import read_log

EXPORTS = Path(__file__).parents[3] / "awkward"
ROOM_AND_FREEZER = {"sensor.room": 21, "sensor.freezer": -18}


@pytest.mark.parametrize(
    ("name", "column", "period", "first_readings"),
    [
        ("ha_history_sorted_by_time.csv", "state", 60, ROOM_AND_FREEZER),
        ("ha_history_two_entities.csv", "state", 60, ROOM_AND_FREEZER),
        ("rtl433_same_id_two_channels.jsonl", "temperature_C", 60, {"5/1": 21, "5/2": -18}),
        ("no_header_text_id.csv", "column3", 60, {"kitchen": 21, "cellar": 12}),
        ("influx_one_field.csv", "_value", 60, {"A1": 20}),
        ("thingspeak_empty_latlon.csv", "field1", 900, {None: 20}),
        ("grafana_units.csv", "Power", 60, {None: 900}),
    ],
)
def test_each_sensor_has_its_sixty_readings(name, column, period, first_readings):
    series = read_log(EXPORTS / name).series
    assert {one.id: one.readings[0, 0] for one in series} == first_readings
    assert {(one.names, one.period, len(one.steps)) for one in series} == {((column,), period, 60)}


@pytest.mark.parametrize(
    ("name", "period", "fixes", "start"),
    [
        ("traccar_server_time_first.csv", 30, 60, (47, 8)),
        ("hemisphere_columns.csv", 1, 60, (-33.9, -70.6)),
        ("px4_latlon_1e7.csv", 0.2, 100, (47, 8)),
    ],
)
def test_a_track_keeps_every_fix_and_starts_where_it_did(name, period, fixes, start):
    (series,) = read_log(EXPORTS / name).series
    assert (series.start, series.period, len(series.steps)) == (1_741_946_400, period, fixes)
    assert (series.frame.latitude, series.frame.longitude) == start
