"""On the paper's model under loss: an honest live band, and what repeats save."""

from functools import cache
from itertools import islice

import numpy as np
import pytest

from fusion_center.estimators.keyframe.lossy import LossTable
from fusion_center.tracks.reception import Reception
from hushlink.config import Config
from hushlink.sending.stated import stated_contract
from protocol import gains
from protocol.kalman import root
from sensor_node.simulation import simulate
from tests.one_way import Center, packets_of

STEPS = 20_000


def paper(repeat=0, **trigger):
    return stated_contract(Config.load(trigger=trigger, sensor={"repeat": repeat}))


@cache
def run(contract, steps):
    truth, readings = zip(*islice(simulate(contract.model, 0), steps), strict=True)
    return truth, packets_of(contract, readings)


def survivors(packets, loss, burst=None, seed=1):
    """Losses are independent, or come in bursts of that mean length."""
    rng, losing = np.random.default_rng(seed), False
    for packet in packets:
        stays, starts = (
            (loss, loss) if burst is None else (1 - 1 / burst, loss / (1 - loss) / burst)
        )
        losing = rng.random() < (stays if losing else starts)
        if not losing:
            yield packet


def live_anees(contract, loss, burst=None, steps=STEPS):
    (truth, packets), center, scores = run(contract, steps), Center(contract), []
    arriving = {packet.step: packet for packet in survivors(packets[:-1], loss, burst)}
    for step, state in enumerate(truth):
        if step in arriving:
            center.take(arriving[step].bits, step)
        if center.session is not None:
            live = center.receiver.roster.tracks["s"].live((step + 0.01) * contract.period)
            error = live.mean[0] - state
            scores.append(error @ np.linalg.solve(live.cov[0], error) / len(state))
    return np.mean(scores)


def unknown_share(repeat, loss, seed):
    contract = paper(repeat)
    center = Center(contract).take_all(survivors(run(contract, STEPS)[1], loss, seed=seed))
    return center.statuses(range(STEPS)).count("unknown") / STEPS


@pytest.mark.slow
@pytest.mark.parametrize("loss", [0.1, 0.3])
def test_the_live_band_is_honest_under_independent_loss(loss):
    assert 0.9 <= live_anees(paper(), loss) <= 1.1


@pytest.mark.slow
def test_it_is_overconfident_if_the_loss_is_ignored(monkeypatch):
    monkeypatch.setattr(Reception, "recent_loss", 0.0)
    assert live_anees(paper(), 0.3, steps=3000) > 2


@pytest.mark.slow
@pytest.mark.parametrize("holding", [{"live_tolerance": 12}, {"min_interval": 4}], ids=str)
def test_it_is_honest_with_holding_too(holding):
    assert 0.85 <= live_anees(paper(**holding), 0.3, steps=6000) <= 1.15


@pytest.mark.slow
@pytest.mark.parametrize(("repeat", "most"), [(1, 0.025), (2, 0.005)])
def test_repeats_leave_few_steps_unknown(repeat, most):
    """One run loses three packets in a row only about twice, so it takes several."""
    assert np.mean([unknown_share(repeat, 0.1, seed) for seed in range(5)]) <= most


def test_the_loss_table_agrees_with_simulating_both_drifts():
    """d is the drift from the center's keyframe, and e that from the sensor's own."""
    contract, rng, count = paper(), np.random.default_rng(0), 40_000
    model, stage = contract.model, gains.settled(contract.model)
    lossless, table = np.ones(count), LossTable(contract, 0.3)
    d = e = rng.standard_normal((count, 4)) @ root(contract.rounding_cov).T
    weights = np.ones(count)
    for step in range(1, 16):
        innovations = rng.standard_normal((count, 2)) @ root(stage.S).T
        fires = contract.trigger.fires(e @ (model.H @ model.A).T + innovations, rng)
        d, e = (drift @ model.A.T + innovations @ stage.K.T for drift in (d, e))
        weights[fires], lossless[fires], e[fires] = 0.3 * weights[fires], 0, 0
        if step in (6, 10, 15):
            added = weights @ d**2 / weights.sum() - lossless @ d**2 / lossless.sum()
            assert table.added(step).diagonal() == pytest.approx(added, rel=0.15)


def test_the_loss_starts_cautious_and_follows_what_is_seen():
    reception = Reception()
    assert reception.recent_loss > 0.3
    for sent in range(1, 3000):
        if sent % 10:
            reception = reception.after(sent % 8, 0.0)
    assert reception.lost == 299 and reception.recent_loss == pytest.approx(0.1, abs=0.005)
