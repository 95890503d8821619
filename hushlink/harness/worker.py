"""A child process of the harness: one center, or the sensors of one run.

Jobs and results are pickled over its standard input and output. It ends when its input closes,
so it cannot outlive a parent that was killed.
"""

import logging
import os
import pickle
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

from fusion_center.center import FusionCenter
from fusion_center.estimators import choice_of
from fusion_center.network.one_way.base import Contracts, StatedTerms
from fusion_center.settings import CenterSettings
from fusion_center.storage.rebuild import rebuild
from fusion_center.storage.recording import Recording
from fusion_center.tracks.estimates import Block
from hushlink.harness.history import History
from hushlink.harness.lossy import send_lossily
from hushlink.harness.processes import Listening, Serving
from hushlink.runtime.children import end_with_parent
from hushlink.sending.plan import Plan, pushes
from protocol.errors import InputError, LinkError
from protocol.user_code import UserCode
from sensor_node.node import Node, Summary


def serve(
    settings: CenterSettings, listening: Listening | None = None, user_code: Sequence[UserCode] = ()
) -> dict[str, History]:
    """The confirmed history of each track."""
    blocks: dict[str, list[Block]] = {}

    def keep(block: Block) -> None:
        blocks.setdefault(block.layout.track, []).append(block)

    with (
        _contracts(listening) as contracts,
        FusionCenter(settings, shapes=user_code, on_confirmed=keep, contracts=contracts) as center,
    ):
        end_with_parent(lambda _: center.stop(when_idle=True))
        _reply(center.listens_on[0] if listening else center.address)
        center.run()
    estimators = {name: t.confirmed.estimator for name, t in center.receiver.roster.tracks.items()}
    return {
        name: _history(blocks[name], estimator.name, estimator.fallbacks, listening)
        for name, estimator in estimators.items()
    }


@contextmanager
def _contracts(listening: Listening | None) -> Iterator[Contracts | None]:
    if listening is None:
        yield None
        return
    with listening.receipts.open("ab", buffering=0) as receipts:

        def contract_of(name: str) -> StatedTerms:
            receipts.write(b".")  # it is asked once for each datagram
            return StatedTerms(listening.runs[name].terms.contract, None)

        yield contract_of


def _history(
    blocks: list[Block], estimator: str, fallbacks: int, listening: Listening | None
) -> History:
    if listening is None:
        return History.of(blocks, estimator, fallbacks)
    return History.placed(blocks, listening.runs[blocks[0].layout.track], fallbacks)


def with_hindsight(job: Serving, confirmed: dict[str, History]) -> dict[str, History]:
    """What `export --smooth` makes of the center's recording, if it kept one."""
    settings, smoothed = job.settings, {}
    if settings.record is None:
        return {}
    with closing(Recording(settings.record, write=False)) as recording:
        for name, sessions in recording.tracks().items():
            blocks = rebuild(
                recording, sessions, choice_of(settings), settings.seed, job.user_code, smooth=True
            )
            plain = confirmed[name]
            smoothed[name] = _history(list(blocks), plain.estimator, plain.fallbacks, job.listening)
    return smoothed


def send(plans: list[Plan]) -> list[Summary]:
    summaries = []
    for plan in plans:
        node = Node(plan.terms, plan.settings)
        node.await_center(plan.settings.give_up)
        for step, reading in pushes(plan, node.repeat):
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
        while isinstance(job := pickle.load(sys.stdin.buffer), list):
            sys.path += job
        try:
            if isinstance(job, Serving):
                confirmed = serve(*job)
                _reply((confirmed, with_hindsight(job, confirmed)))
            else:
                end_with_parent()
                if job.channel is None:
                    _reply([(summary, []) for summary in send(job.plans)])
                else:
                    _reply(send_lossily(job.plans, job.channel))
        except (InputError, LinkError) as error:
            _reply(error)
    except (EOFError, pickle.UnpicklingError, BrokenPipeError):
        os._exit(1)  # the parent is gone


if __name__ == "__main__":
    main()
