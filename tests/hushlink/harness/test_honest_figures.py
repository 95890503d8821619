"""`measure` reports every reading's error, and the count that new data will cost."""

import numpy as np
import pytest
from rich.console import Console

import hushlink
from hushlink.harness.errors import merged_beyond_tolerance, reading_errors, silent_errors
from hushlink.harness.history import History
from hushlink.harness.summary import summary
from hushlink.sending.sources import load_log
from hushlink.tuning.planning import planned
from hushlink.tuning.verdict import verdict
from tests.hushlink.tuning.logs import wandering, written

LEVELS = hushlink.Model.of(A=np.eye(2), Q=np.eye(2), H=np.eye(2), R=1e-4 * np.eye(2))
ROWS = """time,a,b
0,0,0
1,0.5,0
1,0.9,0
2,3,0
2,0,11
2,,9
2,0.8,8
3,0,
3,-1.1,
"""


def against_zero(tmp_path, steps=None):
    """The log's plan, a history that estimates 0 throughout, and the series."""
    (tmp_path / "log.csv").write_text(ROWS)
    config = hushlink.Config(model=LEVELS).overridden(
        trigger={"tolerance": [1, 10]}, source={"period": 1}, sensor={"steps": steps}
    )
    (series,), (plan,), _ = planned(load_log(tmp_path / "log.csv", config), config)
    status = np.array(["measured", "silent", "measured", "silent"])[:steps]
    zeros = np.zeros((len(status), 2))
    return plan, History(None, 0.0, status, zeros, None, "keyframe", 0), series


def test_a_sent_reading_has_an_error_too(tmp_path):
    plan, history, _ = against_zero(tmp_path)
    assert reading_errors(plan, history).tolist() == [[0, 0], [0.5, 0], [3, 0], [0, 0]]
    assert silent_errors(plan, history).tolist() == [[0.5, 0], [0, 0]]


@pytest.mark.parametrize(("steps", "beyond"), [(None, 3), (3, 2), (2, 0)])
def test_merged_rows_outside_the_ellipsoid_of_their_columns_are_counted(tmp_path, steps, beyond):
    assert merged_beyond_tolerance(*against_zero(tmp_path, steps)) == beyond


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        ((180, 1347, 172), "Dead reckoning wins: hushlink sends 8 more (4.7%)."),
        ((1330, 1328, 1893), "A deadband wins: hushlink sends 2 more (0.2%)."),
        ((5, 5, 9), "A deadband does as well as hushlink."),
        ((96, 160, 281), "hushlink sends 60% as many as a deadband."),
    ],
)
def test_a_rival_that_wins_is_named(counts, words):
    assert verdict(*counts) == words


@pytest.mark.slow
def test_after_tuning_measure_gives_the_held_out_count_of_tune(tmp_path):
    log = written(tmp_path / "log.csv", level=wandering(600))
    measurement, console = hushlink.measure(log, tolerance=1), Console(record=True, width=100)
    held_out = hushlink.tune(log, tolerance=1).as_dict()["held_out"]
    console.print(summary(measurement))
    assert measurement.as_dict()["held_out"] == held_out
    assert f"expect {held_out['messages']} messages for 600 readings" in console.export_text()


@pytest.mark.slow
def test_max_error_is_that_of_the_worst_reading_though_all_are_sent(tmp_path):
    # A filter that trusts no single reading averages these to 0, and the paper's trigger lets it.
    log = written(tmp_path / "log.csv", level=np.tile([1.0, -1.0], 50))
    model = hushlink.Model.of(A=[[1]], Q=[[1e-6]], H=[[1]], R=[[100]], x0=[0], P0=[[1e-6]])
    config = hushlink.Config(model=model).overridden(trigger={"alpha": 0.01})
    facts = hushlink.measure(log, config).as_dict()
    assert facts["max_silent_error"] == 0
    assert facts["max_error"] == pytest.approx(1, abs=0.01)
    assert list(facts["max_error_by_reading"].values()) == [facts["max_error"]]


def test_a_config_for_a_log_is_not_measured_on_a_simulated_target():
    with pytest.raises(hushlink.InputError, match="no SOURCE is given"):
        hushlink.measure(config=hushlink.Config.load(source={"columns": ["level"]}))
