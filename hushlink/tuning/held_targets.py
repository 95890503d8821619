"""Meets a budget with holding: the holding stays as it is given, and the tolerance is found.

No formula or fast form counts packets, so the real transmitter runs at each tolerance tried.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hushlink.budget import HOUR
from hushlink.config import PAPER_ALPHA, Config
from hushlink.sending.plan import plan_simulation
from hushlink.tuning.defaults import widened
from hushlink.tuning.fitting import Fit, fit, total_sent
from hushlink.tuning.progress import Steps
from hushlink.tuning.replay import Sent, sent
from hushlink.tuning.targets import Target, starting_point
from protocol.errors import InputError
from sensor_node.sources import Series

SIMULATED_STEPS = 10_000
_NARROWEST, _WIDEST = 1e-3, 1e6  # multiples of the size that the search starts from
_CLOSE = 1.02  # the ratio of two tolerances that are as good as one
_FITS = 6


def fit_within(series: Sequence[Series], config: Config, target: Target, progress: Steps) -> Fit:
    """As without holding, the models and the tolerance are found in turn."""
    config = starting_point(series, config)
    widest = _widest(config, series[0].names)

    def sent_under(tuned: Config, trial: Config) -> Sent:
        progress.advance()
        return total_sent(series, tuned.replace(trigger=trial.trigger))

    tuned = config  # at first with no models, which plans then make up
    met: dict[float, Fit] = {}
    misses = 0
    for attempt in range(_FITS):
        progress.stage("Finding the tolerance", 10)
        width = _narrowest(config, widest, partial(sent_under, tuned), target, 0.98 ** (misses**2))
        if met and width > 0.9 * min(met):
            break
        try:
            found = fit(series, _at(config, width), progress)
        except InputError:  # its events fit no packet
            if met:
                break
            raise
        tuned = found.config
        if _spent(found.sent, target) <= 1:
            # Headers are most of the cost, so even the last few percent may buy a far finer one.
            met[width] = found
            if len(met) == 2:
                break
        elif width == widest and attempt:
            break
        else:
            misses += 1
    if not met:
        raise _refusal(found.sent, target)
    return met[min(met)]


def simulation_within(config: Config, target: Target) -> Config:
    """The config with the narrowest trigger at which its own model, simulated, meets the budget."""
    if not config.trigger.sized:
        config = config.replace(trigger=config.trigger.replace(alpha=PAPER_ALPHA))
    widest = _widest(config, config.simulated()[0].reading_names)
    found = _at(config, _narrowest(config, widest, simulated, target))
    if _spent(least := simulated(found), target) > 1:
        raise _refusal(least, target)
    return found


def simulated(config: Config) -> Sent:
    return sent(plan_simulation(config, SIMULATED_STEPS))


def _at(config: Config, width: float) -> Config:
    return widened(config, width, digits=3)


def _spent(sent: Sent, target: Target) -> float:
    """As a share of the budget. A rate binds the events, or any tolerance would meet it."""
    used: float
    if target.rate is not None:
        used, allowed = max(sent.events, sent.messages), target.rate * sent.steps
    elif target.airtime_per_day is not None:
        used, allowed = sent.airtime_per_day, target.airtime_per_day
    else:
        used, allowed = sent.wire_bytes, (target.bytes_per_hour or 0.0) * sent.hours
    possible = allowed > 0 and (target.rate or 0) <= 1 and not sent.left_out
    return used / allowed if possible else math.inf


def _widest(config: Config, names: tuple[str, ...]) -> float:
    """The factor that takes the tolerance to the live one, less room for rounding its digits."""
    live_Z = config.trigger.holding(names, 1.0).live_Z
    if live_Z is None:
        return _WIDEST
    W = config.trigger.trigger(names).whitener
    return 0.99 * math.sqrt(np.linalg.eigvalsh(W.T @ live_Z @ W)[0])


def _narrowest(
    config: Config, widest: float, run: Callable[[Config], Sent], target: Target, aim: float = 1.0
) -> float:
    """About the least width that spends no more than `aim`, by bisection; `widest` if none does."""

    def enough(width: float) -> bool:
        try:
            return _spent(run(_at(config, width)), target) <= aim
        except InputError:  # such as an event that fits no packet; the final run tells the user
            return False

    low, high = _NARROWEST * min(1.0, widest), widest
    while high > _CLOSE * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def _refusal(least: Sent, target: Target) -> InputError:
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
    return InputError(
        f"that budget is out of range with this holding: choose a rate from {rate:g} to 1, or at "
        f"least {math.ceil(least.wire_bytes / least.hours):,} wire bytes an hour; a larger {cures}"
    )
