"""The whole picture, and what keys do to it. No I/O."""

from collections.abc import Callable
from typing import NamedTuple

from hushlink.dashboard import sensor_panel, theme
from hushlink.dashboard.boxes import Line, box, fitted, length, put, side_by_side
from hushlink.dashboard.overview import SensorView, Totals, TrackId
from hushlink.dashboard.track_panel import track_panel
from hushlink.dashboard.watch import Watch

SMALLEST = 50, 16
WIDE = 130  # columns from which the link events stand beside the sensors

HELP = """\
A sensor sends a reading only when the prediction is a tolerance off.
So silence is information, and the band stays tight while nothing is sent.
A fault is never taken for silence: the status is unknown, and the band grows.

measured  the sensor sent this step: an event
assumed   nothing has come and nothing is overdue: the prediction holds
silent    a later message has proved that; if that came late, replayed
unknown   no reading, or the sensor is overdue: the estimate is only a guess

← → Tab   select a track          /    find a track or a sensor by name
v         map, or the next state  w    go to the worst sensor's track
p Space   pause the picture       q    quit

heard     time since the sensor's last message
loss      the share of packets lost; the error may then pass the tolerance
rate      messages per reading
bytes     on the wire, derived: one packet and its acknowledgement a message
saved     against sending every reading
error     the RMS of the plotted error, against the simulated truth
ANEES     1 if the band is honest; more is overconfident, less is cautious"""


class Action(NamedTuple):
    """One more key, which acts on the selected track."""

    key: str
    hint: Callable[[str], str]
    act: Callable[[str], None]


class Screen:
    def __init__(self, watch: Watch, action: Action | None = None, *, tinted: bool) -> None:
        self.quit = False
        self._watch, self._action, self._tinted = watch, action, tinted
        self._view = 0
        self._paused = self._helping = False
        self._search: str | None = None
        self._not_found = ""
        self._still: tuple[tuple[int, int], list[Line]] | None = None
        self._ranked: tuple[Totals, tuple[int, TrackId | None], list[SensorView]] | None = None

    def press(self, key: str) -> None:
        """`key` is a character, or the name of an arrow."""
        watch, self._not_found = self._watch, ""
        if self._search is not None:
            self._type(self._search, key)
        elif key in ("q", "Q"):
            self.quit = True
        elif self._helping or key in ("?", "h"):
            self._helping = not self._helping
        elif key in ("p", " "):
            self._paused, self._still = not self._paused, None
        elif key == "/":
            self._search = ""
        elif key == "v":
            self._view, self._still = self._view + 1, None
        elif key in ("right", "down", "\t", "left", "up"):
            watch.select_next(-1 if key in ("left", "up") else 1)
            self._view, self._still = 0, None
        elif key == "w" and watch.summary.sensors:
            self._go_to(min(watch.summary.sensors, key=sensor_panel.badness).track)
        elif self._action and key == self._action.key and watch.selected:
            self._action.act(watch.selected.name)

    def frame(self, width: int, height: int, now: float) -> list[Line]:
        """Exactly `height` lines of `width` cells."""
        if width < SMALLEST[0] or height < SMALLEST[1]:
            lines = sensor_panel.totals(self._watch.summary, width)
            lines.append([put(" the plots need {} x {}; q quits".format(*SMALLEST))])
            return [fitted(line, width) for line in (lines + [[]] * height)[:height]]
        if self._helping:
            text = [[put(line)] for line in HELP.splitlines()]
            body = box(text, width, height - 1, [put("help", theme.STRONG)])
        elif self._still is not None and self._still[0] == (width, height):
            body = self._still[1]
        else:
            body = self._body(width, height - 1, now)
            self._still = ((width, height), body) if self._paused else None
        return [fitted(line, width) for line in [*body, self._footer(width)]]

    def _body(self, width: int, height: int, now: float) -> list[Line]:
        watch, wide = self._watch, width >= WIDE
        rows = min(max(len(watch.summary.sensors), 5 if wide else 1), max(2, (height - 11) // 3))
        sensors = self._worst(rows)
        if wide:
            left = max(84, width * 11 // 20)
            events = sensor_panel.link_events(watch, rows)
            below = side_by_side(
                sensor_panel.sensor_table(watch, sensors, now, left, rows + 2),
                box(events, width - left, rows + 2, [put("link events", theme.FAINT)]),
            )
        else:
            count = max(1, height // 11)
            below = sensor_panel.sensor_table(watch, sensors, now, width, rows + 2)
            below += (sensor_panel.link_events(watch, count) + [[]] * count)[:count]
        above = sensor_panel.totals(watch.summary, width)
        room = height - len(above) - len(below)
        return above + track_panel(watch, self._view, width, room, tinted=self._tinted) + below

    def _worst(self, count: int) -> list[SensorView]:
        """Ranked once for each summary, as there may be thousands."""
        summary, terms = self._watch.summary, (count, self._watch.selected)
        if self._ranked is None or self._ranked[0] is not summary or self._ranked[1] != terms:
            self._ranked = summary, terms, sensor_panel.worst(summary.sensors, *terms)
        return self._ranked[2]

    def _footer(self, width: int) -> Line:
        if self._search is not None:
            return [
                put(" find: ", theme.KEY),
                put(f"{self._search}▏"),
                put("  Enter or Esc", theme.FAINT),
            ]
        if self._not_found:
            return [put(f" no track or sensor is named like {self._not_found}", theme.BAD)]
        if self._helping:
            return [put(" any key goes back", theme.FAINT)]
        line = [put(" PAUSED ", theme.SELECTED)] if self._paused else []
        if self._action and self._watch.selected:
            hint = self._action.hint(self._watch.selected.name)
            line += [put(f" {self._action.key} ", theme.KEY), put(f"{hint} ", theme.EVENT)]
        hints = {"q": "quit", "?": "help", "←→": "track", "p": "pause", "v": "view", "/": "find"}
        for key, word in hints.items():
            more = [put(f" {key} ", theme.KEY), put(f"{word} ", theme.FAINT)]
            line += more if length(line + more) <= width else []
        return line

    def _type(self, search: str, key: str) -> None:
        if key in ("\x7f", "\b"):
            self._search = search[:-1]
        elif len(key) == 1 and key.isprintable():
            self._search = search + key
        elif key in ("\r", "\n", "\x1b"):
            self._search = None
            if key != "\x1b" and search:
                self._find(search)

    def _find(self, search: str) -> None:
        """The shortest name that holds the text, so that `car` finds car before car2."""
        matches = [
            (len(name), sensor.track)
            for sensor in self._watch.summary.sensors
            for name in (sensor.row.track, sensor.row.name)
            if search.casefold() in name.casefold()
        ]
        if matches:
            self._go_to(min(matches)[1])
        else:
            self._not_found = search

    def _go_to(self, track: TrackId) -> None:
        self._watch.select(track)
        self._view, self._still = 0, None
