"""The colours and marks. Each meaning has a mark or a word too, so nothing rests on colour."""

from rich.style import Style

PLAIN = Style()
STRONG = Style(bold=True)
FAINT = Style(color="color(245)")
FRAME = Style(color="color(240)")
GOOD = Style(color="color(41)", bold=True)
BAD = Style(color="color(203)", bold=True)
WARY = Style(color="color(177)", bold=True)
KEY = Style(color="color(39)", bold=True)
SELECTED = Style(reverse=True, bold=True)
ALARM = Style(color="color(203)", reverse=True, bold=True)

ESTIMATE = Style(color="color(45)", bold=True)
TRUTH = Style(color="color(252)")
EVENT = Style(color="color(220)", bold=True)
LIMIT = Style(color="color(213)")
TOLERANCE = Style(color="color(208)")
BAND, FAULT_BAND = "color(24)", "color(88)"
BAND_INK = Style(color=BAND)
SHADES = (PLAIN, Style(color="cyan"), Style(color="red"))  # of band marks: none, sound, fault

EVENT_MARK, HEAD_MARK, SILENT_MARK, UNKNOWN_MARK, REVISED_MARK = "●", "◆", "·", "?", "~"
BAND_MARK, FAULT_BAND_MARK = "░", "▒"

STATUS = {
    "live": GOOD,
    "replaying": WARY,
    "paused": BAD,
    "unknown": BAD,
    "ended": FAINT,
}
NEWS = {"joined": GOOD, "back": GOOD, "replayed": WARY, "ended": FAINT}  # all other news is bad
