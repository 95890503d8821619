"""Loss, bursts, duplication, reordering and restarts never make a false silence."""

from collections import Counter

import pytest

from fusion_center.links.one_way.timeline import PlacedPacket
from tests.faults import unsynced_recording
from tests.one_way_faults import LONGEST_DELAY, STEPS, Schedule, clear

TOLERANCE = 1 + 1e-6


@pytest.fixture
def play(tmp_path):
    recording = unsynced_recording(tmp_path / "r.db")

    def play(seed, polyline=False):
        clear(recording)
        schedule = Schedule(seed, recording, polyline).run()
        if schedule.exact and seed % 4 == 0:
            schedule.judge(schedule.exported())
        return schedule

    yield play
    recording.close()


@pytest.mark.parametrize("polyline", [False, True], ids=["events", "polylines"])
@pytest.mark.parametrize(
    "seeds",
    [
        range(10),
        *(pytest.param(range(i, i + 250), marks=pytest.mark.slow) for i in range(0, 1000, 250)),
    ],
    ids=str,
)
def test_no_silent_step_is_further_than_the_tolerance_from_its_reading(play, seeds, polyline):
    silent, seen = 0, Counter()
    for seed in seeds:
        schedule = play(seed, polyline)
        assert max(schedule.errors, default=0) <= TOLERANCE, f"schedule {seed}"
        assert all(-3 <= shift <= LONGEST_DELAY for shift in schedule.shifts), f"schedule {seed}"
        silent += len(schedule.errors)
        seen += schedule.seen
    assert silent > 0.4 * STEPS * len(seeds)
    assert {"sensor restart", "center restart", "duplicate", "reordered"} <= seen.keys()
    assert not {"bad packet", "bad check", "bad step", "refused"} & seen.keys()


@pytest.mark.parametrize("first", [0, 1], ids=["with a clock", "without"])
def test_it_is_further_when_the_link_to_the_previous_event_is_not_checked(play, monkeypatch, first):
    monkeypatch.setattr(PlacedPacket, "links_to", lambda placed, step: True)
    assert any(max(play(seed).errors) > 2 * TOLERANCE for seed in range(first, 10, 2))
