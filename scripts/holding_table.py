"""Prints the table of docs/holding.md, from the folder that holds the public recordings.

Example: python -m scripts.holding_table ~/recordings
"""

import argparse
import logging
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import hushlink
from hushlink.harness.measurement import Measurement
from hushlink.sending.plan import Plan
from hushlink.tuning.replay import transmitted
from protocol.encoding.messages import Packet
from protocol.encoding.packets import PacketWriter, unpack
from scripts.recordings_table import CASES, Case, outcome

LIVE = 5  # tolerances
ANSWERS = 2  # the center's messages among a baseline's

TRACKS = [case for case in CASES if case.unit == "m" and "vessels" not in case.label]
SIGNALS = [case for case in CASES if case.unit != "m"]
TITLES = (
    "recording",
    "packets, of the better baseline's",
    "bytes a further event",
    "largest error",
    "largest live error",
    "RMS error with hindsight",
    "the same, tuned and sent without holding",
)


class Figures(NamedTuple):
    """In the order of `TITLES`. Each error is a share: of its tolerance, or of the plain RMS."""

    packets: float
    further_bytes: float
    error: float
    live_error: float
    smoothed_error: float


@cache
def batched(folder: Path, case: Case) -> Measurement:
    return hushlink.measure(
        folder / case.file,
        columns=case.column,
        missing=case.missing,
        tolerance=case.tolerance,
        live_tolerance=LIVE * case.tolerance,
        max_silence=0,
    )


def figures(folder: Path, case: Case) -> Figures:
    measurement = batched(folder, case)
    facts = measurement.facts
    rival = min(facts["deadband_messages"], facts["dead_reckoning_messages"]) - ANSWERS
    return Figures(
        facts["triggered"]["packets"] / rival,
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
    return Figures(*map(geometric_mean, zip(*rows, strict=True)))


def line(label: str, row: Sequence[float]) -> str:
    return f"| {' | '.join([label, *(f'{one:.2f}' for one in row)])} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    if absent := [case.file for case in TRACKS + SIGNALS if not (folder / case.file).is_file()]:
        parser.error(f"{folder} lacks {absent[0]}; docs/comparison.md says where each comes from")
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
