"""A fix that its receiver calls invalid is no reading, in a file and through a pipe alike."""

import io
import json
import math
from functools import reduce
from operator import xor
from pathlib import Path

import pytest

from protocol.errors import InputError
from sensor_node.sources import SourceOptions, open_stream

AWKWARD = Path(__file__).parents[3] / "awkward"
TEN = 1_741_946_400  # 2025-03-14T10:00:00Z
PLACE = "4700.0,N,00800.0,E"


def piped(text, **options):
    return list(open_stream(io.BytesIO(text.encode()), SourceOptions(**options)))


def fixes(rows):
    return [i for i, row in enumerate(rows) if not math.isnan(row.values[0])]


def nmea(*bodies):
    return "".join(f"${body}*{reduce(xor, body.encode()):02X}\n" for body in bodies)


def gga(second, quality=1, talker="GP"):
    return f"{talker}GGA,1000{second:02},{PLACE},{quality},8,1.0,3,M,0,M,,"


def rmc(second, status="A", mode="A"):
    return f"GPRMC,1000{second:02},{status},{PLACE},0,0,140325,,,{mode}"


def gll(second, status="A", mode="A"):
    return f"GPGLL,{PLACE},1000{second:02},{status},{mode}"


def gns(second, modes="AN", talker="GN"):
    return f"{talker}GNS,1000{second:02},{PLACE},{modes},8,1.0,3,0,,"


def tpv(second, device="/dev/ttyUSB0", **changes):
    report = {"class": "TPV", "device": device, "mode": 3, "time": f"2025-03-14T10:00:{second:02}Z"}
    report |= {"lat": 47.0, "lon": 8.0, "speed": 1.5, "track": 0} | changes
    return json.dumps({key: value for key, value in report.items() if value is not None}) + "\n"


@pytest.mark.parametrize(
    ("name", "seconds"),
    [
        ("fix_lost_position_held.nmea", range(20)),
        ("fix_none.gpx", range(20)),
        ("gpsd_no_position_at_first.jsonl", range(60)),
        ("gpsd_no_time_at_first.jsonl", [*range(30), *range(90, 120)]),
    ],
)
def test_only_valid_timed_fixes_are_readings(read, name, seconds):
    text = (AWKWARD / name).read_text()
    (series,) = read(text).series
    assert (series.id, series.start, series.period) == (None, TEN, 1)
    assert series.steps.tolist() == list(seconds) and series.frame.latitude == 47
    stream = open_stream(io.BytesIO(text.encode()))
    rows = list(stream)
    assert [rows[i].time + stream.time_shift - TEN for i in fixes(rows)] == list(seconds)
    assert stream.geographic and {row.id for row in rows} == {None}


@pytest.mark.parametrize(
    ("sentence", "valid", "invalid"),
    [
        (gga, "123459", "0678"),
        (rmc, "A", "V"),
        (lambda second, mode: rmc(second, mode=mode), ["", *"ADFRP"], "NEMS"),
        (gll, "A", "V"),
        (lambda second, mode: gll(second, mode=mode), "AD", "NEMS"),
        (gns, ["A", "NA", "EDN"], ["N", "NN", "EE", "MN", "S"]),
    ],
)
def test_each_nmea_sentence_has_its_own_words_for_no_fix(sentence, valid, invalid):
    text = nmea(*(sentence(k, status) for k, status in enumerate([*valid, *invalid])))
    rows = piped(text)
    assert (len(rows), fixes(rows)) == (len(valid) + len(invalid), list(range(len(valid))))


@pytest.mark.parametrize("order", [1, -1])
def test_one_sentence_of_a_fix_is_enough_to_void_it(read, order):
    pairs = [(gga(k), rmc(k, status))[::order] for k, status in enumerate("AAVVA")]
    text = nmea(*(sentence for pair in pairs for sentence in pair))
    assert fixes(piped(text)) == read(text).series[0].steps.tolist() == [0, 1, 4]


def test_one_system_without_a_fix_does_not_void_another(read):
    text = nmea(*(s for k in range(3) for s in (gns(k, "N", "GL"), gns(k, "AN"))))
    assert read(text).series[0].steps.tolist() == [0, 1, 2]


def test_a_lost_sentence_loses_no_fix():
    assert fixes(piped(nmea(gga(0), rmc(0), gga(1), gga(2), rmc(2), gga(3)))) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("column", "valid", "invalid"),
    [
        ("fix", "3d", "none"),
        ("fix", "1", "0"),
        ("valid", "True", "False"),
        ("fix_type", "2", "1"),
        ("GPS Fix Quality", "1", "6"),
        ("gpsFixOk", "1", "0.0"),
        ("fix_status", "0", "-1"),
        ("status", "A", "V"),
        ("status", "0", "NO_FIX"),
    ],
)
def test_a_table_may_have_a_column_that_judges_the_fix(read, column, valid, invalid):
    cells = list(enumerate([valid, invalid, valid]))
    csv = f"time,lat,lon,{column}\n" + "".join(f"{t},47,8,{cell}\n" for t, cell in cells)
    objects = [
        {"time": t, "lat": 47, "lon": 8} | ({column: cell} if t else {}) for t, cell in cells
    ]
    for text in (csv, "\n".join(map(json.dumps, objects))):
        assert fixes(piped(text)) == read(text, period=1).series[0].steps.tolist() == [0, 2]


def test_an_invalid_fix_voids_its_height_but_not_what_other_instruments_measured():
    (row,) = piped("lat,lon,ele,pulse,fix\n47,8,400,70,none\n", columns=("ele", "pulse"))
    assert math.isnan(row.values[0]) and row.values[1] == 70
    assert fixes(piped('{"lat":47,"lon":8,"battery":{"valid":false}}')) == [0]


@pytest.mark.parametrize(
    "fault", [{"mode": 0}, {"mode": 1}, {"status": 5}, {"status": 8}, {"lat": None}]
)
@pytest.mark.parametrize("columns", [(), ("speed",)])
def test_gpsd_reports_without_a_measured_position_are_no_readings(fault, columns):
    rows = piped(tpv(0, status=2) + tpv(1, **fault) + tpv(2), columns=columns)
    assert ([row.time - TEN for row in rows], fixes(rows)) == ([0, 1, 2], [0, 2])


def test_gpsd_may_take_any_time_to_find_its_first_fix():
    sky, searching = '{"class":"SKY","hdop":99}\n', tpv(0, mode=1, time="1980-01-06T00:00:00Z")
    rows = piped(sky * 300 + (searching + sky) * 300 + tpv(5) + tpv(5) + tpv(6))
    assert rows == [(None, TEN + 5, (47, 8)), (None, TEN + 6, (47, 8))]


@pytest.mark.parametrize("text", ['{"class":"VERSION"}\n', tpv(0, mode=1), tpv(0, time=None)])
def test_gpsd_without_any_fix_is_refused(read, text):
    for way in (read, piped):
        with pytest.raises(InputError, match="gpsd reported no fix"):
            way(text)


def test_gpsd_reports_may_have_been_rewritten_by_another_program(read):
    text = '{"release": "3.22", "class": "VERSION"}\n' + tpv(0, mode=3.0) + tpv(1, mode=3.0)
    assert [(one.id, one.steps.tolist()) for one in read(text).series] == [(None, [0, 1])]


def test_two_receivers_are_two_sensors(read):
    text = "".join(tpv(k, "/dev/a") + tpv(k, "/dev/b") for k in range(3))
    assert [series.id for series in read(text).series] == ["/dev/a", "/dev/b"]
    assert [row.id for row in piped(text)] == [None, "/dev/b"] * 3
    assert [row.id for row in piped(text, id_column="device")] == ["/dev/a", "/dev/b"] * 3


def test_a_receiver_that_comes_back_under_another_path_is_the_same_sensor(read):
    text = (
        tpv(0, "/dev/a") + '{"class":"DEVICE","path":"/dev/a","activated":0}\n' + tpv(9, "/dev/b")
    )
    assert [row.id for row in piped(text)] == [None, None]
    assert [series.id for series in read(text).series] == [None]


def test_the_options_of_a_lone_receivers_log_keep_the_path_out_of_a_later_stream(read):
    options = read(tpv(0) + tpv(1)).options
    assert piped(tpv(2), **options.model_dump()) == [(None, TEN + 2, (47, 8))]


STUCK_CLOCKS = [
    "time,v\n" + "1700000000,5\n" * 3,
    "time,v\n" + "unset,5\n" * 3,
    '{"timestamp": 0, "v": 5}\n' * 3,
    'a/b {"time": "2000-01-01T00:00:00", "v": 5}\n' * 3,
    nmea(gga(0), rmc(0)) * 3,
    nmea(f"GPGGA,,{PLACE},1,8,1.0,3,M,0,M,,") * 3,
    tpv(0, time=None) * 3,
    tpv(0) + tpv(0, lat=47.1) + tpv(0, lat=47.2),
    "<gpx><trk>" + '<trkpt lat="47" lon="8"><time>0</time></trkpt>' * 3 + "</trk></gpx>",
]


@pytest.mark.parametrize("text", STUCK_CLOCKS)
def test_arrival_sets_the_clock_of_any_live_format_aside_and_a_file_is_refused(read, text):
    rows = piped(text, time_column="arrival")
    assert [row.time for row in rows] == [None] * 3
    assert rows[0].values in [(5,), (47, 8)]
    with pytest.raises(InputError, match="a log does not say when its rows came"):
        read(text, time_column="arrival")


def test_a_column_that_is_called_arrival_is_still_a_column(read):
    text = "departure,arrival,v\n1,100,5\n2,160,6\n"
    options = {"time_column": "arrival", "columns": "v"}
    assert [row.time for row in piped(text, **options)] == [100, 160]
    assert read(text, **options).series[0].start == 100
