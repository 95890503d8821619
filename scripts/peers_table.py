"""Prints the README's table: hushlink beside what people deploy. docs/comparison.md has the method.

Example: python -m scripts.peers_table ~/recordings
"""

import argparse
import csv
import json
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import hushlink
from protocol.transport import lorawan
from protocol.transport.costs import HEADERS
from scripts.peers import http_bytes, mqtt_bytes
from scripts.recordings_table import RIDE, ROOM, Case, price, print_table

TITLES = ("sender", "delay", "ride", "room")
SPREADING_FACTOR = 7
EARTH_RADIUS = 6_371_000.0
MAX_DELAY = {RIDE: 60, ROOM: 3600}  # seconds, in the batched rows
BATCHED = "1 min, 1 h"

Values = tuple[float, ...]
Message = tuple[str, str]  # a topic and a payload


class Log(NamedTuple):
    """Rounded as a device would send it: a position to about a metre, the rest to two decimals."""

    name: str
    columns: tuple[str, ...]
    times: list[int]
    rows: list[Values]


def read(folder: Path, case: Case) -> Log:
    columns, decimals = (("latitude", "longitude"), 5) if case is RIDE else (ROOM.column, 2)
    with (folder / case.file).open(newline="") as file:
        records = list(csv.DictReader(file))
    stamps = (next(iter(record.values())) for record in records)
    return Log(
        case.label.lower(),
        ("lat", "lon") if case is RIDE else tuple(column.lower() for column in columns),
        [int(datetime.fromisoformat(stamp).replace(tzinfo=UTC).timestamp()) for stamp in stamps],
        [tuple(round(float(record[column]), decimals) for column in columns) for record in records],
    )


def metres(one: Values, other: Values) -> float:
    north, east = (math.radians(a - b) for a, b in zip(one, other, strict=True))
    return EARTH_RADIUS * math.hypot(north, east * math.cos(math.radians(one[0])))


def deadband(
    rows: Sequence[Values], tolerance: float, distance: Callable[[Values, Values], float]
) -> list[int]:
    """The rows that lie further than the tolerance from the last one sent, and the first."""
    sent = [0]
    for index, row in enumerate(rows):
        if distance(row, rows[sent[-1]]) > tolerance + 1e-9:  # an exact tie stays silent
            sent.append(index)
    return sent


def as_json(log: Log) -> list[list[Message]]:
    """Each inner list is published at one moment."""
    documents = (
        {"time": time, **dict(zip(log.columns, row, strict=True))}
        for time, row in zip(log.times, log.rows, strict=True)
    )
    return [[(f"sensors/{log.name}", json.dumps(one, separators=(",", ":")))] for one in documents]


def as_esphome(log: Log, case: Case) -> list[list[Message]]:
    """Each column has a deadband and a topic of its own. A position counts as one column."""
    if case is RIDE:
        parts = [("position", log.rows, RIDE.tolerance, metres)]
    else:
        values = ([(value,) for value in column] for column in zip(*log.rows, strict=True))
        parts = [
            (*part, math.dist) for part in zip(log.columns, values, case.tolerance, strict=True)
        ]
    moments: dict[int, list[Message]] = {}
    for name, rows, tolerance, distance in parts:
        for index in deadband(rows, tolerance, distance):
            message = f"{log.name}/sensor/{name}/state", ",".join(map(str, rows[index]))
            moments.setdefault(index, []).append(message)
    return [moments[index] for index in sorted(moments)]


def over_mqtt(moments: list[list[Message]]) -> str:
    """The messages of one moment share a packet, which draws one acknowledgement."""
    counted = mqtt_bytes([message for moment in moments for message in moment])
    return price({"wire_bytes": counted + 2 * HEADERS * len(moments)})


def over_http(log: Log) -> str:
    """Three packets a report: the request, the response, and its acknowledgement."""
    paths = [
        f"/?id=123456&timestamp={log.times[index]}&lat={log.rows[index][0]}&lon={log.rows[index][1]}"
        for index in deadband(log.rows, RIDE.tolerance, metres)
    ]
    return price({"wire_bytes": http_bytes(paths) + 3 * HEADERS * len(paths)})


def as_cayenne(log: Log, case: Case) -> str:
    size = lorawan.cayenne_size(len(log.columns), geographic=case is RIDE)
    return price({"airtime": len(log.rows) * lorawan.airtime(size, SPREADING_FACTOR)})


def ours(folder: Path, case: Case, link: str, *, batched: bool) -> str:
    """Cross-validated, with the default heartbeat. Each of the room's columns has its own bound."""
    settings: dict[str, Any] = {"link": link, "tolerance": case.tolerance}
    if case is ROOM:
        settings["tolerance"] = dict(zip(case.column, case.tolerance, strict=True))
    if link == "lorawan":
        settings["spreading_factor"] = SPREADING_FACTOR
    if batched:
        settings["max_delay"] = MAX_DELAY[case]
    counts = hushlink.tune(folder / case.file, **settings).facts["held_out"]
    return price(counts["with_holding"]["hushlink"] if "with_holding" in counts else counts)


def peer_rows(folder: Path) -> Iterator[list[str]]:
    logs = {case: read(folder, case) for case in (RIDE, ROOM)}
    each = [over_mqtt(as_json(log)) for log in logs.values()]
    yield ["Every reading as JSON over MQTT", "none", *each]
    each = [over_mqtt(as_esphome(log, case)) for case, log in logs.items()]
    yield ["A deadband over MQTT, as in ESPHome", "none", *each]
    yield ["An HTTP report every 10 m, as for Traccar", "none", over_http(logs[RIDE]), ""]
    each = [as_cayenne(log, case) for case, log in logs.items()]
    yield ["Every reading as Cayenne LPP on LoRaWAN", "none", *each]


def rows(folder: Path) -> Iterator[list[str]]:
    def own(label: str, delay: str, link: str) -> list[str]:
        costs = [ours(folder, case, link, batched=delay == BATCHED) for case in (RIDE, ROOM)]
        return [f"**{label}**", delay, *costs]

    *over_tcp, cayenne = peer_rows(folder)
    yield from over_tcp
    yield own("hushlink over TCP", "none", "tcp")
    yield own("hushlink over TCP, in batches", BATCHED, "tcp")
    yield cayenne
    yield own("hushlink on LoRaWAN", "12 s, none", "lorawan")  # the duty cycle's wait
    yield own("hushlink on LoRaWAN, in batches", BATCHED, "lorawan")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    if absent := [case.file for case in (RIDE, ROOM) if not (folder / case.file).is_file()]:
        parser.error(f"{folder} lacks {absent[0]}; docs/comparison.md says where each comes from")
    logging.disable()
    print_table(TITLES, 2, rows(folder))


if __name__ == "__main__":
    main()
