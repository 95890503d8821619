"""Recognises a log whose readings are meant to last until the next, and suggests `--stands-for`."""

import math
from collections.abc import Sequence

import numpy as np

from protocol.values import Array
from sensor_node.sources.described import POSITION, meant
from sensor_node.sources.scan import Scan, quote
from sensor_node.sources.steps.series import Series
from sensor_node.sources.tables.advice import flag, keeping

_MARGIN = 1.1  # by which the suggested time exceeds the longest ordinary gap
_SLOW = 3  # how many times rarer than the rows a slow column's readings are


def advise_on_pace(series: Sequence[Series], scan: Scan) -> None:
    if scan.options.stands_for:
        return
    alike = [one for one in series if one.names == series[0].names]
    slow = _slow_columns(alike, scan)
    if slow:
        flags = [] if scan.user_chose_columns else keeping(list(_columns(alike[0])), list(slow))
        flags += [flag("stands-for", f"{name}={seconds:.10g}") for name, seconds in slow.items()]
        scan.advise(
            f"{quote(*slow)} {'is' if len(slow) == 1 else 'are'} reported less often than other "
            f"columns, and unread in between; if a reading stays valid, give {' '.join(flags)}"
        )
    elif not scan.has_standing and (pattern := _pattern(series)):
        gaps = np.concatenate([np.diff(one.steps) * one.period for one in series])
        empty = 1 - sum(one.rows for one in series) / sum(one.length for one in series)
        scan.advise(
            f"the source {pattern}, so {empty:.0%} of its steps are unknown; if a reading stays "
            f"valid until the next, give --stands-for {_covering(gaps):.10g}"
        )


def _columns(series: Series) -> dict[str, int]:
    """Each column's name, with its place in a reading."""
    names = series.names if series.frame is None else (POSITION, POSITION, *series.names[2:])
    return {name: place for place, name in enumerate(names)}


def _slow_columns(series: Sequence[Series], scan: Scan) -> dict[str, float]:
    """The seconds for which each would have to stand."""
    usual, gaps = {}, {}
    for name, place in _columns(series[0]).items():
        read = (one.steps[~np.isnan(one.readings[:, place])] * one.period for one in series)
        gaps[name] = np.concatenate([np.diff(times) for times in read])
        if len(gaps[name]):
            usual[name] = float(np.median(gaps[name]))
    given = meant(scan.described.stands_for, list(usual))
    return {
        name: _covering(gaps[name])
        for place, name in enumerate(usual)
        if place not in given and usual[name] >= _SLOW * min(usual.values())
    }


def _pattern(series: Sequence[Series]) -> str | None:
    """How the source reports, if it leaves most steps empty on purpose. Outages do not count."""
    gaps = np.concatenate([np.diff(one.steps) for one in series])
    long = gaps[gaps > 1]
    if len(long) < 5 or gaps.mean() < 1.5:
        return None
    steady = np.mean(abs(long - np.median(long)) <= 0.1 * np.median(long)) >= 0.8
    if steady and np.median(long) > 2:
        return "reports at two intervals" if len(long) < 0.9 * len(gaps) else "has bursts of rows"
    if len(long) < 0.1 * len(gaps):
        return None
    changes = np.concatenate(
        [(abs(np.diff(one.readings, axis=0)) > 0).any(axis=1) for one in series]
    )
    on_change = series[0].frame is None and changes.mean() >= 0.9
    return "seems to report on change" if on_change else "keeps no regular pace"


def _covering(gaps: Array) -> float:
    """A round number of seconds above all gaps but the few far longer ones, which are outages."""
    ordinary = gaps[gaps <= 3 * np.quantile(gaps, 0.98, method="higher")]
    seconds = _MARGIN * float(ordinary.max())
    unit = 10.0 ** (math.floor(math.log10(seconds)) - 1)
    return math.ceil(seconds / unit - 1e-9) * unit
