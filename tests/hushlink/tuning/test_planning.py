from collections import Counter
from dataclasses import replace

import pytest

from hushlink.tuning.planning import plan_log, planned
from protocol.errors import InputError
from sensor_node.sources import Log, SourceOptions
from tests.hushlink.tuning.logs import config_of, series_of, wandering

ONE = replace(series_of(wandering(12)), id="door")
TWO = replace(series_of(wandering(12, columns=2)), id="room")
MIXED = Log("CSV", [ONE, TWO], 24, Counter(), [], [], SourceOptions())


def test_sensors_with_different_fields_each_get_a_model_of_their_own():
    plans = plan_log(MIXED, config_of(tolerance=1))
    fields = {plan.name: plan.terms.contract.model.readings for plan in plans}
    assert fields == {"door": ("a",), "room": ("a", "b")}


def test_sensors_with_different_fields_are_not_scored_together():
    with pytest.raises(InputError, match=r"different fields \(door has a; room has a, b\)"):
        planned(MIXED, config_of(tolerance=1))


def test_a_default_tolerance_that_cannot_be_kept_is_warned_of(caplog):
    plan_log(replace(MIXED, series=[ONE]), config_of(predictor="sod"))
    assert "may be further than the tolerance" in caplog.text
