"""Tuning for one-way links, judged by the packets that the written config sends."""

import re
import tomllib

import numpy as np
import pytest

import hushlink
from hushlink.config import Config
from hushlink.sending.nodes import plan_one_way
from hushlink.sending.plan import plan_series
from hushlink.sending.sources import load_log
from hushlink.sending.stated import stated_contract
from hushlink.tuning import links, saving
from hushlink.tuning.batches import batched
from hushlink.tuning.fitting import total_sent
from hushlink.tuning.replay import Cost, transmitted
from hushlink.tuning.verdict import held_verdict
from protocol.errors import InputError
from protocol.transport.lorawan import airtime
from tests.commands import run
from tests.hushlink.tuning.logs import series_of, wandering, written
from tests.one_way import Center


def lorawan(trigger=None, **sensor):
    return Config.load(trigger=trigger or {}, sensor={"link": "lorawan", **sensor})


def packets_of(log, config):
    """Refused unless a center that has only the config could read them."""
    (plan,) = plan_one_way(load_log(log, config), config)
    return plan, list(transmitted(plan))


@pytest.fixture
def track(tmp_path):
    east, north = (20 * wandering(300, columns=2, noise=0.02) / 111_000).T
    rows = [f"{1_700_000_000 + i},{52 + north[i]:.7f},{6 + east[i]:.7f}" for i in range(300)]
    (tmp_path / "track.csv").write_text("\n".join(["time,latitude,longitude", *rows]))
    return tmp_path / "track.csv"


# The airtimes of 51 bytes are the usual calculators': 118.0, 390.1 and 2,793.5 ms.
@pytest.mark.parametrize(("factor", "seconds"), [(7, 11.9), (9, 39.1), (12, 279.4)])
def test_the_interval_keeps_a_full_packet_within_the_duty_cycle(factor, seconds):
    config = links.within_lorawan(lorawan({"min_interval": 5}, spreading_factor=factor), 1.0, 30)
    assert (config.trigger.min_interval, config.sensor.max_payload) == (seconds, 51)


def test_a_longer_interval_and_a_heartbeat_of_ones_own_stay():
    given = {"min_interval": 600, "max_silence": 0}
    trigger = links.within_lorawan(lorawan(given), 1.0, 30).trigger
    assert (trigger.min_interval, trigger.max_silence) == (600, 0)


def test_heartbeats_take_a_quarter_of_the_airtime_and_come_no_sooner_than_usual():
    quick, slow = (links.within_lorawan(lorawan(), p, 30).trigger.max_silence for p in (1, 600))
    assert 86_400 / quick * airtime(14, 9) == pytest.approx(7.5, rel=0.01)
    assert slow == 100


@pytest.mark.parametrize(("loss", "repeat"), [(0, 0), (0.01, 0), (0.1, 1), (0.3, 3), (0.99, 16)])
def test_the_loss_chooses_the_repeats_unless_they_are_given(loss, repeat):
    assert links.with_repeats(lorawan(loss=loss)).sensor.repeat == repeat
    assert links.with_repeats(lorawan(loss=loss, repeat=2)).sensor.repeat == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"link": "lorawan", "max_payload": 116}, "holds 115 bytes"),
        ({"link": "lorawan", "spreading_factor": 6}, "spreading_factor"),
        ({"link": "lorawan", "rate": 0.1, "airtime_per_day": 9}, "both set the trigger's size"),
        ({"link": "udp", "airtime_per_day": 9}, "only LoRaWAN counts airtime"),
        ({"loss": 0.1}, "TCP loses nothing"),
    ],
)
def test_settings_that_the_link_cannot_have_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        hushlink.tune(**settings)


def test_no_saving_is_worth_a_part_of_the_history():
    whole, lossy = Cost(100, 5000), Cost(10, 500, left_out=1)
    assert whole.clearly_below(lossy) and not lossy.clearly_below(whole)
    costs = {name: {"airtime": 8.0, "left_out": 0} for name in ("dead_reckoning", "batches")}
    costs |= {"deadband": {"airtime": 1.0, "left_out": 3}, "hushlink": {"airtime": 4.0}}
    assert held_verdict(costs) == "hushlink takes 50% of the airtime of the best, dead reckoning."


def test_a_batch_that_outgrows_the_payload_is_split():
    cells = np.random.default_rng(0).integers(0, 256, 400).cumsum()  # 400 bytes at the least
    cost = batched(plan_series(series_of(2.0 * cells), lorawan({"tolerance": 1})), 400)
    assert 400 / 51 < cost.messages < 13 and cost.wire_bytes <= cost.messages * (51 + 13)


def test_the_airtime_of_a_fleet_is_its_busiest_sensors():
    calm, busy = series_of(np.zeros(50)), series_of(5.0 * (np.arange(50) % 2))
    config = lorawan({"tolerance": 1})
    fleet, alone = total_sent([calm, busy], config), total_sent([busy], config)
    assert fleet.airtime_per_day == alone.airtime_per_day > 86_400 * airtime(1, 9)


def test_a_log_too_short_for_a_days_airtime_is_refused_as_that(tmp_path):
    with pytest.raises(InputError, match="lasts 30 s, which is too short"):
        hushlink.tune(written(tmp_path / "log.csv", level=[1, 2, 3]), link="lorawan")


def test_the_links_keys_in_an_existing_file_follow_the_tuning(tmp_path):
    path = tmp_path / "sensor.toml"
    path.write_text('[sensor]\nname = "mine"\nlink = "udp"\nmax_payload = 200\n')
    saving.save(lorawan(name="other", max_payload=51), path)
    sensor = tomllib.loads(path.read_text())["sensor"]
    assert sensor == {"name": "mine", "link": "lorawan", "max_payload": 51}


@pytest.mark.slow
def test_the_written_config_spends_the_allowance_within_the_rules_and_a_center_reads_it(tmp_path):
    log = written(tmp_path / "log.csv", period=60, pressure=101_325 + wandering(720))
    out = tmp_path / "sensor.toml"
    done = run("tune", log, "--link lorawan --spreading-factor 10 --max-payload 20 --out", out)
    assert "within the allowance of 30 s" in done.stdout, done.stderr
    config = Config.load(out)
    plan, packets = packets_of(log, config)
    seconds = np.array([airtime(len(packet.bits), 10) for packet in packets])
    assert 0.85 * 15 <= seconds.sum() <= 15  # the log lasts half a day
    assert max(len(packet.bits) for packet in packets) <= 20
    waits = 60 * np.diff([packet.step for packet in packets[:-1]])
    assert (waits >= 100 * seconds[:-2]).all()
    rows = Center(stated_contract(config)).take_all(packets).rows
    errors = [rows[step][1][0] - y for step, (y,) in enumerate(plan.readings)]
    assert np.abs(errors).max() <= config.trigger.tolerance[0]


@pytest.mark.slow
def test_the_tolerance_found_for_a_track_leaves_nothing_out_of_small_packets(track):
    settings = {"link": "lorawan", "max_payload": 16, "airtime_per_day": 1e4}
    tuning = hushlink.tune(track, **settings)
    plan, packets = packets_of(track, tuning.config)
    statuses = Center(stated_contract(tuning.config)).take_all(packets).statuses(plan.steps)
    assert "unknown" not in statuses and tuning.facts["left_out"] == 0
    finer = hushlink.tune(track, link="lorawan", max_payload=16, tolerance=1)
    assert finer.facts["left_out"] > 0


@pytest.mark.slow
def test_an_event_that_cannot_fit_is_refused_with_a_tolerance_that_does(track):
    settings = {"link": "lorawan", "max_payload": 11, "spreading_factor": 7}
    with pytest.raises(InputError, match="an event takes") as refusal:
        hushlink.tune(track, tolerance=10, **settings)
    tolerance = float(re.search(r"tolerance=([\d.e+]+)", str(refusal.value))[1])
    _, packets = packets_of(track, hushlink.tune(track, tolerance=tolerance, **settings).config)
    assert max(len(packet.bits) for packet in packets) <= 11


@pytest.mark.slow
def test_airtime_that_the_heartbeat_alone_exceeds_is_refused_with_what_it_needs(tmp_path):
    log = written(tmp_path / "log.csv", period=60, level=wandering(144))
    with pytest.raises(InputError, match=r"30 s of airtime a day are too few: .* at least \d+ s"):
        hushlink.tune(log, link="lorawan", max_silence=1)
