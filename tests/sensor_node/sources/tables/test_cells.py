"""Coordinates and units, as they are written in cells."""

import io

import pytest

from protocol.errors import InputError
from sensor_node.sources import open_stream

SANTIAGO = [
    ("lat;lon", "33.9S;70.6W"),
    ("lat;lon", "S 33,9;W 70,6"),
    ("lat;lon", "33.9° South;70.6° west"),
    ("lat;lon", "33°54′00″S;70°36′00″W"),
    ("lat;lon", "33 deg 54' 0.00\" S;70 deg 36' 0.00\" W"),
    ("lat;lon", "-33 54.0;-70 36.0"),
    ("lat;lon", "3354.000S;07036.000W"),
    ("LATITUDE N/S;LONGITUDE E/W", "33.900000S;070.600000W"),
    ("Latitude (S);Longitude (W)", "33.9;70.6"),
    ("lat;N/S;lon;E/W", "33.9;S;70.6;W"),
    ("lat;;lon;", "33.9;s;70.6;w"),
    ("a;lat;b;lon", "S;33.9;W;70.6"),
    ("lat;lon;lat_dir;lon_dir", "3354.0000;07036.0000;S;W"),
    ("lat;lon;ns;ew", "-33.9;-70.6;S;W"),
    ("lat;lon;a;b", "33.9;70.6;Sud;Ouest"),
    ("GPSLatitude;GPSLatitudeRef;GPSLongitude;GPSLongitudeRef", "33.9;South;70.6;West"),
    ("geometry.coordinates.0;geometry.coordinates.1", "-70.6;-33.9"),
    ("lat;lon", "-339000000;-706000000"),
    ("latitudeE7;longitudeE7", "-339000000;-706000000"),
    ("lat_e6;lon_e6", "-33900000;-70600000"),
    ("position_lat;position_long", "-404442754;-842290809"),
]


@pytest.mark.parametrize(("header", "cells"), SANTIAGO)
def test_spellings_of_a_position_agree(read, header, cells):
    no_fix = ";" * header.count(";")
    text = f"time;{header}\n0;{no_fix}\n1;{cells}\n2;{cells}\n"
    frame = read(text).series[0].frame
    assert (frame.latitude, frame.longitude) == pytest.approx((-33.9, -70.6), abs=1e-7)
    assert list(open_stream(io.BytesIO(text.encode())))[-1].values == pytest.approx((-33.9, -70.6))


@pytest.mark.parametrize("cells", ["33.900,S,70.600,W", "70.600W,33.900S\0\0\0\0"])
def test_hemispheres_show_a_position_where_no_name_does(read, cells):
    frame = read(f"2025-03-14T10:00:00Z,{cells}\n").series[0].frame
    assert (frame.latitude, frame.longitude) == (-33.9, -70.6)


def test_a_track_may_cross_the_equator_and_the_wind_is_no_hemisphere(read):
    (series,) = read("lat,ns,lon,ew\n0.001,N,1,E\n0.001,S,1,E\n0.001,,1,E\n").series
    assert series.readings[:, 1].tolist() == pytest.approx([0, -221.15], abs=0.01)
    assert read("lat,lon,wind\n47,8,W\n47,8,E\n").series[0].frame.longitude == 8


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("47000000,8000000", "1e-7 degrees"),
        ("47 N,8 O", "write E or W"),
        ("5299.5,499.1", "not degrees"),
    ],
)
def test_a_doubtful_position_is_refused(read, cells, message):
    with pytest.raises(InputError, match=message):
        read(f"time,lat,lon\n0,{cells}\n")


@pytest.mark.parametrize(
    ("cells", "readings"),
    [
        (["998 W", "1.03 kW", "0", "-2MW"], [998, 1030, 0, -2e6]),
        (["1,5 kWh", "900 Wh"], [1500, 900]),
        (["950 mV", "1.2 V"], [0.95, 1.2]),
        (["1000 B", "1.5 KiB"], [1000, 1536]),
        (["1013 hPa", "1014 hPa"], [1013, 1014]),
        (["12 µg/m³", "13 µg/m3"], [12, 13]),
        (["21", "22 °C"], [21, 22]),
    ],
)
def test_a_column_with_units_is_read_in_one(read, cells, readings):
    text = "time;v\n" + "".join(f"{k};{cell}\n" for k, cell in enumerate(cells))
    assert read(text).series[0].readings[:, 0].tolist() == readings
    assert [row.values[0] for row in open_stream(io.BytesIO(text.encode()))] == readings


@pytest.mark.parametrize(
    ("rows", "both"),
    [
        ("0;21 °C\n1;70 °F", "in °C and numbers in °F"),
        ("0;990 m\n1;1.1 km", "in m and numbers in km"),
        ("0;990\n1;1.1 K", "bare numbers and numbers in K"),
        ("0;990;W\n1;1.1;kW", "in W and numbers in kW"),
    ],
)
def test_units_that_do_not_convert_are_refused_by_name(read, caplog, rows, both):
    text = f"time;v;unit\n{rows}\n"
    with pytest.raises(InputError, match=f"line 3: .*{both}"):
        read(text, columns="v")
    *_, last = open_stream(io.BytesIO(text.encode()))
    assert str(last.values[0]) == "nan" and both in caplog.text


def test_each_sensor_may_have_a_unit_of_its_own(read):
    log = read("Series,Time,Value\na,0,21 °C\nb,0,1 kW\na,1,22 °C\nb,1,900 W\n")
    assert [one.readings[:, 0].tolist() for one in log.series] == [[21, 22], [1000, 900]]
