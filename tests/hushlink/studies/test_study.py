import math
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import linalg, stats

import hushlink
from hushlink import InputError, Model, Shape, study
from hushlink.studies.tally import Tally

# Readings of this model are N(0, 4 I) and independent, and under SODP the reference is 0.
WHITE = Model.of(A=np.zeros((2, 2)), Q=3 * np.eye(2), H=np.eye(2), R=np.eye(2))
WALK = Model.of(A=[[1]], Q=[[1]], H=[[1]], R=[[2]], P0=[[1]])  # starts settled, at P = 1


class Deaf(hushlink.Estimator):
    def step(self, evidence):
        belief = hushlink.predict(self.belief, self.model)
        for item in evidence:
            if item.event:
                belief = hushlink.update(belief, item.y, item.H, item.R)
        return belief


def rate_after_the_first_step(result):
    return (result.event_rate * result.steps - 1) / (result.steps - 1)


def test_rate_and_silent_error_have_their_closed_forms_on_white_readings():
    gaussian, hard = study(model=WHITE, alpha=12, beta=[2, math.inf], estimator=[], steps=200)
    assert rate_after_the_first_step(gaussian) == approx(4 / (4 + 12), rel=0.02)
    assert gaussian.silent_zz == approx(2 / (1 / 4 + 1 / 12), rel=0.02)
    assert rate_after_the_first_step(hard) == approx(math.exp(-12 / 8), rel=0.02)
    assert hard.silent_zz == approx(8 - 12 / math.expm1(12 / 8), rel=0.02)


def test_the_kf_reaches_the_riccati_solution_whatever_the_trigger():
    m = hushlink.constant_velocity()
    P = linalg.solve_discrete_are(m.A.T, m.H.T, m.Q, m.R)
    best = np.trace(np.linalg.inv(np.linalg.inv(P) + m.H.T @ m.H))
    one, other = study(alpha=[1, 300], beta=2, estimator="kf", steps=200, warm_up=30)
    assert one.mse == other.mse == approx(best, rel=0.02)
    assert one.anees == approx(1, abs=0.02)


def test_periodic_sending_of_a_random_walk_has_its_closed_form_error():
    # Only heartbeats are sent, so one step in five; the variances are 1, 2, 3, 4 and 5.
    (result,) = study(model=WALK, alpha=1e12, max_silence=4, estimator="periodic", steps=200)
    assert result.event_rate == approx(0.2)
    assert (result.mse, result.anees) == approx((3, 1), rel=0.03)


def test_periodic_sending_spends_as_many_events_as_the_trigger():
    periodic, kf = study(model=WHITE, alpha=12, estimator=["periodic", "kf"], steps=50, runs=2000)
    # Where nothing is sent, the error is the state's own variance.
    assert periodic.mse == approx(kf.event_rate * 1.5 + (1 - kf.event_rate) * 6, rel=0.01)


def test_an_own_estimator_sees_the_same_trajectories_as_the_batched_ones():
    own, rival = study(estimator=[Deaf, "intermittent"], beta=2, sensors=2, runs=12, steps=40)
    assert own.estimator == "Deaf"
    assert (own.mse, own.mse_ci, own.anees) == approx((rival.mse, rival.mse_ci, rival.anees))


def test_an_own_shape_sets_the_rate_and_keyframes_stay_honest():
    box = Shape("box", lambda u: (np.abs(u) <= 1).all(axis=-1))
    (result,) = study(model=WHITE, alpha=4, shape=box, steps=200)
    inside = stats.norm.cdf(1) - stats.norm.cdf(-1)
    assert rate_after_the_first_step(result) == approx(1 - inside**2, rel=0.02)
    assert (result.estimator, result.anees) == ("keyframe", approx(1, abs=0.03))


def test_keyframes_are_honest_in_the_first_steps_from_a_vague_start():
    vague = hushlink.constant_velocity().replace(P0=np.diag([1e6, 100, 1e6, 100]))
    (result,) = study(model=vague, alpha=50, estimator="keyframe", runs=3000, steps=8)
    assert result.anees == approx(1, abs=0.05)


def test_three_sensors_beat_one_and_their_fusion_is_not_overconfident():
    both = {"alpha": 10, "beta": 2, "estimator": ["sebkf", "keyframe"], "runs": 100, "steps": 200}
    (_, alone), (sebkf, keyframes) = study(**both), study(sensors=3, **both)
    assert 2.95 < sebkf.mse < 3.25 and 0.95 < sebkf.anees < 1.05
    assert keyframes.mse < 0.7 * alone.mse and keyframes.anees < 1


def test_intervals_are_students_however_the_runs_are_split():
    values = np.random.default_rng(1).exponential(size=(1, 9))
    ones = np.ones_like(values)
    tally = Tally.of(values[:, :4], ones[:, :4], 0) + Tally.of(values[:, 4:], ones[:, 4:], 0)
    low, high = stats.ttest_1samp(values[0], 0).confidence_interval()
    assert tally.figure(0) == approx(((low + high) / 2, (high - low) / 2))


def test_the_seed_alone_decides_the_numbers():
    asked = {"beta": 3, "estimator": ["sebkf", "keyframe"], "runs": 1100, "steps": 10}
    here = study(workers=1, **asked)
    with ThreadPoolExecutor(3) as threads:
        assert study(executor=threads, **asked) == here
    assert study(workers=2, **asked) == here
    assert study(seed=1, **asked)[0].mse != here[0].mse


@pytest.mark.slow
def test_workers_take_a_local_class_and_a_lambda():
    class Local(Deaf):
        name = "local"

    shape = Shape("tent", lambda u: np.maximum(1 - np.abs(u).max(axis=-1), 0))
    asked = {"shape": shape, "estimator": [Local, "sampling"], "runs": 6, "steps": 10}
    there, here = study(workers=2, **asked), study(workers=1, **asked)
    assert [(r.estimator, r.mse) for r in there] == [
        ("local", here[0].mse),
        ("sampling", here[1].mse),
    ]


def test_memory_grows_with_neither_runs_nor_steps():
    def peak(runs, steps):
        tracemalloc.start()
        study(estimator="sebkf", runs=runs, steps=steps, workers=1)
        top = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return top

    peak(2, 100)  # imports and caches
    assert max(peak(5000, 10), peak(500, 100)) < 1.3 * peak(500, 10)


def test_a_singular_q_works_with_every_estimator():
    model = Model.of(A=[[1, 1], [0, 1]], Q=[[0.25, 0.5], [0.5, 1]], H=[[1, 0]], R=[[1]])
    names = ["sebkf", "keyframe", "sampling"]
    results = study(model=model, beta=2, estimator=names, runs=20, steps=60, particles=300)
    assert [r.anees for r in results] == approx([1, 1, 1], abs=0.15)


def test_keyframes_fuse_where_a_state_has_no_uncertainty():
    model = Model.of(A=np.diag([0, 0.9]), Q=np.diag([0, 1]), H=np.eye(2), R=np.eye(2))
    fused, kf = study(model=model, alpha=1, estimator=["keyframe", "kf"], sensors=2, steps=20)
    assert kf.mse < fused.mse < 2 * kf.mse


def test_a_tiny_z_sends_everything_and_has_no_silent_error():
    ours, kf = study(alpha=1e-12, estimator=["sampling", "kf"], runs=3, steps=20)
    assert (ours.event_rate, ours.mse) == (1, approx(kf.mse))
    assert math.isnan(ours.silent_zz)


def test_a_badly_wrong_model_finishes_and_reports_its_fallbacks():
    wild = WALK.replace(Q=[[1e8]])
    asked = {"predictor": "sod", "estimator": "sampling", "runs": 2, "steps": 30}
    assert study(model=wild, truth=WALK, **asked)[0].fallbacks > 20
    assert study(model=WALK, **asked)[0].fallbacks == 0


class Careless(hushlink.Estimator):
    def step(self, evidence):
        return self.belief.mean


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"alpha": [1, -1]}, "`alpha`"),
        ({"beta": 1}, "`beta` must be at least 2"),
        ({"alpha": 1, "tolerance": 1}, "keep one of them"),
        ({"runs": 0}, "`runs` is 0"),
        ({"steps": 0}, "`steps`"),
        ({"steps": 5, "warm_up": 5}, "`warm_up` is 5: give a whole number from 0 to 4"),
        ({"sensors": 101}, "from 1 to 100"),
        ({"particles": 3}, "`particles` is 3"),
        ({"estimator": "best"}, "no estimator 'best'"),
        ({"estimator": "keyframe", "predictor": "sod"}, 'use predictor="sodp"'),
        ({"estimator": Careless, "runs": 1}, "Careless.step must return a Gaussian"),
        ({"truth": WALK}, "4 states"),
        ({"model": WALK.replace(A=[[3]]), "runs": 2}, "lower `steps`"),
    ],
)
def test_a_mistake_is_named(asked, message):
    with pytest.raises(InputError, match=message):
        study(**asked)


@pytest.mark.slow
def test_the_example_in_the_docs_runs_as_a_script(tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "paper.md").read_text(encoding="utf-8")
    script = tmp_path / "example.py"
    script.write_text(page.split("```python\n")[1].split("```")[0])
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    (own, _, cautious), (name, _, honest) = map(str.split, done.stdout.splitlines())
    assert (own, name) == ("Cautious", "keyframe")
    assert float(cautious) < float(honest) == approx(1, abs=0.1)
