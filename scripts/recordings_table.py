"""Prints the tables of docs/comparison.md, from the folder that holds the public recordings.

Example: python scripts/recordings_table.py ~/recordings --table links
"""

import argparse
import itertools
import logging
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import hushlink
from hushlink.tuning.tuner import Tuning


class Case(NamedTuple):
    label: str
    file: str
    tolerance: float | tuple[float, ...]
    unit: str
    column: str | tuple[str, ...] | None = None
    missing: str | None = None


CASES = [
    Case("Bicycle, Ardennes", "bike_ardennes_excerpt.gpx", 10, "m"),
    Case("Bicycle, Netherlands", "bike_netherlands.csv", 10, "m"),
    Case("Bus, Limerick", "bus_limerick.gpx", 10, "m"),
    Case("Car, Munich", "car_munich.csv", 10, "m"),
    Case("Car, Moscow", "car_moscow_excerpt.gpx", 10, "m"),
    Case("Car, u-blox", "car_mountain_view_ublox_excerpt.nmea", 10, "m"),
    Case("Car, SPAN", "car_mountain_view_truth_span.nmea", 10, "m"),
    Case("Paraglider", "paraglider_napret.csv", 20, "m"),
    Case("On foot, Vosges", "foot_vosges.csv", 10, "m"),
    Case("Run, Noronha", "run_noronha_irregular.gpx", 10, "m"),
    Case("91 vessels, Solent", "ais_solent_many_vessels.csv", 10, "m"),
    Case("Office, temperature", "office_occupancy_co2.csv", 0.2, "°C", "Temperature"),
    Case("Office, humidity", "office_occupancy_co2.csv", 0.5, "%", "Humidity"),
    Case("Office, CO₂", "office_occupancy_co2.csv", 25, "ppm", "CO2"),
    Case("Air quality, temperature", "air_quality_uci_semicolon.csv", 2, "°C", "T", "-200"),
    Case("Water temperature", "hobo_water_temperature.csv", 0.2, "°C", "Temp"),
    Case("DHT22, humidity", "three_dht_sensors.csv", 0.5, "%", "DHT22#3 Humidity"),
    Case("Machine temperature", "machine_temperature.csv", 3, ""),
    Case("Solar power", "solar_power.csv", 250, ""),
]
TITLES = (
    "recording",
    "readings",
    "tolerance",
    "deadband",
    "dead reckoning",
    "hushlink, cross-validated",
    "on the tuned log",
    "largest error",
    "merged rows beyond tolerance",
    "coverage",
)

RIDE = Case("Ride", "bike_netherlands.csv", 10, "m")
ROOM = Case(
    "Room", "office_occupancy_co2.csv", (0.2, 0.5, 25), "", ("Temperature", "Humidity", "CO2")
)
LINKS = {
    "TCP": {"link": "tcp"},
    "UDP": {"link": "udp"},
    "LoRaWAN": {"link": "lorawan", "spreading_factor": 7},
}
LIVE = 5  # tolerances, in the batched rows
LINK_TITLES = ("log", "link", "sent", "every reading", "deadband", "dead reckoning", "hushlink")
SENDERS = ("batches", "deadband", "dead_reckoning", "hushlink")


def tuning_of(folder: Path, case: Case, **settings: Any) -> Tuning:
    """With no heartbeat. `settings` are further keys of `[trigger]` and `[sensor]`."""
    source = {"columns": case.column, "missing": case.missing}
    return hushlink.tune(
        folder / case.file, tolerance=case.tolerance, max_silence=0, **source, **settings
    )


@cache
def outcome(folder: Path, case: Case) -> tuple[dict, dict]:
    """The documents of `tune`, and of `measure` under the tuned config."""
    tuning = tuning_of(folder, case)
    return tuning.as_dict(), hushlink.measure(folder / case.file, tuning.config).as_dict()


def share(counts: dict) -> float:
    """Our messages over the better baseline's."""
    return counts["messages"] / min(counts["deadband_messages"], counts["dead_reckoning_messages"])


def row(case: Case, tuned: dict, measured: dict) -> list[str]:
    held_out, readings = tuned["held_out"], measured["steps"] - measured["missing"]
    excerpts = f"{held_out['readings']:,} of " if held_out["readings"] < readings else ""
    merged = f"{measured['merged_beyond_tolerance']:,} of {measured['merged']:,}"
    return [
        case.label,
        f"{excerpts}{readings:,}",
        f"{case.tolerance:g} {case.unit}".strip(),
        f"{held_out['deadband_messages']:,}",
        f"{held_out['dead_reckoning_messages']:,}",
        f"{held_out['messages']:,} ({share(held_out):.0%})",
        f"{share(tuned):.0%}",
        f"{measured['max_error']:.4g}",
        merged if measured["merged"] else "",
        f"{tuned['coverage']:.1%}",
    ]


def link_row(folder: Path, case: Case, link: str, *, held: bool) -> list[str]:
    """A delay of 0 gives all four our short events, and a batch is then a single reading."""
    holding = {"live_tolerance": LIVE * np.array(case.tolerance)} if held else {"max_delay": 0}
    costs = tuning_of(folder, case, **LINKS[link], **holding).facts["held_out"]["with_holding"]
    return [case.label, link, "batched" if held else "at once", *(price(costs[s]) for s in SENDERS)]


def price(cost: dict) -> str:
    """In what the link charges for. A star marks a sender that lost a part of the history."""
    amount = (
        f"{cost['airtime']:,.1f} s" if "airtime" in cost else f"{cost['wire_bytes'] / 1e3:,.1f} kB"
    )
    return f"{amount} \\*" if cost.get("left_out") else amount


def print_table(titles: Sequence[str], labels: int, rows: Iterable[list[str]]) -> None:
    print(f"| {' | '.join(titles)} |\n|{'---|' * labels}{'--:|' * (len(titles) - labels)}")
    for cells in rows:
        print(f"| {' | '.join(cells)} |", flush=True)
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--table", choices=("links", "recordings"), help="Default: both.")
    arguments = parser.parse_args()
    folder, table = arguments.folder, arguments.table
    cases = [RIDE, ROOM] if table == "links" else CASES
    if absent := [case.file for case in cases if not (folder / case.file).is_file()]:
        parser.error(f"{folder} lacks {absent[0]}; docs/comparison.md says where each comes from")
    logging.disable()
    if table != "recordings":
        rows = itertools.product((RIDE, ROOM), (False, True), LINKS)
        print_table(LINK_TITLES, 3, (link_row(folder, c, link, held=h) for c, h, link in rows))
    if table != "links":
        print_table(TITLES, 1, (row(case, *outcome(folder, case)) for case in CASES))


if __name__ == "__main__":
    main()
