"""Which of a track's columns the sensors that have a reading leave unread."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from fusion_center.estimators.evidence import Span, Status
from protocol.filters import observed, rows_of
from protocol.model import Model, components

_UNKNOWN = Status.UNKNOWN  # a global is quicker to look up than a member of an enum


class Coverage(NamedTuple):
    """Masks are of states: bit i stands for state i.

    A track's columns are the states that any of its sensors reads. They stay its columns after that
    sensor has stopped, so that the others' silence does not vouch for them.
    """

    models: tuple[Model, ...] = ()  # one for each different way in which its sensors read the state
    columns: int = 0

    def including(self, models: Iterable[Model]) -> Self:
        for model in models:
            if not any(_reads_alike(model, known) for known in self.models):
                read = model.read_states if model.linear else (1 << model.n) - 1
                self = self._replace(models=(*self.models, model), columns=self.columns | read)
        return self

    @property
    def divided(self) -> bool:
        """Whether the sensors read different things, so that one's stopping may leave a gap."""
        return len(self.models) > 1

    def unread(self, spans: Sequence[Span]) -> int:
        """The columns that none of the spans has read."""
        models, unread = self
        if len(models) > 1:
            vouching = [span for span in spans if span.status is not _UNKNOWN]
            heard = tuple((span.witness.contract.model, span.present) for span in vouching)
            return _unread_among_several(self, heard)
        for span in spans:
            if unread and span.status is not _UNKNOWN:
                model = span.witness.contract.model
                if span.present == model.everything or not model.linear:
                    return 0
                unread &= ~model.states_read_by(span.present)
        return unread


def _reads_alike(one: Model, other: Model) -> bool:
    if one.linear and other.linear:
        return np.array_equal(one.H, other.H)
    return one.replace(x0=None) == other.replace(x0=None)


@lru_cache(maxsize=1024)
def _unread_among_several(coverage: Coverage, heard: tuple[tuple[Model, int], ...]) -> int:
    """A column that all sensors together determine, and these do not, is unread.

    So it is with x when one sensor reads x + y and the one for x - y has stopped, or when a single
    station's range is left.
    """
    everyone = [(model, model.everything) for model in coverage.models]
    within_reach = _determined(coverage.columns, everyone)
    read = 0
    for model, present in heard:
        read |= model.states_read_by(present) if model.linear else coverage.columns
    return coverage.columns & ~read | within_reach & ~_determined(within_reach, heard)


def _determined(states: int, heard: Sequence[tuple[Model, int]]) -> int:
    """Those of the states that follow from these sensors' readings over time."""
    if not heard:
        return 0
    model = heard[0][0]
    # A nonlinear sensor's components often come in turns, so it counts whole.
    rows = [rows_of(own, present if own.linear else own.everything)[0] for own, present in heard]
    x = model.prior_mean + np.sin(np.arange(1.0, model.n + 1))  # off any station and any symmetry
    rank, unit = len(observed(model, rows, x)), np.eye(model.n)
    known = (i for i in components(states) if len(observed(model, [*rows, unit[[i]]], x)) == rank)
    return sum(1 << i for i in known)
