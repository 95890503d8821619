"""A ship on a geodesic, 1,000 km from its first fix, where the map's axes are 11° off."""

import csv
import json

import numpy as np
import pytest
from pymap3d.vincenty import vdist, vreckon

import hushlink
from fusion_center.estimators.evidence import Status
from fusion_center.network import topics
from fusion_center.tracks.estimates import Block, Layout
from hushlink.dashboard.trail import Trail
from hushlink.export.exporting import export
from hushlink.sending.signal_models import Motion, signal_model
from protocol.geo.frame import Frame
from tests import bench
from tests.fusion_center.storage.test_recording import record

ORIGIN, SPEED, PERIOD, STEPS = (50.0, 0.0), 10.0, 500.0, 201
FRAME = Frame(latitude=ORIGIN[0], longitude=ORIGIN[1])
PLACES = np.array([vreckon(*ORIGIN, SPEED * PERIOD * step, 90) for step in range(STEPS)])
HEADING = np.radians(vdist(*PLACES[-1], *ORIGIN)[1] - 180)
RATES = pytest.approx([SPEED * np.sin(HEADING), SPEED * np.cos(HEADING)], abs=0.003)


@pytest.fixture(scope="module")
def voyage(tmp_path_factory):
    """The recording, and the center's last block."""
    path = tmp_path_factory.mktemp("voyage") / "r.db"
    model = signal_model([Motion(0.0, 1.0, 1e-3)] * 2, ("east", "north"), PERIOD)
    terms = bench.contract(1e-4, model=model, period=PERIOD)
    messages = bench.transmit(terms, np.column_stack(FRAME.to_metres(*PLACES.T)))
    return path, record(path, [bench.hello(terms, frame=FRAME), *messages]).blocks["s"][-1]


def rates(values):
    return [float(values["east_rate"]), float(values["north_rate"])]


def test_a_recording_is_read_with_true_rates_and_the_place_it_had(voyage):
    *_, last = hushlink.read_recording(voyage[0])
    assert rates(last.values) == RATES
    assert [last.latitude, last.longitude] == pytest.approx(PLACES[-1], abs=1e-5)
    assert last.mean[::2] == pytest.approx(FRAME.to_metres(*PLACES[-1]), abs=1)


@pytest.mark.parametrize(
    ("kind", "last_row"),
    [
        ("csv", lambda text: list(csv.DictReader(text.splitlines()))[-1]),
        ("jsonl", lambda text: json.loads(text.splitlines()[-1])),
        ("geojson", lambda text: json.loads(text)["features"][-1]["properties"]),
    ],
)
def test_each_format_is_exported_with_true_rates(voyage, tmp_path, kind, last_row):
    export(voyage[0], tmp_path / "out", kind, [], "auto", 0)
    row = last_row((tmp_path / "out").read_text())
    *_, last = hushlink.read_recording(voyage[0])
    assert rates(row) == RATES
    assert float(row["north_rate_std"]) == pytest.approx(last.std["north_rate"])


def test_the_stream_keeps_the_maps_axes_and_its_reader_turns_them_once(voyage):
    body = topics.unpack(list(topics.pack_block(voyage[1]))[-1])
    on_the_map = np.diff(FRAME.to_metres(*PLACES[-2:].T)).ravel() / PERIOD
    assert body["mean"][-1][1::2] == pytest.approx(on_the_map, abs=0.003)
    *_, last = topics.unpack_block(body).estimates()
    assert rates(last.values) == RATES


def test_the_dashboard_draws_true_rates(voyage):
    trail = Trail(voyage[1])
    trail.add(voyage[1], confirmed=True)
    assert trail.last(1).mean[-1, 1::2].tolist() == RATES


def test_a_doubt_along_the_course_stays_along_it_for_every_derivative():
    layout = Layout("s", ("e", "ve", "ae", "n", "vn", "an"), PERIOD, FRAME)
    before, (east, north) = (FRAME.to_metres(*place) for place in PLACES[-2:])
    along = np.subtract((east, north), before) / (SPEED * PERIOD)  # a true metre, on the map
    cov = np.kron(np.outer(along, along), np.diag([0.0, 4.0, 9.0])) + np.diag([25, 0, 0, 36, 0, 0])
    mean = np.array([[east, 0, 0, north, 0, 0]])
    (estimate,) = Block(layout, 0, 0.0, Status.SILENT, mean, cov[None]).estimates()
    sin, cos = abs(np.sin(HEADING)), abs(np.cos(HEADING))
    expected = [5, 2 * sin, 3 * sin, 6, 2 * cos, 3 * cos]
    assert list(estimate.std.values()) == pytest.approx(expected, abs=0.002)
