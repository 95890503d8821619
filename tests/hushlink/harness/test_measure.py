import csv
import math

import numpy as np
import pytest

import hushlink
from tests import bench
from tests.commands import free_address, run, run_json
from tests.relay import Relay

FLAGS = "--alpha 20 --beta 5 --steps 3000 --seed 3"


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 6))]
)
def test_the_papers_model_sends_a_tenth_and_stays_honest(seed):
    facts = run_json("measure --alpha 20 --beta inf --steps 20000 --seed", seed)
    assert 0.10 <= facts["event_rate"] <= 0.12
    assert facts["triggered"]["wire_bytes"] <= 0.15 * facts["every_reading"]["wire_bytes"]
    assert 0.95 <= facts["anees"] <= 1.05
    assert facts["max_silent_error"] <= math.sqrt(20)
    assert facts["every_reading"]["messages"] == 20_000 + 4  # a hello, a last word, two answers


@pytest.mark.parametrize("estimator", ["sebkf", "sampling", "keyframe"])
@pytest.mark.slow
def test_the_networked_run_gives_the_estimates_of_the_in_process_one(estimator):
    config = hushlink.Config.load(trigger={"beta": 3.0}, center={"estimator": estimator})
    (networked,) = hushlink.measure(config=config, steps=300).triggered.histories
    expected = bench.run(bench.contract(beta=3.0), bench.target(300)[1], estimator)
    assert networked.estimator == estimator and list(networked.status) == list(expected.status)
    np.testing.assert_allclose(networked.mean, expected.mean, atol=1e-9)
    np.testing.assert_allclose(networked.cov, expected.cov, atol=1e-9)


@pytest.mark.slow
def test_started_by_hand_in_either_order_they_send_what_measure_counted(start):
    address = free_address()
    early = start("sensor --speed 0 --json --name sensor --connect", address, FLAGS)
    counted = run_json("measure", FLAGS)["triggered"]
    early.says("no center answers")
    start("center --publish :0 --bind", address).addresses()
    with Relay(address) as relay:
        sent_first = early.result()
        sent_second = run_json("sensor --speed 0 --connect", relay.address, FLAGS)
    for sent in (sent_first, sent_second):
        assert sent["messages"] == counted["messages"]
        assert sent["payload_bytes"] == pytest.approx(counted["payload_bytes"], abs=8)
    # ZMTP 3.1: each end greets in 64 bytes and says READY in 43; a short frame has a 2-byte head.
    framing = 2 * (64 + 43) + 2 * counted["messages"]
    assert counted["payload_bytes"] == pytest.approx(len(relay.forwarded) - framing, rel=0.03)


def test_the_table_shows_the_savings_and_out_holds_every_step(tmp_path):
    done = run("measure --steps 200 --verbose --out", tmp_path / "e.csv")
    assert all(word in done.stdout for word in ("messages", "wire bytes", "%", "ANEES"))
    rows = list(csv.DictReader((tmp_path / "e.csv").read_text().splitlines()))
    assert [int(row["step"]) for row in rows] == list(range(200))
    assert {"track", "time", "status", "x", "vx_std"} <= rows[0].keys()
