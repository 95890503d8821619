"""One trigger on one model, and the pieces of work that its runs are cut into."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from fusion_center.estimators import Estimator
from fusion_center.estimators.keyframe.nonlinear import PARTICLES
from fusion_center.settings import RESELECTIONS
from hushlink.runtime.lossy_relay import LossChances
from protocol.contract import Contract
from protocol.model import Model
from protocol.trigger import Trigger

CHUNK = 500  # runs simulated side by side
CHUNK_NUMBERS = 2**21  # in one covariance for each sensor and run of a chunk

# The name of an estimator that takes all runs at once, or the class of one that goes run by run.
Contender: TypeAlias = str | type[Estimator]


@dataclass(frozen=True)
class Case:
    """`sensors` equal sensors with this contract watch a target that obeys `truth`."""

    contract: Contract
    truth: Model
    sensors: int
    runs: int
    steps: int
    seed: int
    particles: int
    warm_up: int = 0  # the first steps, which MSE and ANEES leave out
    reselections: int = RESELECTIONS
    smooth: bool = False  # whether each estimator is also scored with hindsight
    loss: float = 0.0  # the share of packets that are lost
    burst: float | None = None  # the mean length of a run of losses, unless they are independent

    @property
    def trigger(self) -> Trigger:
        assert self.contract.trigger is not None
        return self.contract.trigger

    @property
    def loss_chances(self) -> LossChances:
        return LossChances.of(self.loss, self.burst)

    @property
    def allows_for_loss(self) -> bool:
        """Whether the keyframe estimator is also scored with a band that expects losses."""
        return self.loss > 0 and self.contract.model.linear

    @property
    def chunks(self) -> range:
        """The first run of each chunk. The number of workers changes neither it nor results."""
        model = self.contract.model
        # A nonlinear model's keyframes also keep particles, which may take four times the room.
        size = CHUNK_NUMBERS // (
            self.sensors * model.n * (model.n if model.linear else PARTICLES // 4)
        )
        return range(0, self.runs, max(1, min(CHUNK, size)))

    def chunk(self, first: int) -> range:
        return range(first, min(first + self.chunks.step, self.runs))


class Task(NamedTuple):
    """Simulate the runs of `chunk`, and score these estimators on the part of it called `runs`."""

    case: Case
    chunk: range
    runs: range
    estimators: tuple[Contender, ...]

    @property
    def rows(self) -> slice:
        """Where `runs` lie in the chunk's arrays."""
        return slice(self.runs.start - self.chunk.start, self.runs.stop - self.chunk.start)
