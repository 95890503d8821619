"""Prints the table of docs/holding.md, from the folder that holds the public recordings.

Example: python -m scripts.holding_table ~/recordings
"""

import argparse
import logging
from collections.abc import Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import hushlink
from hushlink.sending.plan import Plan
from hushlink.tuning.replay import transmitted
from protocol.encoding.messages import Packet
from protocol.encoding.packets import PacketWriter, unpack
from scripts.recordings_table import CASES, Case, outcome

LIVE = 5  # tolerances
ANSWERS = 2  # the center's messages among a rival's

# `triggered.wire_bytes` of `measure FILE --tolerance T --max-silence 0` at the released commit.
RELEASED_BYTES = {
    "bike_ardennes_excerpt.gpx": 28_826,
    "bike_netherlands.csv": 54_278,
    "bus_limerick.gpx": 59_275,
    "car_munich.csv": 24_994,
    "car_moscow_excerpt.gpx": 26_569,
    "car_mountain_view_ublox_excerpt.nmea": 15_078,
    "car_mountain_view_truth_span.nmea": 30_227,
    "paraglider_napret.csv": 98_759,
    "foot_vosges.csv": 24_814,
    "run_noronha_irregular.gpx": 20_858,
}
TRACKS = [case for case in CASES if case.file in RELEASED_BYTES]
SIGNALS = [case for case in CASES if case.unit != "m"]
TITLES = (
    "recording",
    "packets, of the better rival's",
    "wire bytes, of the release's",
    "bytes a further event",
    "largest error",
    "largest live error",
    "RMS error with hindsight",
    "the same, tuned and sent without holding",
)


class Figures(NamedTuple):
    """In the order of `TITLES`. Each error is a share: of its tolerance, or of the plain RMS."""

    packets: float
    wire_bytes: float | None
    further_bytes: float
    error: float
    live_error: float
    smoothed_error: float


def figures(folder: Path, case: Case) -> Figures:
    measurement = hushlink.measure(
        folder / case.file,
        columns=case.column,
        missing=case.missing,
        tolerance=case.tolerance,
        live_tolerance=LIVE * case.tolerance,
        max_silence=0,
    )
    facts, released = measurement.as_dict(), RELEASED_BYTES.get(case.file)
    rival = min(facts["deadband_messages"], facts["dead_reckoning_messages"]) - ANSWERS
    return Figures(
        facts["triggered"]["packets"] / rival,
        released and facts["triggered"]["wire_bytes"] / released,
        further_bytes(measurement.plans[0]),
        facts["max_error"] / case.tolerance,
        facts["max_live_error"] / (LIVE * case.tolerance),
        facts["smoothed_rms_error"] / facts["rms_error"],
    )


def smoothed_error_unheld(folder: Path, case: Case) -> float:
    _, facts = outcome(folder, case)
    return facts["smoothed_rms_error"] / facts["rms_error"]


def further_bytes(plan: Plan) -> float:
    """What the packets take beyond their first entries, for each entry beyond those."""
    contract, size, further = plan.terms.contract, 0, 0
    for packet in transmitted(plan):
        if isinstance(packet, Packet):
            previous, (first, *rest) = unpack(contract, packet)
            alone = PacketWriter(contract, previous)
            alone.add(first)
            size += len(packet.bits) - len(alone.bits.to_bytes())
            further += len(rest)
    return size / further


def means(rows: list[Figures]) -> Figures:
    columns = zip(*rows, strict=True)
    return Figures(*(None if None in column else geometric_mean(column) for column in columns))


def line(label: str, row: Sequence[float | None]) -> str:
    return f"| {' | '.join([label, *('' if one is None else f'{one:.2f}' for one in row)])} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    if absent := [case.file for case in TRACKS + SIGNALS if not (folder / case.file).is_file()]:
        parser.error(f"{folder} lacks {absent[0]}; docs/your-data.md says where each comes from")
    logging.disable()
    print(f"| {' | '.join(TITLES)} |\n|---|{'--:|' * (len(TITLES) - 1)}")
    for title, cases in (("GPS tracks", TRACKS), ("slow signals", SIGNALS)):
        rows, unheld = [], []
        for case in cases:
            rows.append(figures(folder, case))
            unheld.append(smoothed_error_unheld(folder, case))
            print(line(case.label, [*rows[-1], unheld[-1]]), flush=True)
        print(line(f"**{title}**", [*means(rows), geometric_mean(unheld)]))


if __name__ == "__main__":
    main()
