import io

import numpy as np
import pytest

from protocol.errors import InputError
from sensor_node.sources import open_stream

MIDNIGHT = 1_710_460_800  # 2024-03-15 00:00 UTC


def sentence(body):
    return f"${body}*{np.bitwise_xor.reduce(list(body.encode())):02X}\r\n"


def gga(clock, quality=1):
    return sentence(f"GNGGA,{clock},3330.000,S,07015.000,W,{quality},8,1.0,3,M,0,M,,")


def rmc(clock, date):
    return sentence(f"GPRMC,{clock},A,3330.000,S,07015.000,W,0,0,{date},,,A")


DRIVE = (
    '{"class":"VERSION","release":"3.25"}\n'
    "0,M,,*47\r\n"
    + gga("235958")
    + rmc("235958", "140324")
    + sentence("SDDPT,3.6,0.0")
    + gga("235959", quality=0)
    + gga("000000")
    + gga("000001").replace("3330", "3331")
    + gga("000002")[:30]
    + "\n"
    + rmc("000003", "150324")
)
SKIPPED = {
    "gpsd status line": 1,
    "unreadable line": 1,
    "another sentence of the same fix": 1,
    "sentence without a position": 1,
    "bad checksum": 2,
}


def test_nmea_gives_one_reading_for_each_sound_fix_across_midnight(read):
    log = read(DRIVE, period=1)
    (series,) = log.series
    assert (series.frame.latitude, series.frame.longitude) == (-33.5, -70.25)
    assert (series.start, series.steps.tolist()) == (MIDNIGHT - 2, [0, 2, 5])
    assert log.tally == {**SKIPPED, "no reading": 1}


def test_live_nmea_does_not_jump_when_the_date_becomes_known():
    stream = open_stream(io.BytesIO(DRIVE.encode()))
    rows = list(stream)
    assert [row.time - rows[0].time for row in rows] == [0, 1, 2, 5]
    assert rows[0].values == (-33.5, -70.25) and np.isnan(rows[1].values).all()
    assert stream.geographic and stream.tally == SKIPPED


def test_nmea_from_a_device_that_sends_no_checksums_is_read(read):
    assert read(gga("120000")[:-5] + "\n" + gga("120001")[:-5]).series[0].length == 2


def test_binary_messages_between_sentences_lose_no_fix(read):
    noise = b"\xb5\x62\x01\x07\x00\x00\x02\x03"
    log = read(b"".join(noise + gga(f"12000{k}").encode() for k in range(3)))
    assert log.series[0].steps.tolist() == [0, 1, 2]


GPX = """<?xml version="1.0" encoding="UTF-8"?>
<gpx xmlns="http://www.topografix.com/GPX/1/1"><wpt lat="9" lon="9"><name>Café</name></wpt>
<trk><trkseg><trkpt lat="0" lon="10"><ele>5</ele><time>2024-03-15T00:00:00Z</time></trkpt>
</trkseg><trkseg><trkpt lon="10.001" lat="0"><ele>6</ele><time>2024-03-15T00:00:02Z</time></trkpt>
</trkseg></trk></gpx>"""


@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16", "ISO-8859-1"])
def test_gpx_segments_make_one_track_without_the_waypoints(read, encoding):
    log = read(GPX.replace("UTF-8", encoding).encode(encoding))
    (series,) = log.series
    assert (series.start, series.period, log.warnings) == (MIDNIGHT, 2, [])
    np.testing.assert_allclose(series.readings, [[0, 0], [111.319, 0]], atol=0.001)


def test_another_field_of_gpx_points_can_be_the_reading(read):
    assert read(GPX, columns="ele").series[0].readings.tolist() == [[5], [6]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GPX[:-40], "line 4: the XML is cut short"),
        (GPX.replace("</ele>", "</el>"), "line 3: the XML is not well formed"),
        ('<!DOCTYPE gpx [<!ENTITY a "1">]><gpx>&a;</gpx>', "line 1: XML entities are not expanded"),
        ("<kml></kml>", "not GPX"),
        ("<gpx></gpx>", "no points"),
    ],
)
def test_bad_xml_is_refused_with_its_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
