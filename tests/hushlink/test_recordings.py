"""What the docs claim for the public recordings, through the real `measure`."""

import pytest

from scripts.recordings_table import CASES, outcome

# An independent search over damped-velocity models, which counted events alone.
EARLIER = {
    "Bicycle, Ardennes": (1346, 173, 165),
    "Car, Moscow": (482, 162, 156),
    "Office, temperature": (146, 305, 121),
    "Office, humidity": (160, 291, 111),
    "Office, CO₂": (303, 523, 206),
}


@pytest.mark.slow
@pytest.mark.timeout(300)
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.label)
def test_a_recording_keeps_its_tolerance_beats_its_rivals_and_is_covered(recordings, case):
    tuned, measured = outcome(recordings, case)
    messages = measured["triggered"]["messages"]
    assert measured["max_silent_error"] <= 1.01 * case.tolerance
    assert messages <= min(measured["deadband_messages"], measured["dead_reckoning_messages"])
    assert messages == tuned["messages"] + 4 * tuned["sensors"]
    assert tuned["coverage"] >= 0.9 and tuned["region_reach"] < 1.3
    if case.label in EARLIER:
        *rivals, fewest = EARLIER[case.label]
        assert messages <= 1.05 * fewest
        # That count sent on some exact ties, and mapped positions in another way.
        ours = [tuned["deadband_messages"], tuned["dead_reckoning_messages"]]
        assert ours == pytest.approx(rivals, rel=0.04)
