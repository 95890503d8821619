"""Numbers as people read them, short enough for a column."""

import math

_LADDER = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def count(number: int) -> str:
    if number < 1_000_000:
        return f"{number:,}"
    return f"{number / 1e6:.1f}M" if number < 1e9 else f"{number / 1e9:.1f}G"


def counted(number: int, noun: str) -> str:
    return f"{count(number)} {noun}{'' if number == 1 else 's'}"


def size(number: float) -> str:
    """Of bytes."""
    if number < 1000:
        return f"{number:.0f} B"
    for unit in ("kB", "MB", "GB", "TB"):  # noqa: B007
        number /= 1000
        if number < 999.5:
            break
    return f"{number:.1f} {unit}" if number < 99.95 else f"{number:.0f} {unit}"


def duration(seconds: float) -> str:
    for unit, length in (("d", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.1f} s" if seconds < 9.95 else f"{seconds:.0f} s"


def number(value: float, beside: float | None = None) -> str:
    """To the second digit of `beside`, its uncertainty or the span of its axis; or of itself."""
    scale = abs(value) if beside is None else beside
    if not 1e-6 <= scale < 1e9 or abs(value) >= 1e12:
        return f"{value:.3g}"
    return f"{value:z.{max(0, 1 - math.floor(math.log10(scale)))}f}"


def round_up(value: float) -> float:
    """The next of 1, 1.2, 1.5, 2, ..., 8, 10, 12, ...: scales that change in steps hold still."""
    decade = 10.0 ** math.floor(math.log10(value))
    return decade * next((m for m in _LADDER if m * decade >= value), 10)
