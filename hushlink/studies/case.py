"""One trigger on one model, and the pieces of work that its runs are cut into."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from fusion_center.estimators import Estimator
from fusion_center.settings import RESELECTIONS
from protocol.contract import Contract
from protocol.model import Model
from protocol.trigger import Trigger

CHUNK = 500  # runs simulated side by side
CHUNK_NUMBERS = 2**21  # in one covariance for each sensor and run of a chunk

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

    @property
    def trigger(self) -> Trigger:
        assert self.contract.trigger is not None
        return self.contract.trigger

    @property
    def chunks(self) -> range:
        """The first run of each chunk. Workers have no say in it, so none in the results."""
        size = CHUNK_NUMBERS // (self.sensors * self.contract.model.n**2)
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
