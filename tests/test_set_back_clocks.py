"""A track whose sensors' clocks were ahead, and are set right."""

import pytest

from tests.virtual import NOW, Site


def test_a_track_is_unknown_live_and_true_in_the_export_once_all_its_clocks_are_set_back(tmp_path):
    site = Site()
    sensors = [site.sensor(name, 1.0, "s") for name in "ab"]
    for k in range(30):
        for sensor in sensors:
            site.give(sensor, k, NOW + k + 600 * (k < 10), 10.0 * k)
        if k > 12:
            assert site.desk.live(k).status == "unknown"
    for sensor in sensors:
        sensor.finish()
    rows = {row.time - NOW: row.mean[0] for row in site.export(tmp_path / "r.db")}
    assert [rows[k] for k in range(10, 30)] == pytest.approx(range(100, 300, 10), abs=1)


def test_a_sensor_overrules_itself_though_the_other_one_has_ended(tmp_path):
    site = Site()
    for name, ahead in (("a", 0), ("b", 8)):
        sensor = site.sensor(name, 1.0, "s")
        for k in range(30):
            site.give(sensor, 0, NOW + k + ahead * (k < 8), 10.0 * k)
        sensor.finish()
    rows = site.export(tmp_path / "r.db")
    assert [row.time - NOW for row in rows] == list(range(30))
    assert [row.mean[0] for row in rows] == pytest.approx(range(0, 300, 10), abs=1)
