import json
from xml.etree import ElementTree

import numpy as np
import pytest

from fusion_center.estimators.evidence import Status
from fusion_center.tracks.estimates import Block, Layout
from hushlink.export.writers import format_of, write_estimates
from protocol.errors import InputError
from protocol.geo.frame import Frame

GPX = {"": "http://www.topografix.com/GPX/1/1"}
HOME = Frame(latitude=50, longitude=8)


def block(first, degrees, status="silent", track="t", frame=HOME, epoch=1.7e9):
    mean = np.column_stack(frame.to_metres(*np.array(degrees, dtype=float).T))
    cov = np.tile(np.eye(2), (len(mean), 1, 1))
    layout = Layout(track, ("east", "north"), 1.0, frame)
    return Block(layout, first, epoch, Status(status), mean, cov)


def written(tmp_path, kind, blocks):
    write_estimates(tmp_path / "out", kind, [b.layout for b in blocks], blocks)
    return (tmp_path / "out").read_text()


def lines(tmp_path, blocks):
    features = json.loads(written(tmp_path, "geojson-line", blocks))["features"]
    assert {feature["geometry"]["type"] for feature in features} == {"MultiLineString"}
    return {
        f["properties"]["track"]: [
            np.round(line, 6).tolist() for line in f["geometry"]["coordinates"]
        ]
        for f in features
    }


BROKEN = [
    block(0, [(50, 8)], "measured"),
    block(1, [(50.1, 8), (50.2, 8)]),
    block(3, [(50.3, 8)], "unknown"),
    block(4, [(50.4, 8)], "measured"),
    block(5_000_000, [(51, 8), (51, 9)]),  # so long an absence has no rows
    block(0, [(50, 8)], "unknown", track="never heard"),
    block(0, [(49, 7), (49, 6)], track="u"),
]


def test_each_track_is_one_feature_whose_line_breaks_where_nothing_is_known(tmp_path):
    assert lines(tmp_path, BROKEN) == {
        "t": [[[8, 50], [8, 50.1], [8, 50.2]], [[8, 50.4], [8, 50.4]], [[8, 51], [9, 51]]],
        "u": [[[7, 49], [6, 49]]],
    }


def test_a_line_breaks_where_a_sensor_starts_over_with_its_old_timestamps(tmp_path):
    again = block(2, [(52, 8), (53, 8)], epoch=1.7e9 - 2)
    assert len(lines(tmp_path, [block(0, [(50, 8), (51, 8)]), again])["t"]) == 2


def test_a_line_is_cut_at_the_antimeridian_in_both_directions(tmp_path):
    path = [(10, 179.9), (10.4, -179.7), (10.8, 179.9)]
    assert lines(tmp_path, [block(0, path, frame=Frame(latitude=10, longitude=180))])["t"] == [
        [[179.9, 10], [180, 10.1]],
        [[-180, 10.1], [-179.7, 10.4], [-180, 10.7]],
        [[180, 10.7], [179.9, 10.8]],
    ]


def test_gpx_has_a_segment_for_each_line(tmp_path):
    first, second = ElementTree.fromstring(written(tmp_path, "gpx", BROKEN)).findall("trk", GPX)
    assert [len(segment) for segment in first.findall("trkseg", GPX)] == [3, 1, 2]
    point = second.findall("trkseg/trkpt", GPX)[1]
    assert point.attrib == {"lat": "49.000000000", "lon": "6.000000000"}
    assert [part.text for part in point] == ["2023-11-14T22:13:21.000Z", "silent"]


def test_gpx_keeps_to_its_schema_at_the_edges(tmp_path):
    edge = Frame(latitude=1e-7, longitude=180 - 1e-11)
    blocks = [block(0, [(edge.latitude, edge.longitude)], frame=edge, epoch=0.0)]
    point = ElementTree.fromstring(written(tmp_path, "gpx", blocks)).find(".//trkpt", GPX)
    assert point.attrib == {"lat": "0.000000100", "lon": "-180.000000000"}
    assert point.find("time", GPX) is None  # the track has no clock


@pytest.mark.parametrize("name", ["</name><x>&amp;", "]]> \"a\" 'b' <!--", "Zürich 🚲"])
def test_names_stay_text(tmp_path, name):
    blocks = [block(0, [(50, 8)], track=name)]
    assert (
        ElementTree.fromstring(written(tmp_path, "gpx", blocks)).find("trk/name", GPX).text == name
    )
    assert list(lines(tmp_path, blocks)) == [name]


def test_gpx_is_chosen_by_its_ending_and_needs_a_geographic_track(tmp_path):
    out = tmp_path / "a.GPX"
    with pytest.raises(InputError, match="no track is geographic, so there is no GPX"):
        write_estimates(out, format_of(out), [Layout("t", ("x",), 1.0, None)], [])
