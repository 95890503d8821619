"""Prints the table of docs/your-data.md, from the folder that holds the public recordings.

Example: python scripts/recordings_table.py ~/recordings
"""

import argparse
import logging
from pathlib import Path
from typing import Any, NamedTuple

import hushlink
from hushlink.tuning.tuner import Tuning


class Case(NamedTuple):
    label: str
    file: str
    tolerance: float
    unit: str
    column: str | None = None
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
    "hushlink, held out",
    "on the tuned log",
    "largest error",
    "merged rows beyond tolerance",
    "coverage",
)


def tuning_of(folder: Path, case: Case, **settings: Any) -> Tuning:
    """With no heartbeat. `settings` are further keys of `[trigger]` and `[sensor]`."""
    source = {"columns": case.column, "missing": case.missing}
    return hushlink.tune(
        folder / case.file, tolerance=case.tolerance, max_silence=0, **source, **settings
    )


def outcome(folder: Path, case: Case) -> tuple[dict, dict]:
    """The documents of `tune`, and of `measure` under the tuned config."""
    tuning = tuning_of(folder, case)
    return tuning.as_dict(), hushlink.measure(folder / case.file, tuning.config).as_dict()


def share(counts: dict) -> float:
    """Our messages over the better rival's."""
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    if absent := [case.file for case in CASES if not (folder / case.file).is_file()]:
        parser.error(f"{folder} lacks {absent[0]}; docs/your-data.md says where each comes from")
    logging.disable()
    print(f"| {' | '.join(TITLES)} |\n|---|{'--:|' * (len(TITLES) - 1)}")
    for case in CASES:
        print(f"| {' | '.join(row(case, *outcome(folder, case)))} |", flush=True)


if __name__ == "__main__":
    main()
