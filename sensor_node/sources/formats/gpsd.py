"""gpsd's JSON, as `gpspipe -w` prints it: one row for each fix of each receiver."""

from collections.abc import Iterable, Iterator, Sequence

from sensor_node.sources.formats.jsonl import GPSD_STATUS, parse_object
from sensor_node.sources.options import ARRIVAL, NONE
from sensor_node.sources.scan import Line, Rows, Scan
from sensor_node.sources.tables.columns import has_column
from sensor_node.sources.tables.fixes import NO_FIX
from sensor_node.sources.tables.keyed import Fields, keyed_rows
from sensor_node.sources.tables.numbers import parse_number

_WITH_FIX = (2, 3)  # of `mode`: 2D and 3D
_NOT_MEASURED = (5, 7, 8)  # of `status`: dead reckoning, a position set by hand, simulated
_TRUE_WITHOUT_FIX = ("class", "device", "mode", "status", "time")


def are_reports(texts: Sequence[str], scan: Scan) -> bool:
    """Whether these objects are gpsd's, and tell of its receivers, not of ships that it hears."""
    classes = {(parse_object(text) or {}).get("class") for text in texts}
    by_device = all(name.lower() == "device" for name in scan.options.id_columns)
    return "TPV" in classes and "AIS" not in classes and by_device


def gpsd_rows(lines: Iterable[Line], scan: Scan) -> Rows:
    receivers = _Receivers(scan)
    reports: Iterable[Fields] = receivers.reports(lines)
    if not scan.live:
        reports = list(reports)
        if not scan.options.id_column and len(set(receivers.ids.values())) > 1:
            scan.settle(id_column="device")
    if scan.options.id_column:
        yield from keyed_rows(reports, scan)
    else:
        scan.settle(id_column=NONE)
        for line, row in keyed_rows(reports, scan):
            yield line, row._replace(id=receivers.ids.pop(line))
        scan.settle(id_column=None)  # a later stream may have a second receiver
    if not receivers.begun:
        raise scan.error("gpsd reported no fix with a position and a time; check the receiver")


class _Receivers:
    """The first receiver with a fix needs no id. Any beside it go by their devices' paths."""

    def __init__(self, scan: Scan) -> None:
        self._scan = scan
        self._timed = (scan.options.time_column or "").lower() not in (NONE, ARRIVAL)
        self._wanted = scan.options.columns
        self._id_of: dict[str, str | None] = {}  # by device, from its first fix on
        self._last_fix: dict[str, str] = {}  # by device
        self.ids: dict[int, str | None] = {}  # by line, of reports that are not yet rows
        self.begun = False

    def reports(self, lines: Iterable[Line]) -> Iterator[Fields]:
        for line, text in lines:
            fields = parse_object(text) or {}
            if fields.get("class") == "TPV":
                if report := self._judged(line, fields):
                    if self._scan.live:
                        self.ids.clear()
                    self.ids[line] = self._id_of[fields.get("device", "")]
                    yield line, report
            elif "class" in fields or GPSD_STATUS.match(text):
                self._scan.skip("gpsd status line", line, routine=True)
                if fields.get("class") == "DEVICE" and fields.get("activated") == "0":
                    # Plugged in again, a receiver often has another path.
                    self._id_of.pop(fields.get("path", ""), None)
            else:
                self._scan.skip("unreadable line", line)

    def _judged(self, line: int, fields: dict[str, str]) -> dict[str, str] | None:
        scan, device, time = self._scan, fields.get("device", ""), fields.get("time", "")
        fixed = _has_fix(fields)
        usable = bool(time) or not self._timed
        if device not in self._id_of:
            if not (fixed and usable):
                # Until its first fix, a receiver's time may be its firmware's birthday.
                scan.skip("before the first fix", line, routine=True)
                if scan.live:
                    scan.warn("waiting for gpsd to report a position and a time")
                return None
            self._id_of[device] = (device or None) if None in self._id_of.values() else None
            self.begun = True
        if not usable:
            scan.skip("unreadable time" if fixed else "no fix and no time", line)
            return None
        # A clock that was set aside may stand still, and then the position tells fixes apart.
        fix = time if self._timed else f"{time} {fields.get('lat')} {fields.get('lon')}"
        if time and fix == self._last_fix.get(device):
            scan.skip("another sentence of the same fix", line, routine=True)
            return None
        if not fixed:
            kept = {key: fields[key] for key in _TRUE_WITHOUT_FIX if key in fields}
            return kept | {"lat": NO_FIX, "lon": NO_FIX}
        if all(has_column(name, list(fields)) for name in self._wanted):
            self._last_fix[device] = fix
        return fields


def _has_fix(fields: dict[str, str]) -> bool:
    mode, status = parse_number(fields.get("mode", "2")), parse_number(fields.get("status", ""))
    measured = mode in _WITH_FIX and status not in _NOT_MEASURED
    return measured and bool(fields.get("lat") and fields.get("lon"))
