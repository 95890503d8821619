"""A link that loses packets, for a chunk of runs at once. Arrays are (sensors, runs, ...).

The sensor never learns of a loss, and goes on from the event that it sent. The center goes on from
the last event that arrived, so until the next one it uses a wrong reference.
"""

import numpy as np
from numpy.typing import NDArray

from fusion_center.estimators.keyframe.lossy import LossTable
from hushlink.studies.case import Case
from hushlink.studies.sensors import Shown, Step, predicted
from protocol.kalman import Gaussian, root
from protocol.values import Array
from sensor_node.simulation import generator


class LossyLinks:
    """Each sensor's link. Its first packet arrives, as the center would else have no track."""

    def __init__(self, case: Case, chunk: range, purpose: str) -> None:
        self._chances = case.loss_chances if case.loss else None
        self._rng = generator(case.seed, "study loss", purpose, chunk.start)
        self.next_arrives = np.ones((case.sensors, len(chunk)), dtype=bool)

    def send(self, sending: NDArray[np.bool_] | bool) -> NDArray[np.bool_]:
        """Whose packet arrives, given who sends one."""
        arrived = sending & self.next_arrives
        if self._chances is not None:
            chance = np.where(self.next_arrives, *self._chances)
            drawn = self._rng.random(chance.shape) >= chance
            self.next_arrives = np.where(sending, drawn, self.next_arrives)
        return arrived


class CenterView:
    """Turns each step as the sensors made it into that step as the center takes it to be."""

    def __init__(self, case: Case, chunk: range) -> None:
        self._contract, self._links = case.contract, LossyLinks(case, chunk, "events")
        self._last: Step | None = None

    def of(self, step: Step) -> Step:
        heard = step.fired & self._links.next_arrives  # a held event shares its packet's fate
        leaving = step.fired if step.shown is None else step.shown.last_packet == step.number
        arrived = self._links.send(leaving)
        if (last := self._last) is not None:
            advanced, reference = predicted(self._contract.predicts, last.anchors)
            shown = None
            if step.shown is not None and last.shown is not None:
                carried = self._contract.model.move(last.shown.means)
                shown = Shown(
                    np.where(arrived, step.number, last.shown.last_packet),
                    np.where(arrived[..., None], step.shown.means, carried),
                )
            step = step._replace(
                z=self._contract.model.difference(step.readings, reference),
                fired=heard,
                y=np.where(heard[..., None], step.y, reference),
                anchors=np.where(heard[..., None], step.anchors, advanced),
                last_event=np.where(heard, step.number, last.last_event),
                shown=shown,
            )
        self._last = step
        return step


class LossAllowance:
    """Widens the keyframe estimator's covariance for events that may have been lost."""

    def __init__(self, case: Case) -> None:
        self._table = LossTable(case.contract, *case.loss_chances, heartbeat=True)
        self._added: Array = np.zeros((0, case.truth.n, case.truth.n))

    def widened(self, views: Gaussian, ages: NDArray[np.intp]) -> Gaussian:
        """`ages` are the steps since each sensor's last packet that arrived."""
        while len(self._added) <= ages.max():
            L = root(self._table.added(len(self._added)))
            self._added = np.concatenate([self._added, [L @ L.T]])
        return Gaussian(views.mean, views.cov + self._added[ages])
