"""What a center says of its sensors when it ends."""

import time
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

from fusion_center.links.one_way.arrival import uses_other_contract
from fusion_center.links.one_way.reports import NOTABLE_DRIFT, DeviceReport, describe_drift
from fusion_center.links.receiver import Receiver
from fusion_center.network.one_way.base import Contracts
from fusion_center.network.topics import SensorRow, sensor_row
from fusion_center.tracks.session import Session
from protocol.errors import PeerError

LISTED = 20  # devices that a line names


class CenterSummary(NamedTuple):
    rows: list[SensorRow]  # each over all of its sensor's sessions
    devices: dict[str, DeviceReport]  # the sensors on one-way links
    dropped: Counter[str]
    took_nothing: bool  # whether packets came, and every one of them was dropped

    @classmethod
    def of(cls, receiver: Receiver, contracts: Contracts | None, *, curve: bool) -> Self:
        roster, one_way, now = receiver.roster, receiver.one_way, time.monotonic()
        rows, devices = [], {}
        for name, (*_, session) in roster.sensors.items():
            rows.append(sensor_row(session, now, curve=curve, totals=roster.totals(name)))
            if session.clock is not None:
                devices[name] = report = one_way.reports[name]
                report.drift = report.drift if session.clock.drift is None else session.clock.drift
                report.on_old_contract = _is_outdated(session, contracts)
        dropped = receiver.news.dropped
        return cls(rows, devices, dropped, bool(dropped) and not one_way.taken)

    def as_json(self) -> dict[str, Any]:
        sensors = [row._asdict() for row in self.rows]
        for sensor in sensors:
            if report := self.devices.get(sensor["name"]):
                sensor["drift"], sensor["late_packets"] = report.drift, report.late_packets
                sensor["old_contract"] = report.on_old_contract
        return {"sensors": sensors, "dropped": dict(self.dropped)}

    @property
    def drops(self) -> str:
        return ", ".join(f"{cause}: {count:,}" for cause, count in self.dropped.most_common())

    def lines(self) -> Iterator[str]:
        readings = sum(row.readings for row in self.rows)
        messages = sum(row.messages for row in self.rows)
        yield (
            f"sensors: {len(self.rows):,}; readings: {readings:,}; messages: {messages:,}; "
            f"dropped: {self.drops or 'none'}"
        )
        devices = sorted(self.devices.items(), key=lambda item: -abs(item[1].drift or 0))
        remarks = {
            "clocks": [
                f"{name} {describe_drift(report.drift)}"
                for name, report in devices
                if report.drift and abs(report.drift) >= NOTABLE_DRIFT / 10
            ],
            "very late packets": [f"{n} {r.late_packets:,}" for n, r in devices if r.late_packets],
            "still on an old contract": sorted(n for n, r in devices if r.on_old_contract),
        }
        for heading, items in remarks.items():
            if items:
                more = f", and {len(items) - LISTED:,} more" if len(items) > LISTED else ""
                yield f"{heading}: {', '.join(items[:LISTED])}{more}"


def _is_outdated(session: Session, contracts: Contracts | None) -> bool:
    try:
        stated = contracts(session.hello.name) if contracts else None
    except PeerError:
        return False
    return stated is not None and uses_other_contract(session, stated.contract)
