"""What a trigger will cost and deliver under SODP, and the Z that meets a budget.

Nothing here simulates the link. With s(l) the chance that a silence lasts l steps or more, the
event rate is 1 / Σ s(l), and the keyframe estimator's MSE is Σ s(l) tr P(l) / Σ s(l).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fusion_center.estimators.keyframe.drift import DriftTable
from hushlink.runtime.wording import python_entry
from protocol import gains
from protocol.coasting import coasting
from protocol.contract import Contract
from protocol.encoding.codec import encode
from protocol.encoding.messages import Event
from protocol.errors import InputError
from protocol.kalman import Gaussian
from protocol.limits import MAX_JUMP
from protocol.model import Model
from protocol.times import HOUR
from protocol.transport.costs import DEFAULT_COST, LinkCost
from protocol.trigger import Trigger
from protocol.values import Array

TAIL = 2e-3  # the survival from which on a geometric tail stands in for the table
ROUGH = 400  # particles for a first look, which also tells how long the table will be
FINE = (1_000, 100_000)  # the fewest and the most particles for the answer
WORK = 16_000_000  # particles × rows × states in one fine table
ALPHAS = (1e-30, 1e20)


@dataclass(frozen=True)
class Forecast:
    """The long-run figures of one sensor with a settled filter, and the keyframe estimator."""

    alpha: float  # the factor on I, or on the Z given to `for_rate`
    rate: float
    mse: float
    silent_zz: float  # NaN where no step is silent
    wire_bytes_per_hour: float
    fallbacks: int  # rows of the table on which hardly a particle stayed silent


@dataclass(frozen=True)
class _Gap:
    """The mean gap between events: its silent steps, and what they add up to."""

    silent: float
    drift: float  # Σ s(l) tr D(l)
    zz: float  # Σ s(l) E{z'z}
    rows: int
    fallbacks: int

    @property
    def rate(self) -> float:
        return 1 / (1 + self.silent)

    @property
    def silent_zz(self) -> float:
        return self.zz / self.silent if self.silent else math.nan


def forecast(model: Model, trigger: Trigger, max_silence: int, period: float) -> Forecast:
    """The figures for a given trigger. Its `alpha` is the mean of the diagonal of Z."""
    rough = _gap(model, trigger, max_silence, ROUGH)
    gap = _gap(model, trigger, max_silence, _affordable(model, rough))
    return _figures(model, float(trigger.Z.diagonal().mean()), gap, period)


@python_entry
def for_rate(
    model: Model,
    rate: float,
    *,
    beta: float,
    max_silence: int,
    period: float,
    Z: Array | None = None,
) -> Forecast:
    """Find the α for which the trigger α I, or α Z, sends on a share `rate` of the steps."""
    unit = Trigger.of(Z=np.eye(model.m) if Z is None else Z, beta=beta)
    _check_rate(model, unit, rate, max_silence, period)
    # The number of silent steps is close to a power of α, so the search is on their logarithms.
    wanted = max(1 / rate - 1, 1e-3)
    gaps: dict[float, _Gap] = {}

    def excess(alpha: float, particles: int) -> float:
        gap = gaps[alpha] = _gap(model, unit.replace(Z=alpha * unit.Z), max_silence, particles)
        return math.log((gap.silent + 1e-4) / (wanted + 1e-4))

    guess = float(np.trace(unit.precision @ gains.settled(model).S)) / model.m * min(wanted, 30)
    alpha = _zero(lambda a: excess(a, ROUGH), guess, slope=0.4, within=0.03 / (1 - 0.9 * rate))
    particles = _affordable(model, gaps[alpha])
    slope = 0.33 + 0.5 * rate
    alpha = _zero(lambda a: excess(a, particles), alpha, slope, 0.004 / (1 - 0.9 * rate), tries=5)
    if abs(gaps[alpha].rate / rate - 1) > 0.25:
        raise InputError(
            f"no trigger gives this model a rate of {rate:g}; the nearest found is "
            f"{gaps[alpha].rate:.3g}: ask for that, or check the model"
        )
    return _figures(model, alpha, gaps[alpha], period)


def rate_for_bytes(
    model: Model, bytes_per_hour: float, period: float, cost: LinkCost = DEFAULT_COST
) -> float:
    """The event rate that spends this many bytes on the wire in an hour."""
    return bytes_per_hour / _bytes_at_full_rate(model, period, cost)


@python_entry
def z_star(model: Model, *, beta: float, period: float) -> Forecast:
    """The paper's rule: the largest α I whose silent steps err no more than they do at β = 2.

    Up to there the SEBKF is not overconfident: Z* of Schmitt and Noack, section IV-A. As there,
    silence has no limit.
    """
    unit = Trigger.of(Z=np.eye(model.m), beta=beta)
    if beta == 2:
        raise InputError(
            "at beta 2 the SEBKF is exact for every Z, so the paper's rule sets no limit: "
            "give a larger --beta, or choose Z by --rate"
        )
    gaps: dict[float, _Gap] = {}

    def excess(alpha: float, particles: int) -> float:
        trigger = unit.replace(Z=alpha * unit.Z)
        gap = gaps[alpha] = _gap(model, trigger, 0, particles)
        gaussian = _gap(model, trigger.replace(beta=2.0), 0, particles)
        return math.log(gap.silent_zz / gaussian.silent_zz) if gap.silent else -1.0

    slope = 0.3 * (1 - 2 / beta)
    guess = 4 * float(np.trace(gains.settled(model).S))
    alpha = _zero(lambda a: excess(a, ROUGH), guess, slope, within=slope / 4, tries=6)
    particles = _affordable(model, gaps[alpha]) // 3
    alpha = _zero(lambda a: excess(a, particles), alpha, slope, within=slope / 100, tries=5)
    return _figures(model, alpha, gaps[alpha], period)


def _gap(model: Model, trigger: Trigger, max_silence: int, particles: int) -> _Gap:
    limit = max_silence or MAX_JUMP - 1
    table = DriftTable(model, trigger, particles)
    while len(table) < min(limit + 1, table.capacity) and table.survival[-1] > TAIL:
        table.grow(len(table) + 1)
    rows = len(table)
    s, zz = np.array(table.survival), np.array(table.zz)
    drift = np.trace(table.covs(0, rows), axis1=1, axis2=2)
    # Past the table's end, each step is taken to be like its last ones.
    last = max(1, (rows - 1) // 4)
    chance, beyond = (s[-1] / s[-1 - last]) ** (1 / last), limit + 1 - rows
    tail = s[-1] * (beyond if chance >= 1 else chance * (1 - chance**beyond) / (1 - chance))
    return _Gap(
        silent=float(s[1:].sum() + tail),
        drift=float(s @ drift + tail * drift[-last:].mean()),
        zz=float(s @ zz + tail * zz[-last:].mean()),
        rows=rows,
        fallbacks=table.fallbacks,
    )


def _affordable(model: Model, rough: _Gap) -> int:
    return int(np.clip(WORK // (rough.rows * max(model.n, 4)), *FINE))


def _figures(model: Model, alpha: float, gap: _Gap, period: float) -> Forecast:
    return Forecast(
        alpha=alpha,
        rate=gap.rate,
        mse=float(np.trace(gains.settled(model).cov)) + gap.drift * gap.rate,
        silent_zz=gap.silent_zz,
        wire_bytes_per_hour=gap.rate * _bytes_at_full_rate(model, period),
        fallbacks=gap.fallbacks,
    )


def _zero(
    excess: Callable[[float], float], alpha: float, slope: float, within: float, tries: int = 16
) -> float:
    """The α tried at which a rising, noisy function of it came nearest to zero.

    Secants in log α, from a guess at the `slope`. scipy's solvers want a bracket first and stop
    on the size of a step, and here each value costs a table.
    """
    tried: dict[float, float] = {}
    x, reach = math.log(np.clip(alpha, *ALPHAS)), 1.0
    for _ in range(tries):
        y = tried[x] = excess(math.exp(x))
        if abs(y) <= within:
            break
        below = max((u for u, v in tried.items() if v < 0), default=None)
        above = min((u for u, v in tried.items() if v > 0), default=None)
        if below is None or above is None:
            x -= float(np.clip(reach * y / slope, -7, 7))
            x, reach = float(np.clip(x, *np.log(ALPHAS))), reach * 1.6
        else:
            share = tried[below] / (tried[below] - tried[above])
            x = below + (above - below) * float(np.clip(share, 0.1, 0.9))
    return math.exp(min(tried, key=lambda u: abs(tried[u])))


def _check_rate(
    model: Model, trigger: Trigger, rate: float, max_silence: int, period: float
) -> None:
    heartbeat = 1 / (max_silence + 1) if max_silence else 0.0
    foreseeable = 2 / DriftTable(model, trigger, 1).capacity
    lowest = max(heartbeat, foreseeable)
    if lowest <= rate <= 1:
        return
    why = ""
    if 0 < rate < lowest:
        why = (
            "; heartbeats alone send more, so raise --max-silence"
            if heartbeat >= foreseeable
            else "; longer silences cannot be forecast, so lengthen the period"
        )
    full = _bytes_at_full_rate(model, period)
    raise InputError(
        f"a rate of {rate:.3g} cannot be met: choose one from {_rounded_up(lowest):g} to 1, which "
        f"is {math.ceil(lowest * full):,} to {math.floor(full):,} wire bytes an hour{why}"
    )


def _rounded_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.ceil(value / unit - 1e-9) * unit


def _bytes_at_full_rate(model: Model, period: float, cost: LinkCost = DEFAULT_COST) -> float:
    """Per hour. An event's numbers grow as the state wanders: this is one an hour into a run."""
    steps = math.ceil(HOUR / period)
    mean, cov = coasting(model).after(Gaussian(model.prior_mean, gains.settled(model).cov), steps)
    state = np.minimum(np.abs(mean) + np.sqrt(np.abs(cov.diagonal())), 1e9)
    reading = np.abs(model.H) @ state + np.sqrt(model.R.diagonal())
    numbers, _ = Contract.drawn_up(model, None).rounding.pack([*reading, *state])
    return cost.message(len(encode(Event(steps, steps, numbers)))) * HOUR / period
