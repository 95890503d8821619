"""Loss, delay, duplication, reordering, partitions and restarts, through the I/O-free logic."""

from collections import Counter

import numpy as np
import pytest

from fusion_center.settings import DEFAULT_GRACE
from fusion_center.tracks.feed import Feed
from fusion_center.tracks.session import Session
from hushlink.harness.history import History
from tests.faults import STEPS, Schedule, unsynced_recording


@pytest.fixture(
    params=[
        pytest.param(False, id="plain"),
        pytest.param(True, id="holding", marks=pytest.mark.slow),
    ]
)
def play(tmp_path, request):
    recording = unsynced_recording(tmp_path / "r.db")

    def play(seed, faulty=True):
        recording._db.executescript("DELETE FROM sessions; DELETE FROM messages")
        recording._saver.known.clear()
        schedule = Schedule(seed, recording, faulty, holds=request.param).run()
        return schedule, schedule.exported()

    yield play
    recording.close()


def assert_no_fault_is_read_as_silence(schedule, exported):
    contract = schedule.contract
    for block in schedule.confirmed + exported:
        for step in range(block.first, block.last + 1):
            did = schedule.did[round(block.epoch + step)]
            if block.status == "silent":
                redrawn = contract.polyline is not None and did == "sent"
                assert did == "withheld" or redrawn, f"false silence in schedule {schedule.seed}"
            assert block.status != "measured" or did == "sent"
            assert block.status != "assumed"
            if contract.holding is not None and block.status != "unknown":
                estimate = contract.model.H @ block.mean[step - block.first]
                z = np.nan_to_num(schedule.readings[round(block.epoch + step)] - estimate)
                assert contract.trigger.distance2(z) <= 1 + 1e-6, "false silence, by its size"
    for now, estimate, heard in schedule.live:
        if contract.max_silence and estimate.status == "assumed":
            interval = contract.holding.min_interval if contract.holding else 0
            assert now <= heard + max(contract.max_silence + 1, interval) + DEFAULT_GRACE


def assert_same(blocks, expected):
    ours, theirs = History.of(blocks, "", 0), History.of(expected, "", 0)
    assert list(ours.status) == list(theirs.status)
    assert len(ours.status) == STEPS
    np.testing.assert_allclose(ours.mean, theirs.mean, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(ours.cov, theirs.cov, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    "first", [pytest.param(n, marks=[pytest.mark.slow] * (n >= 100)) for n in range(0, 1000, 100)]
)
def test_no_schedule_of_faults_makes_false_silence_or_changes_the_history(play, first):
    seen = Counter()
    for seed in range(first, first + 100):
        schedule, exported = play(seed)
        assert_no_fault_is_read_as_silence(schedule, exported)
        if schedule.sessions == 1 and not schedule.outbox.overflowed:
            clean = play(seed, faulty=False)[1]
            assert_same(exported, clean)
            if schedule.centers == 1:
                assert_same(schedule.confirmed, clean)
            seen["compared"] += 1
        seen["center restarts"] += schedule.centers > 1
        seen["sensor restarts"] += schedule.sessions > 1
        seen["overflows"] += schedule.outbox.overflowed > 0
    assert min(seen.values()) >= 5, seen


@pytest.mark.parametrize(
    "seeds", [range(10), pytest.param(range(10, 300), marks=pytest.mark.slow)], ids=str
)
def test_polylines_keep_the_tolerance_through_the_same_faults(tmp_path, seeds):
    recording, redrawn = unsynced_recording(tmp_path / "r.db"), 0
    for seed in seeds:
        recording._db.executescript("DELETE FROM sessions; DELETE FROM messages")
        recording._saver.known.clear()
        schedule = Schedule(seed, recording, holds=True, polyline=True).run()
        assert_no_fault_is_read_as_silence(schedule, exported := schedule.exported())
        redrawn += sum(
            schedule.did[round(block.epoch + step)] == "sent"
            for block in exported
            for step in range(block.first, block.last + 1)
            if block.status == "silent"
        )
    recording.close()
    assert redrawn > len(seeds)


def accept_whatever_comes_next(self, message, now):
    if message.seq < self.next_seq:
        return False
    self.next_seq = message.seq
    self._take(message, now)
    return True


@pytest.mark.parametrize(
    ("owner", "name", "mutant"),
    [(Session, "accept", accept_whatever_comes_next), (Feed, "add_after_gap", Feed.add)],
)
def test_the_schedules_find_false_silence_once_a_gap_check_is_removed(
    play, monkeypatch, owner, name, mutant
):
    monkeypatch.setattr(owner, name, mutant)
    with pytest.raises(AssertionError, match="false silence"):
        for seed in range(100):
            assert_no_fault_is_read_as_silence(*play(seed))
