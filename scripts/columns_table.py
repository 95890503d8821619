"""Prints the table of docs/columns.md: what whole devices cost as one sensor.

Example: python scripts/columns_table.py ~/recordings ~/devices
A file that is in none of the folders, nor among the tests' own, is left out.
"""

import argparse
import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import hushlink

OWN_FILES = Path(__file__).parents[1] / "tests" / "awkward"


class Device(NamedTuple):
    label: str
    file: str
    flags: tuple[str, ...]  # for each column


FARM = Device(
    "Farm node",
    "farm.csv",
    (
        "--tolerance temp=0.3 --limit temp=2",
        "--tolerance hum=2 --range hum=0:100",
        "--tolerance tank=1",
        "--state pump",
        "--tolerance pulses=10 --counter pulses",
        "--tolerance batt=0.05",
        "--tolerance lux=5 --tolerance lux=10% --range lux=0:",
    ),
)
VAN = Device(
    "Van",
    "van_munich_parked.csv",
    ("--tolerance position=10", "--tolerance speed=5 --range speed=0:", "--state ignition"),
)
OFFICE = Device(
    "Office",
    "office_occupancy_co2.csv",
    (
        "--tolerance Temperature=0.2",
        "--tolerance CO2=25",
        "--tolerance Light=10% --range Light=0:",
        "--state Occupancy",
    ),
)
DEVICES = (FARM, VAN, OFFICE)
TITLES = (
    "device",
    "rows",
    "hushlink, one sensor",
    "deadbands, one sensor",
    "hushlink, a sensor a column",
    "deadbands, a sensor a column",
)


def keywords(flags: Iterable[str]) -> dict[str, Any]:
    """Each flag is a keyword in Python, and takes the same text."""
    words, found = " ".join(flags).split(), dict[str, Any]()
    for flag, value in zip(words[::2], words[1::2], strict=True):
        found.setdefault(flag.removeprefix("--"), []).append(value)
    return found


def costs(log: Path, device: Device) -> list[tuple[int, int]]:
    """The packets and the wire bytes for each of the last four `TITLES`, cross-validated."""
    tunings = [hushlink.tune(log, **keywords(own)) for own in [device.flags, *zip(device.flags)]]
    together, *apart = (tuning.facts["held_out"]["with_holding"] for tuning in tunings)
    return [
        (sum(one[who]["packets"] for one in each), sum(one[who]["wire_bytes"] for one in each))
        for each in ([together], apart)
        for who in ("hushlink", "deadband")
    ]


def found(device: Device, folders: Iterable[Path]) -> Path | None:
    paths = (folder / device.file for folder in (OWN_FILES, *folders))
    return next(filter(Path.exists, paths), None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    folders = parser.parse_args().folders
    logging.disable()
    print("| " + " | ".join(TITLES) + " |\n|---" + "|--:" * (len(TITLES) - 1) + "|")
    for device in DEVICES:
        if log := found(device, folders):
            rows = len(log.read_text().splitlines()) - 1
            cells = (f"{packets:,} ({size / 1000:.1f} kB)" for packets, size in costs(log, device))
            print(f"| {device.label} | {rows:,} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
