"""Prints the tables of docs/polylines.md, from the folder that holds the public recordings.

Example: python -m scripts.polyline_table ~/recordings --table packets
The table of whole logs needs requirements-benchmark.txt, for SZ3.
"""

import argparse
import logging
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from statistics import geometric_mean

from scipy.special import chdtri

import hushlink
from hushlink.config import Config
from hushlink.harness.errors import reading_errors
from hushlink.harness.measurement import Measurement
from hushlink.sending.plan import Plan
from hushlink.sending.sources import load_log
from hushlink.tuning import polylines
from hushlink.tuning.defaults import widened
from hushlink.tuning.fitting import total_sent, with_dropouts
from hushlink.tuning.links import within_lorawan
from hushlink.tuning.replay import transmitted
from protocol.times import DAY
from protocol.transport.lorawan import ALLOWANCE
from scripts import polyline_baselines as baselines
from scripts.holding_table import SIGNALS, TRACKS
from scripts.recordings_table import RIDE, Case, print_table
from sensor_node.sources import Series

DELAY = 600  # steps

# `triggered.payload_bytes` of `measure` at commit 02f045c, with the settings of `measured` here.
RELEASED_BYTES = {
    "Bicycle, Ardennes": 662,
    "Bicycle, Netherlands": 1357,
    "Bus, Limerick": 1966,
    "Car, Munich": 605,
    "Car, Moscow": 640,
    "Car, u-blox": 347,
    "Car, SPAN": 706,
    "Paraglider": 2350,
    "On foot, Vosges": 711,
    "Run, Noronha": 1486,
    "Office, temperature": 334,
    "Office, humidity": 345,
    "Office, CO₂": 560,
    "Air quality, temperature": 3495,
    "Water temperature": 2383,
    "DHT22, humidity": 837,
    "Machine temperature": 1850,
    "Solar power": 4115,
}
ROOM = {"Temperature": 0.2, "Humidity": 0.5, "CO2": 25}  # the proportions of its tolerances

Columns = dict[str, tuple[float, str]]  # by title, a figure and its format


@cache
def measured(folder: Path, case: Case) -> Measurement:
    source = {"columns": case.column, "missing": case.missing}
    log = load_log(folder / case.file, Config().with_settings(source, "source"))
    holding = {"max_delay": DELAY * log.series[0].period, "max_silence": 0, "polyline": True}
    return hushlink.measure(
        folder / case.file, tolerance=case.tolerance, link="udp", **source, **holding
    )


def in_packets(folder: Path, case: Case) -> Columns:
    measurement = measured(folder, case)
    facts, (plan,), (history,) = (
        measurement.as_dict(),
        measurement.plans,
        measurement.triggered.histories,
    )
    size, usual = facts["triggered"]["payload_bytes"], polylines.with_usual_polylines(plan)
    reads = list(plan.terms.contract.model.reads)
    squares = reading_errors(plan, history) ** 2 / history.cov[plan.steps][:, reads, reads]
    silent = history.status[plan.steps] == "silent"
    return {
        "payload bytes": (size, ",.0f"),
        "of the release's": (size / RELEASED_BYTES[case.label], ".2f"),
        "with the default codes": (payload(usual) / RELEASED_BYTES[case.label], ".2f"),
        "largest error": (facts["max_error"] / case.tolerance, ".3f"),
        "RMS error": (facts["rms_error"] / case.tolerance, ".2f"),
        "within the 95% band": (
            (squares.sum(axis=1) <= chdtri(len(reads), 0.05))[silent].mean(),
            ".1%",
        ),
    }


def payload(plan: Plan) -> int:
    return sum(len(packet.bits) for packet in transmitted(plan))


def whole_log(folder: Path, case: Case) -> Columns:
    """One polyline for the whole log, which gets the best of its codings as the baselines do."""
    (plan,) = measured(folder, case).plans
    contract, width = plan.terms.contract, plan.terms.contract.model.m
    sizes = []
    for coding in polylines.options(width):
        (line,) = contract.with_polyline({tuple(range(width)): coding}).polyline
        sizes.append(
            baselines.coded_bytes(
                polylines.cheapest_polyline(plan, line, plan.steps, plan.readings)
            )
        )
    ours, columns = min(sizes), {}
    for name, baseline in (
        ("Douglas-Peucker", baselines.douglas_peucker),
        ("swinging door", baselines.swinging_door),
        ("SZ3", baselines.sz3),
    ):
        size, error = baseline(plan.steps, plan.readings / case.tolerance)
        columns |= {f"of {name}'s": (ours / size, ".2f"), f"{name}'s largest error": (error, ".2f")}
    return {"bytes": (ours, ",.0f"), **columns}


def print_recordings(folder: Path, figures: Callable[[Path, Case], Columns]) -> None:
    rows = []
    for title, cases in (("GPS tracks", TRACKS), ("slow signals", SIGNALS)):
        each = [figures(folder, case) for case in cases]
        means = {
            key: (geometric_mean(own[key][0] for own in each), form)
            for key, (_, form) in each[0].items()
        }
        for label, own in [
            *zip((case.label for case in cases), each, strict=True),
            (f"**{title}**", means),
        ]:
            rows.append([label, *(format(*figure) for figure in own.values())])
    print_table(["recording", *means], 1, rows)


def airtime_rows(folder: Path) -> Iterator[list[str]]:
    """The finest tolerance within 30 s a day, at SF9 and with a delay of an hour."""
    # A log is taken to go on all day, and the ride lasts 5,159 s.
    for label, file, tolerance, allowance in (
        ("The room", SIGNALS[0].file, ROOM, ALLOWANCE),
        ("The ride, once a day", RIDE.file, 10, ALLOWANCE * DAY / 5159),
        ("The ride, all day long", RIDE.file, 10, ALLOWANCE),
    ):
        keys = {"tolerance": tolerance, "link": "lorawan", "max_delay": 3600}
        config = Config().with_settings(keys, "trigger", "source", "sensor")
        series = load_log(folder / file, config).series
        config = within_lorawan(with_dropouts(series, config), series[0].period, allowance)
        sizes, cells = list(tolerance.values()) if tolerance is ROOM else [tolerance], []
        for polyline in (False, True):
            factor = finest(series, config.overridden(trigger={"polyline": polyline}), allowance)
            cells.append(", ".join(f"{size * factor:.3g}" for size in sizes))
        yield [label, *cells]


def finest(series: list[Series], config: Config, allowance: float) -> float:
    """The least factor on the tolerance, to 3%, that loses no step and keeps the allowance.

    The model and the codes are the default ones, so nothing is fitted to the log.
    """
    low, high = 1 / 64, 64.0
    for _ in range(8):
        factor = (low * high) ** 0.5
        sent = total_sent(series, widened(config, factor))
        met = sent.airtime_per_day <= allowance and not sent.left_out
        low, high = (low, factor) if met else (factor, high)
    return high


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--table", choices=("packets", "logs", "airtime"), action="append", help="Default: all."
    )
    arguments = parser.parse_args()
    folder, tables = arguments.folder, arguments.table or ("packets", "logs", "airtime")
    if absent := [case.file for case in TRACKS + SIGNALS if not (folder / case.file).is_file()]:
        parser.error(f"{folder} lacks {absent[0]}; docs/comparison.md says where each comes from")
    logging.disable()
    if "packets" in tables:
        print_recordings(folder, in_packets)
    if "logs" in tables:
        print_recordings(folder, whole_log)
    if "airtime" in tables:
        print_table(["log", "with events", "with `--polyline`"], 1, airtime_rows(folder))


if __name__ == "__main__":
    main()
