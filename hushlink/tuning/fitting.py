"""Fits a model to each sensor of a log, for a trigger that is given."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hushlink.config import Config, OwnSettings
from hushlink.harness.rivals import Rivals, rivals, rules_of
from hushlink.plan import Plan, plan_series
from hushlink.signal_models import Motion, signal_model
from hushlink.tuning import noise
from hushlink.tuning.blocks import FITTED, Piece, excerpts, whole
from hushlink.tuning.coverage import Regions, regions
from hushlink.tuning.defaults import usual_dropout, widened, with_size
from hushlink.tuning.progress import Steps
from hushlink.tuning.replay import Sent, sent
from hushlink.tuning.search import groups_of, passes, search
from protocol.values import Array
from sensor_node.sources import Series

log = logging.getLogger("hushlink")

SEARCHED = 20_000  # readings of one sensor, or an eighth of a longer log
FINALISTS = 4
TIE_SLACK = 1.001


@dataclass(frozen=True)
class Fit:
    config: Config
    motions: list[list[Motion]]  # for each sensor, one for each component
    sent: Sent  # by the real transmitter
    rivals: Rivals
    searched: list[Piece]
    held_out: int  # messages on `searched`, each block under motions chosen without it


def fit(series: Sequence[Series], config: Config, progress: Steps) -> Fit:
    config = with_dropouts(series, with_size(series, config))
    best = _fit(series, config, progress)
    goal = min(best.rivals) if config.trigger.predictor == "sodp" else best.rivals.deadband
    # On quantised readings a rival stays silent at exactly the tolerance, where the rounding of
    # our estimate tips the balance.
    if best.sent.messages > goal and best.rivals != rivals(plans(series, widened(config, 0.9999))):
        slack = _fit(series, widened(config, TIE_SLACK), progress)
        if slack.sent.messages < best.sent.messages:
            log.info("readings change by exactly the tolerance, so it is widened by 0.1%")
            return slack
    return best


def plans(series: Sequence[Series], config: Config) -> list[Plan]:
    return [plan_series(one, config.of_sensor(one.id)) for one in series]


def _fit(series: Sequence[Series], config: Config, progress: Steps) -> Fit:
    pieces, total = whole(series), sum(len(one.steps) for one in series)
    samples = [excerpts([p], max(SEARCHED, len(p.folds) // 8)) for p in pieces]
    readings = sum(len(piece.folds) for sample in samples for piece in sample)
    progress.stage("Searching for the fewest messages", readings * passes(groups_of(pieces[0])))
    finalists = FINALISTS if len(series) == 1 and total <= SEARCHED else 1
    motions, held_out = [], 0
    for one, sample in zip(series, samples, strict=True):
        own = config.of_sensor(one.id)
        rules = rules_of(plan_series(one, own))
        found = search(sample, rules, finalists, progress.advance)
        scales = noise.likeliest_scales(sample, found.finalists, rules.trigger.Z)
        motions.append(_confirmed(one, own, found.finalists, scales))
        held_out += found.held_out

    progress.stage("Scaling the noise", noise.TRIES)
    sample = excerpts(pieces, _affordable(series, config))

    def regions_at(factor: float) -> Regions:
        progress.advance()
        return regions(sample, _with_models(series, config, _scaled(motions, factor)), FITTED)

    motions = _scaled(motions, noise.honest_factor(regions_at))
    config = _with_models(series, config, motions)
    final = plans(series, config)
    totals = Sent(*map(sum, zip(*map(sent, final), strict=True)))
    searched = [piece for sample in samples for piece in sample]
    return Fit(config, motions, totals, rivals(final), searched, held_out)


def _confirmed(series: Series, config: Config, finalists: Array, scales: Array) -> list[Motion]:
    """The finalist for which the real transmitter, with its rounding, sends the least."""
    options = [
        [Motion(*motion).scaled(scale) for motion, scale in zip(each, factors, strict=True)]
        for each, factors in zip(finalists.T.tolist(), scales.T.tolist(), strict=True)
    ]
    if len(options) == 1 or config.trigger.predictor == "sod":
        return options[0]

    def messages(motions: list[Motion]) -> int:
        model = signal_model(motions, series.names, series.period)
        return sent(plan_series(series, config.replace(model=model))).messages

    return min(options, key=messages)


def _affordable(series: Sequence[Series], config: Config) -> int:
    """The readings that the center can follow in about a second.

    It needs particles for each silent step, except under a settled keyframe estimator.
    """
    first = series[0]
    holes = (np.diff(first.steps) > 1).sum() + np.isnan(first.readings).any(axis=1).sum()
    settled = len(series) == 1 and holes <= len(first.steps) / 200
    keyframes = config.trigger.predictor == "sodp"
    if settled and keyframes and config.center.estimator in ("auto", "keyframe"):
        return SEARCHED
    return 4000 if len(first.names) <= 3 else 2000


def _scaled(motions: list[list[Motion]], factor: float) -> list[list[Motion]]:
    return [[motion.scaled(factor) for motion in each] for each in motions]


def with_dropouts(series: Sequence[Series], config: Config) -> Config:
    limits = [config.of_sensor(s.id).trigger.max_dropout or usual_dropout(s) for s in series]
    return _laid_out(series, config, [OwnSettings(max_dropout=limit) for limit in limits])


def _with_models(series: Sequence[Series], config: Config, motions: list[list[Motion]]) -> Config:
    own = [
        OwnSettings(model=signal_model(each, one.names, one.period), period=one.period)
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
        source={"period": busiest.period}, trigger={"max_dropout": busiest.max_dropout}
    )
