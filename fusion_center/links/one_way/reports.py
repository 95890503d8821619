"""What a center tells its operator about each one-way device: drift, delay and contract."""

from collections.abc import Container
from dataclasses import dataclass

from fusion_center.clock.collinear import SHORTEST_LINE
from fusion_center.links.events import LinkEvents
from fusion_center.links.one_way.timeline import PlacedPacket
from fusion_center.tracks.session import Session
from protocol.times import HOUR

VERY_LATE_STEPS, VERY_LATE_SECONDS = 10, 60.0  # a packet is very late beyond both
NOTABLE_DRIFT = 0.001  # at first
NOTABLE_CHANGE = 0.007  # from then on: more than a daily wander


@dataclass(slots=True)
class DeviceReport:
    drift: float | None = None  # the share by which its clock is fast; None until that is known
    late_packets: int = 0
    logged_drift: float | None = None
    off_time: bool = False  # whether its last packet was
    on_old_contract: bool = False


class DeviceReports(dict[str, DeviceReport]):
    """By the device's name. Each fault is logged when it begins, and not for every packet."""

    def __init__(self, news: LinkEvents) -> None:
        super().__init__()
        self._news = news

    def __missing__(self, name: str) -> DeviceReport:
        return self.setdefault(name, DeviceReport())

    def keep_only(self, names: Container[str]) -> None:
        for name in [name for name in self if name not in names]:
            del self[name]

    def note_lateness(self, session: Session, placed: PlacedPacket) -> None:
        report, period = self[session.hello.name], session.hello.contract.period
        off = abs(placed.late) - placed.margin > max(VERY_LATE_STEPS, VERY_LATE_SECONDS / period)
        report.late_packets += off and placed.late > 0
        if off and not report.off_time:
            span = _duration(abs(placed.late) * period)
            if placed.late > 0:
                detail = f"a packet is dated {span} after its steps: it was held up on the way"
            else:
                detail = f"a packet is dated {span} before its steps: an earlier one was held up"
            self._news.tell("late", session, f"{detail}, or a gateway's clock is wrong")
        report.off_time = off

    def note_drift(self, session: Session) -> None:
        report, clock = self[session.hello.name], session.clock
        if clock is None or clock.drift is None:
            return
        report.drift = drift = clock.drift
        limit = NOTABLE_DRIFT if report.logged_drift is None else NOTABLE_CHANGE
        known = clock.support >= SHORTEST_LINE and clock.span >= HOUR
        if known and abs(drift - (report.logged_drift or 0.0)) > limit:
            report.logged_drift = drift
            self._news.tell("drift", session, f"its clock is {describe_drift(drift)}")

    def note_contract(self, session: Session, *, old: bool) -> None:
        report = self[session.hello.name]
        if old and not report.on_old_contract:
            self._news.tell("old contract", session, "it is read under the one that it last used")
        report.on_old_contract = old


def describe_drift(drift: float) -> str:
    return f"{abs(drift):.2%} {'fast' if drift > 0 else 'slow'}"


def _duration(seconds: float) -> str:
    for unit, length in (("days", 24 * HOUR), ("hours", HOUR), ("minutes", 60.0)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s"
