"""Fits a model to each sensor of a log, for a trigger that is given."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hushlink.config import Config, OwnSettings
from hushlink.sending.numbers import in_numbers
from hushlink.sending.plan import Plan, plan_series, usual_silence
from hushlink.sending.signal_models import Motion
from hushlink.tuning import noise, polylines
from hushlink.tuning.blocks import FITTED, Piece, excerpts, from_first_sound_fix, whole
from hushlink.tuning.candidates import families
from hushlink.tuning.choice import best_grid, chosen, on_grid
from hushlink.tuning.coverage import Regions, regions
from hushlink.tuning.defaults import model_of, usual_dropout, widened, with_size
from hushlink.tuning.held_rivals import with_holding
from hushlink.tuning.progress import Steps
from hushlink.tuning.replay import Cost, Sent, sent, total
from hushlink.tuning.resolution import with_least_noise
from hushlink.tuning.rivals import Rivals, rivals, rules_of
from hushlink.tuning.search import PASSES, finalists, groups
from protocol.errors import InputError
from protocol.one_way import LARGEST_PAYLOAD
from protocol.predictor import sends_state
from sensor_node.sources import Series

log = logging.getLogger("hushlink")

SEARCHED = 20_000  # readings of one sensor, or an eighth of a longer log
FOLLOWED = 3_000  # readings, where the center cannot use a settled gain
# Each should span several silences, or a search could gain by moving events into the next one.
SEARCH_BLOCKS = 10
TIE_SLACK = 1.001

Motions = list[list[Motion]]  # for each sensor, one for each component


@dataclass(frozen=True)
class Fit:
    config: Config
    motions: Motions
    sent: Sent  # by the real transmitter
    rivals: Rivals
    searched: list[Piece]
    held_out: Cost  # of `searched`, each block under motions chosen without it


@dataclass(frozen=True)
class _Draft:
    """Motions at their likeliest scale: those that send the least, and the better rival's."""

    config: Config
    best: Motions
    limits: Motions
    rivals: Rivals
    held_out: Cost

    @property
    def goal(self) -> int:
        return (
            min(self.rivals) if sends_state(self.config.trigger.predictor) else self.rivals.deadband
        )


def fit(series: Sequence[Series], config: Config, progress: Steps) -> Fit:
    """The config with a model, a period and a `max_dropout` for each series."""
    config = with_size(series, config)
    series = [in_numbers(one, config) for one in series]
    config = with_dropouts(series, config)
    if config.trigger.polyline:
        return _with_polylines(series, config, progress)
    sound = [from_first_sound_fix(one) for one in series]
    samples = [
        excerpts([p], max(SEARCHED, p.series.rows // 8)) for p in whole(sound, SEARCH_BLOCKS)
    ]
    searched = [piece for sample in samples for piece in sample]

    def calibrated(draft: _Draft, motions: Motions) -> Fit:
        motions = _calibrated(sound, draft.config, motions, progress)
        config = _with_models(series, draft.config, motions)
        return Fit(
            config, motions, total_sent(series, config), draft.rivals, searched, draft.held_out
        )

    draft = _drafted(sound, samples, config, progress)
    if not config.holds and _lost_on_ties(series, draft):
        log.info("readings change by exactly the tolerance, so it is widened by 0.1%")
        draft = _drafted(sound, samples, widened(config, TIE_SLACK), progress)
    fits = [calibrated(draft, draft.best)]
    if not config.holds and fits[0].sent.messages > draft.goal and draft.best != draft.limits:
        fits.append(calibrated(draft, draft.limits))
    return _with_least_noise(series, min(fits, key=lambda each: each.sent.messages))


def _with_least_noise(series: Sequence[Series], found: Fit) -> Fit:
    """No sensor's model claims less noise than its readings' resolution."""
    pairs = zip(series, found.motions, strict=True)
    motions = [with_least_noise(one, own, found.config.of_sensor(one.id)) for one, own in pairs]
    if motions == found.motions:
        return found
    config = _with_models(series, found.config, motions)
    return replace(found, config=config, motions=motions, sent=total_sent(series, config))


def _with_polylines(series: Sequence[Series], config: Config, progress: Steps) -> Fit:
    """The model is that for events, as it still serves the trigger and the live estimate."""
    plans(series[:1], _with_room(config))  # what is refused should be so before the long search
    events = fit(series, config.overridden(trigger={"polyline": False}), progress)
    config = events.config.overridden(trigger={"polyline": True})
    window = events.sent.steps / max(events.sent.messages, 1)
    config, held_out = polylines.tuned(events.searched, config, window, progress)
    return replace(events, config=config, sent=total_sent(series, config), held_out=held_out)


def check_predictor(config: Config) -> None:
    if not isinstance(config.trigger.predictor, str):
        raise InputError(
            "tuning counts the events of the built-in predictors only: tune without your own, and "
            "use it with the tuned config's model"
        )


def plans(series: Sequence[Series], config: Config) -> list[Plan]:
    return [plan_series(one, config.of_sensor(one.id)) for one in series]


def _drafted(
    series: Sequence[Series], samples: list[list[Piece]], config: Config, progress: Steps
) -> _Draft:
    sizes = [sum(len(piece.folds) for piece in sample) for sample in samples]
    kinds = [families(one, size) for one, size in zip(series, sizes, strict=True)]
    passes = PASSES * len(groups(samples[0][0]))
    progress.stage("Searching", passes * float(np.dot(sizes, [len(each) for each in kinds])))
    # Under SOD no model shapes the events, so the center gets the one that predicts best.
    predicting = config.overridden(trigger={"predictor": "sodp"})
    # A track is refused here unless its velocity fits a packet: without, most fixes are events.
    only_a_track = series[0].frame and not config.named
    untuned, choices = plans(series, config if only_a_track else _with_room(config)), []
    for one, sample, own, plan in zip(series, samples, kinds, untuned, strict=True):
        found = finalists(sample, own, rules_of(plan), progress.advance)
        choices.append(chosen(sample, found, predicting.of_sensor(one.id)))
    best, limits = [each.best for each in choices], [each.rival for each in choices]
    held_out = total(each.held_out for each in choices)
    if config.holds and not config.named and config.trigger.grid is None:
        grid, held_out = best_grid(samples, choices, config)
        config = on_grid(config, grid)
    return _Draft(config, best, limits, rivals(untuned), held_out)


def _with_room(config: Config) -> Config:
    """For plans that send nothing, whose stand-in model need not fit a packet."""
    return config.overridden(sensor={"max_payload": LARGEST_PAYLOAD})


def _calibrated(
    series: Sequence[Series], config: Config, motions: Motions, progress: Steps
) -> Motions:
    """With the noises scaled so that the 95% interval holds 95% of the readings."""
    progress.stage("Scaling the noise", noise.TRIES)
    sample = excerpts(whole(series), SEARCHED if _steady(series, config) else FOLLOWED)

    def regions_at(factor: float) -> Regions:
        progress.advance()
        scaled = _with_models(series, _with_room(config), _scaled(motions, factor))
        return regions(sample, scaled, FITTED)

    return _scaled(motions, noise.honest_factor(regions_at))


def _lost_on_ties(series: Sequence[Series], draft: _Draft) -> bool:
    """A rival stays silent at exactly the tolerance, where our rounding may tip the balance."""
    narrower = rivals(plans(series, widened(draft.config, 0.99999)))
    if sum(narrower) <= 1.01 * sum(draft.rivals):
        return False
    ours = total_sent(series, _with_models(series, draft.config, draft.best))
    return ours.messages > 0.97 * draft.goal  # scaling the noise will change the rounding


def total_sent(series: Sequence[Series], config: Config) -> Sent:
    """An allowance of airtime is each sensor's own, so that figure is the busiest one's."""
    each = [sent(plan) for plan in plans(series, config)]
    busiest = max(each, key=lambda one: one.airtime_per_day * one.hours)
    *counts, _, _ = zip(*each, strict=True)
    return Sent._make([*map(sum, counts), busiest.airtime_per_day, busiest.busiest_day_airtime])


def _steady(series: Sequence[Series], config: Config) -> bool:
    """Whether both ends can run on a settled gain, which is many times as fast."""
    first = series[0]
    holes = (np.diff(first.steps) > 1).sum() + np.isnan(first.readings).any(axis=1).sum()
    keyframes = sends_state(config.trigger.predictor) and config.center.estimator != "sampling"
    return bool(keyframes and len(series) == 1 and holes <= len(first.steps) / 200)


def _scaled(motions: Motions, factor: float) -> Motions:
    return [[motion.scaled(factor) for motion in each] for each in motions]


def with_dropouts(series: Sequence[Series], config: Config) -> Config:
    """With each sensor's `max_dropout`, and its `max_silence` where steps are finer than rows."""
    paced, own = any(one.interval > 1 for one in series), []
    for one in series:
        trigger = config.of_sensor(one.id).trigger
        settings = OwnSettings(max_dropout=trigger.max_dropout or usual_dropout(one))
        if paced and trigger.max_silence is None:
            settings = settings.replace(max_silence=usual_silence(one.interval))
        own.append(settings)
    return _laid_out(series, config, own)


def _with_models(series: Sequence[Series], config: Config, motions: Motions) -> Config:
    own = [
        OwnSettings(model=model_of(one, each, config), period=one.period)
        for one, each in zip(series, motions, strict=True)
    ]
    return _laid_out(series, config, own)


def _laid_out(series: Sequence[Series], config: Config, own: list[OwnSettings]) -> Config:
    """With what is set in `own`. The busiest sensor's also serves ids that the log lacks."""
    tables = dict(config.sensors)
    for one, settings in zip(series, own, strict=True):
        if one.id is not None and (len(series) > 1 or one.id in tables):
            given = {key: getattr(settings, key) for key in settings.model_fields_set}
            tables[one.id] = tables.get(one.id, OwnSettings()).replace(**given)
    busiest = own[int(np.argmax([len(one.steps) for one in series]))]
    return config.replace(model=busiest.model or config.model, sensors=tables).overridden(
        source={"period": busiest.period},
        trigger={"max_dropout": busiest.max_dropout, "max_silence": busiest.max_silence},
    )


def held_out(found: Fit) -> dict[str, Any] | None:
    """Our messages and the rivals', without set-up, on the readings that were searched.

    None under SOD: no model has a say in its events, so there is nothing to hold out.
    """
    if not sends_state(found.config.trigger.predictor):
        return None
    searched = [piece.series for piece in found.searched]
    own_plans = plans(searched, found.config)
    against = rivals(own_plans)
    counts: dict[str, Any] = {
        "readings": sum(len(one.steps) for one in searched),
        "messages": found.held_out.messages,
        "wire_bytes": found.held_out.wire_bytes,
        "deadband_messages": against.deadband,
        "dead_reckoning_messages": against.dead_reckoning,
    }
    if found.config.holds:
        counts["with_holding"] = with_holding(own_plans, found.held_out)
    return counts
