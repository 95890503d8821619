"""What docs/concepts.md says about its picture is true of the run that the picture shows."""

import numpy as np
import pytest

from scripts import concepts_picture as picture


@pytest.mark.slow
def test_the_steps_that_the_page_names():
    readings = np.loadtxt(picture.LOG, delimiter=",", skiprows=1, usecols=[1], ndmin=2)
    live, history = ([e for e in run if e.step in picture.SHOWN] for run in picture.run(readings))

    def steps(estimates, status):
        return [e.step - picture.SHOWN.start for e in estimates if e.status == status]

    events = steps(history, "measured")
    assert len(events) == 10 and {6, 27, 106, 120} <= set(events)  # 27 is 21 steps after 6
    assert steps(live, "unknown") == [*range(69, 100), *range(139, 155)]
    assert steps(history, "unknown") == list(range(130, 155))
    assert steps(history, "assumed") == []
    known = [e for e in history if e.status != "unknown"]
    assert max(abs(e.values["temperature"] - readings[e.step, 0]) for e in known) <= 0.2
