"""Finds the narrowest tolerance that meets a budget: an event rate, bytes, or airtime.

No formula counts packets, so the real transmitter runs at each tolerance that is tried. A size in
the config only gives the proportions between the columns, and any holding stays as it is given.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hushlink.config import PAPER_ALPHA, Config
from hushlink.sending.plan import plan_simulation
from hushlink.tuning.defaults import widened, with_size
from hushlink.tuning.fitting import Fit, fit, total_sent, with_dropouts
from hushlink.tuning.progress import Steps
from hushlink.tuning.replay import Sent, sent
from protocol.errors import InputError
from protocol.times import HOUR
from sensor_node.sources import Series

SIMULATED_STEPS = 10_000
_NARROWEST, _WIDEST = 1e-5, 1e6  # multiples of the size that the search starts from
_CLOSE = 1.02  # the ratio of two tolerances that are as good as one
_WELL_SPENT = 0.95  # of the budget
_MOST = 6  # fits


class Target(NamedTuple):
    """One of the three. The bytes and the airtime are those of one sensor, without its set-up."""

    rate: float | None = None
    bytes_per_hour: float | None = None
    airtime_per_day: float | None = None  # seconds

    def spent(self, sent: Sent) -> float:
        """As a share of the budget. A rate binds the events too, or any holding would meet it."""
        used: float
        if self.rate is not None:
            used, allowed = max(sent.events, sent.messages), self.rate * sent.steps
        elif self.airtime_per_day is not None:
            used, allowed = sent.airtime_per_day, self.airtime_per_day
        else:
            used, allowed = sent.wire_bytes, (self.bytes_per_hour or 0.0) * sent.hours
        possible = allowed > 0 and (self.rate or 0) <= 1 and not sent.left_out
        return used / allowed if possible else math.inf


def fit_within(series: Sequence[Series], config: Config, target: Target, progress: Steps) -> Fit:
    """The best models depend on the tolerance and the tolerance on them, so they take turns."""
    config = with_dropouts(series, with_size(series, config, warn=False))
    if not config.sized:  # all columns are states
        found = fit(series, config, progress)
        if target.spent(found.sent) > 1:
            raise InputError(
                "a budget is met by widening tolerances, and states have none: they alone spend "
                f"{target.spent(found.sent):.0%} of it. Raise the budget, or --max-silence"
            )
        return found
    widest = _widest(config, series[0].names)

    def sent_under(tuned: Config, trial: Config) -> Sent:
        progress.advance()
        return total_sent(series, tuned.replace(trigger=trial.trigger, columns=trial.columns))

    tuned = config  # at first with no models, which plans then make up
    met: dict[float, Fit] = {}
    missed: list[float] = []
    width = 1.0
    for attempt in range(_MOST):
        progress.stage("Finding the tolerance", 10)
        aim = 0.98 ** (len(missed) ** 2)
        width = _narrowest(config, widest, partial(sent_under, tuned), target, aim, start=width)
        best = min(met, default=math.inf)
        if width * _CLOSE > best:
            # The last models promise no gain, but those of a fit that missed are a poor guide.
            below = max((each for each in missed if each < best), default=best)
            if target.spent(met[best].sent) >= _WELL_SPENT or below * _CLOSE**2 > best:
                break
            width = math.sqrt(below * best)
        try:
            found = fit(series, _at(config, width), progress)
        except InputError:  # its events fit no packet
            if met:
                break
            raise
        tuned = found.config
        if target.spent(found.sent) <= 1:
            met[width] = found
            if len(met) > 1 and target.spent(found.sent) >= _WELL_SPENT:
                break
        elif width == widest and attempt:
            break
        else:
            missed.append(width)
    if not met:
        raise _refusal(found.sent, target, config)
    return met[min(met)]


def simulation_within(config: Config, target: Target) -> Config:
    """The config with the narrowest trigger at which its own model, simulated, meets the budget."""
    if not config.trigger.sized:
        config = config.replace(trigger=config.trigger.replace(alpha=PAPER_ALPHA))
    widest = _widest(config, config.simulated()[0].reading_names)
    found = _at(config, _narrowest(config, widest, simulated, target))
    if target.spent(least := simulated(found)) > 1:
        raise _refusal(least, target, config)
    return found


def simulated(config: Config) -> Sent:
    return sent(plan_simulation(config, SIMULATED_STEPS))


def _at(config: Config, width: float) -> Config:
    return widened(config, width, digits=3)


def _widest(config: Config, names: tuple[str, ...]) -> float:
    """The factor that takes the tolerance to the live one, less room for rounding its digits."""
    if config.named:
        room = [
            live / own
            for table in config.columns.values()
            for live, own in (
                (table.live_tolerance, table.tolerance),
                (table.live_relative, table.relative),
            )
            if live and own
        ]
        return 0.99 * min(room) if room else _WIDEST
    live_Z = config.trigger.holding(names, 1.0).live_Z
    if live_Z is None:
        return _WIDEST
    W = config.trigger.trigger(names).whitener
    return 0.99 * math.sqrt(np.linalg.eigvalsh(W.T @ live_Z @ W)[0])


def _narrowest(
    config: Config,
    widest: float,
    run: Callable[[Config], Sent],
    target: Target,
    aim: float = 1.0,
    start: float = 1.0,
) -> float:
    """About the least width that spends no more than `aim`, by bisection; `widest` if none does."""

    def enough(width: float) -> bool:
        try:
            return target.spent(run(_at(config, width))) <= aim
        except InputError:  # such as an event that fits no packet; the final run tells the user
            return False

    # Steps of growing length from `start` bracket the answer.
    low, high = _NARROWEST * min(1.0, widest), widest
    width, step = min(start, widest / _CLOSE), 1.3
    while low < width < high:
        if enough(width):
            high, width = width, width / step
        else:
            low, width = width, width * step
        step *= step
    while high > _CLOSE * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def _refusal(least: Sent, target: Target, config: Config) -> InputError:
    if least.left_out:
        return InputError(
            "at no tolerance do the events and the gaps fit the packets: raise --max-payload or "
            "--live-tolerance, or lower --min-interval"
        )
    if (target.airtime_per_day or 0) > 0 and least.messages <= 2:
        return InputError(
            f"this log lasts {HOUR * least.hours:,.0f} s, which is too short to plan a day's "
            "airtime on: give a longer one, or a --tolerance"
        )
    cures = "--live-tolerance, --max-delay or --max-silence lowers that floor"
    if target.airtime_per_day is not None:
        return InputError(
            f"{target.airtime_per_day:g} s of airtime a day are too few: this needs at least "
            f"{math.ceil(least.airtime_per_day):,} s; a lower --spreading-factor, "
            f"or a larger {cures}"
        )
    rate = math.ceil(1e6 * max(least.events, least.messages) / least.steps) / 1e6
    where, cure = "with this holding", f"; a larger {cures}"
    if not config.trigger.holds and config.sensor.one_way is None:
        where, cure = "here", "; a larger --max-silence lowers that floor"
        cure = "" if config.trigger.max_silence == 0 else cure
    return InputError(
        f"that budget is out of range {where}: choose a rate from {rate:g} to 1, or at least "
        f"{math.ceil(least.wire_bytes / least.hours):,} wire bytes an hour{cure}"
    )
