"""What the centers have said about their sensors and links. No I/O."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, Field

from fusion_center.network.topics import SensorRow

# Seconds without a report, for each 5,000 sensors, as a large center reports less often.
REPORT_TIMEOUT = 3.5

SensorStatus = Literal["unknown", "replaying", "paused", "live", "ended"]
WORST_FIRST: tuple[SensorStatus, ...] = ("unknown", "paused", "replaying", "live", "ended")
_STATUSES: dict[str, SensorStatus] = {status: status for status in WORST_FIRST}


class TrackId(NamedTuple):
    name: str
    address: str  # two centers may each have a track of one name


class SensorView(NamedTuple):
    row: SensorRow
    track: TrackId
    status: SensorStatus
    heard: float  # on our own clock
    tolerances: Mapping[str, float] = {}  # by state
    loss: float | None = None  # the share of its packets, on a one-way link


class News(NamedTuple):
    time: float
    kind: str
    sensor: str
    detail: str


class Savings(NamedTuple):
    readings: int = 0
    messages: int = 0
    wire_bytes: int = 0
    baseline_bytes: int = 0

    @classmethod
    def of(cls, rows: Iterable[SensorRow]) -> "Savings":
        counts = [(r.readings, r.messages, r.wire_bytes, r.baseline_bytes) for r in rows]
        return cls(*map(sum, zip(*counts, strict=True)))

    @property
    def saved(self) -> float | None:
        """The share of the wire bytes that sending every reading would have cost."""
        return 1 - self.wire_bytes / self.baseline_bytes if self.baseline_bytes else None

    @property
    def event_rate(self) -> float | None:
        return self.messages / self.readings if self.readings else None


class Totals(NamedTuple):
    sensors: list[SensorView]
    tracks: list[TrackId]  # in order
    counts: Counter[SensorStatus]
    savings: Savings


class _Packets(BaseModel):
    received: Annotated[int, Field(ge=1)]
    lost: Annotated[int, Field(ge=0)]


class _Page(BaseModel):
    center: str
    rows: list[SensorRow]
    tolerances: dict[str, dict[str, Annotated[float, Field(gt=0, lt=1e100)]]] = {}
    packets: dict[str, _Packets] = {}


class _Report(BaseModel):
    center: str
    sensors: int
    news: list[tuple[int, Annotated[float, Field(ge=0, le=3e10)], str, str, str]]


@dataclass
class _Center:
    id: str = ""
    expected_by: float = -math.inf
    last_news: int = 0
    sensors: dict[str, SensorView] = field(default_factory=dict)


class Overview:
    """The `take` methods raise `ValueError` for a body that is not what a center sends."""

    def __init__(self, addresses: Iterable[str]) -> None:
        self.news: deque[News] = deque(maxlen=100)
        self.news_count = 0
        self._centers = {address: _Center() for address in addresses}

    def take_sensors(self, address: str, body: dict[str, Any], now: float) -> None:
        page = _Page.model_validate(body)
        sensors = self._center(address, page.center).sensors
        for row in page.rows:
            status = _STATUSES.get(row.state, "unknown")
            track, tolerances = TrackId(row.track, address), page.tolerances.get(row.name, {})
            packets = page.packets.get(row.name)
            loss = packets.lost / (packets.lost + packets.received) if packets else None
            sensors[row.name] = SensorView(row, track, status, now - row.quiet, tolerances, loss)

    def take_report(self, address: str, body: dict[str, Any], now: float) -> None:
        report = _Report.model_validate(body)
        center = self._center(address, report.center)
        center.expected_by = now + REPORT_TIMEOUT * (1 + report.sensors // 5000)
        for number, *news in report.news:
            if number > center.last_news:
                center.last_news = number
                self.news.append(News._make(news))
                self.news_count += 1

    def disconnected(self, address: str) -> None:
        self._centers[address].expected_by = -math.inf

    def ever_reported(self, address: str) -> bool:
        return bool(self._centers[address].id)

    def absent(self, now: float) -> list[str]:
        """The centers that are not reporting."""
        return [address for address, c in self._centers.items() if now > c.expected_by]

    def summary(self, now: float) -> Totals:
        sensors: list[SensorView] = []
        absent = self.absent(now)
        for address, center in self._centers.items():
            views: Iterable[SensorView] = center.sensors.values()
            if address in absent:  # its last report is out of date
                views = (v if v.status == "ended" else v._replace(status="unknown") for v in views)
            sensors += views
        return Totals(
            sensors,
            sorted(dict.fromkeys(sensor.track for sensor in sensors)),
            Counter(sensor.status for sensor in sensors),
            Savings.of(sensor.row for sensor in sensors),
        )

    def _center(self, address: str, center_id: str) -> _Center:
        """A center that was restarted has a new id, and what it said before is forgotten."""
        if self._centers[address].id != center_id:
            self._centers[address] = _Center(center_id)
        return self._centers[address]
