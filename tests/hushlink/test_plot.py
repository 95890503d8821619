from pathlib import Path

import numpy as np
import pytest

import hushlink
from hushlink.harness.plot import draw, plot_format, save_plot
from protocol.errors import InputError
from tests.hushlink.tuning.logs import wandering, written

NAME = r"$\frac$ 温度"


@pytest.fixture(scope="module")
def step(tmp_path_factory):
    level = np.repeat([1.0, 9.0, np.nan, 9.0], [20, 20, 3, 17])
    log = written(tmp_path_factory.mktemp("plot") / "log.csv", period=1, **{NAME: level})
    model = hushlink.Model.of(A=[[1]], Q=[[1]], H=[[1]], R=[[1e-4]], readings=[NAME])
    return hushlink.measure(log, hushlink.Config(model=model), tolerance=1)


def drawn(axes, label):
    return next(line.get_xydata() for line in axes.lines if line.get_label() == label)


@pytest.mark.slow
def test_the_events_of_a_step_change_are_drawn_where_it_changes(step):
    axes = draw(step).axes[0]
    assert drawn(axes, "events").tolist() == [[0, 1], [20, 9]]
    assert drawn(axes, "estimate")[:, 1] == pytest.approx([1] * 20 + [9] * 40, abs=0.01)


def test_the_rivals_are_counted_with_the_same_set_up(step):
    facts = step.as_dict()
    assert facts["deadband_messages"] == facts["triggered"]["messages"] == 2 + 4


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
