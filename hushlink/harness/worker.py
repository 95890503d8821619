"""A child process of the harness: one center, or the sensors of one run.

Jobs and results are pickled over its standard input and output. It ends when its input closes,
so it cannot outlive a parent that was killed.
"""

import logging
import os
import pickle
import sys
from contextlib import closing

from fusion_center.center import FusionCenter
from fusion_center.estimators import choice_of
from fusion_center.settings import CenterSettings
from fusion_center.storage.rebuild import rebuild
from fusion_center.storage.recording import Recording
from fusion_center.tracks.estimates import Block
from hushlink.harness.history import History
from hushlink.runtime.orphans import end_with_parent
from hushlink.sending.plan import Plan
from protocol.errors import InputError, LinkError
from sensor_node.node import Node, Summary


def serve(settings: CenterSettings) -> dict[str, History]:
    blocks: dict[str, list[Block]] = {}

    def keep(block: Block) -> None:
        blocks.setdefault(block.layout.track, []).append(block)

    with FusionCenter(settings, on_confirmed=keep) as center:
        end_with_parent(lambda _: center.stop(when_idle=True))
        _reply(center.address)
        center.run()
    estimators = {name: t.confirmed.estimator for name, t in center.receiver.roster.tracks.items()}
    return {
        name: History.of(blocks[name], estimator.name, estimator.fallbacks)
        for name, estimator in estimators.items()
    }


def with_hindsight(settings: CenterSettings, confirmed: dict[str, History]) -> dict[str, History]:
    """What `export --smooth` makes of the center's recording, if it kept one."""
    if settings.record is None:
        return {}
    smoothed, choice = {}, choice_of(settings)
    with closing(Recording(settings.record, write=False)) as recording:
        for name, sessions in recording.tracks().items():
            blocks = list(rebuild(recording, sessions, choice, settings.seed, smooth=True))
            smoothed[name] = History.of(
                blocks, confirmed[name].estimator, confirmed[name].fallbacks
            )
    return smoothed


def send(plans: list[Plan]) -> list[Summary]:
    end_with_parent()
    summaries = []
    for plan in plans:
        node = Node(plan.terms, plan.settings)
        node.await_center(plan.settings.give_up)
        for step, reading in zip(plan.steps.tolist(), plan.readings, strict=True):
            node.push(step, reading)
        node.end(plan.length)
        summaries.append(node.close())
        if problem := summaries[-1].problem:
            raise LinkError(problem)
    return summaries


def _reply(result: object) -> None:
    pickle.dump(result, sys.stdout.buffer)
    sys.stdout.buffer.flush()


def main() -> None:
    logging.disable()
    try:
        job = pickle.load(sys.stdin.buffer)
        try:
            if isinstance(job, CenterSettings):
                confirmed = serve(job)
                _reply((confirmed, with_hindsight(job, confirmed)))
            else:
                _reply(send(job))
        except (InputError, LinkError) as error:
            _reply(error)
    except (EOFError, pickle.UnpicklingError, BrokenPipeError):
        os._exit(1)  # the parent is gone


if __name__ == "__main__":
    main()
