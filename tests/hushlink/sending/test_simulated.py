from importlib.resources import files

import numpy as np
import pytest

import hushlink
from hushlink.demo.processes import OWN_PROGRAMS
from hushlink.sending.playback import Playback
from hushlink.sending.signal_models import default_model
from hushlink.sending.sources import check_simulated

TRACK = default_model(("east", "north"), 100 * np.eye(2), 1.0, geographic=True)


@pytest.mark.parametrize(
    "config",
    [
        hushlink.Config(model=TRACK),  # as from NMEA, which has no columns to name
        hushlink.Config(source={"id_column": "mmsi"}),
        hushlink.Config(sensors={"van": {"period": 2.0}}),
    ],
)
def test_a_config_for_a_real_source_is_not_simulated(config):
    with pytest.raises(hushlink.InputError, match="no SOURCE"):
        Playback().play_simulation(config)


def test_the_demos_configs_and_one_tuned_without_a_log_are_simulated():
    paths = (files("hushlink.demo") / "configs").iterdir()
    configs = [hushlink.Config.load(path) for path in paths if path.stem not in OWN_PROGRAMS]
    tuned = hushlink.tune(config=hushlink.Config.load(trigger={"alpha": 20.0})).config
    assert [check_simulated(config) for config in [*configs, tuned]] == [None] * 5
