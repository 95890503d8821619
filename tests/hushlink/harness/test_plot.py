from pathlib import Path

import numpy as np
import pytest

import hushlink
from hushlink.harness.plot import draw, plot_format, save_plot
from protocol.errors import InputError
from tests.hushlink.tuning.logs import wandering, written

NAME = r"$\frac$ 温度"
LEVEL = np.repeat([1.0, 9.0, np.nan, 9.0], [20, 20, 3, 17])


@pytest.fixture(scope="module")
def step(tmp_path_factory):
    log = written(tmp_path_factory.mktemp("plot") / "log.csv", period=1, **{NAME: LEVEL})
    model = hushlink.Model.of(A=[[1]], Q=[[1]], H=[[1]], R=[[1e-4]], readings=[NAME])
    return hushlink.measure(log, hushlink.Config(model=model), tolerance=1)


def drawn(axes, label):
    return next(line.get_xydata() for line in axes.lines if line.get_label() == label)


@pytest.mark.slow
def test_the_events_of_a_step_change_are_drawn_where_it_changes(step):
    axes = draw(step).axes[0]
    assert drawn(axes, "events").tolist() == [[0, 1], [20, 9]]
    assert drawn(axes, "estimate")[:, 1] == pytest.approx(LEVEL, abs=0.01, nan_ok=True)
    (smoothed,) = step.triggered.smoothed
    expected = np.where(np.isnan(LEVEL), np.nan, smoothed.mean[:, 0])
    assert drawn(axes, "with hindsight")[:, 1] == pytest.approx(expected, nan_ok=True)
    assert expected[19] > 1.1  # hindsight leans towards the step that is to come


def banded(axes, time):
    """Whether any part of the band is drawn at this time."""
    (band,) = (each for each in axes.collections if each.get_label() == "95% band")
    return any(min(p.vertices[:, 0]) < time < max(p.vertices[:, 0]) for p in band.get_paths())


@pytest.mark.slow
def test_no_band_is_drawn_on_steps_without_a_reading(step):
    axes = draw(step).axes[0]
    assert [time for time in range(60) if not banded(axes, time)] == [40, 41, 42]


@pytest.mark.slow
def test_a_tracks_lines_and_band_break_at_a_gap_and_a_lone_fix_keeps_its_band(tmp_path):
    latitude = 50 + np.arange(100) * 1e-4
    latitude[40:50] = latitude[51:60] = np.nan
    log = written(tmp_path / "log.csv", period=1, lat=latitude, lon=latitude - 40)
    chart, errors, _ = draw(hushlink.measure(log)).axes
    gaps = np.isnan(latitude).tolist()
    assert np.isnan(drawn(chart, "estimate")[:, 0]).tolist() == gaps
    assert np.isnan(drawn(errors, "east error")[:, 1]).tolist() == gaps
    assert [not banded(errors, time) for time in range(100)] == gaps


def test_the_rivals_are_counted_with_the_same_set_up(step):
    facts = step.as_dict()
    assert facts["deadband_messages"] == facts["triggered"]["messages"] == 2 + 4
    assert "held_out" not in facts  # the model was given


@pytest.mark.slow
def test_a_columns_name_is_not_taken_for_mathematics(step, tmp_path):
    save_plot(step, tmp_path / "step.SVG")
    assert NAME in (tmp_path / "step.SVG").read_text()


def test_an_unknown_kind_of_picture_is_refused():
    with pytest.raises(InputError, match=r"\.png, \.svg or \.pdf"):
        plot_format(Path("plot.docx"))


@pytest.mark.slow
def test_a_geographic_track_is_drawn_as_a_map_in_metres(tmp_path):
    north = np.arange(100) * 10 + wandering(100)[:, 0]
    log = written(tmp_path / "log.csv", lat=north / 110_574, lon=np.zeros(100))
    points = drawn(draw(hushlink.measure(log)).axes[0], "readings")
    assert points[-1] == pytest.approx([0, north[-1]], abs=12)
