"""When the sensors of a chunk send what they hold: `HoldingEncoder`'s rule, for many runs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocol.contract import Contract
from protocol.errors import InputError
from protocol.limits import MAX_ENTRIES
from protocol.trigger import EDGE
from protocol.values import Array


class Shown(NamedTuple):
    """What the center has heard: the step of the last packet, and its last event carried on."""

    last_packet: NDArray[np.intp]
    means: Array


class Holders:
    """No bits are written here, so a packet is full by its count of events alone."""

    def __init__(self, contract: Contract, priors: Array) -> None:
        assert contract.holding is not None
        if contract.polyline is not None:
            raise InputError(
                "a study simulates events, not polylines: remove trigger.polyline from the config, "
                "or use `hushlink measure`"
            )
        self._contract, self._holding = contract, contract.holding
        self.shown = Shown(np.zeros(priors.shape[:2], dtype=np.intp), priors)
        self._held = np.zeros_like(self.shown.last_packet)
        self._oldest = np.zeros_like(self._held)  # the step of the oldest event, if any is held

    def leaving(self, number: int, readings: Array, fired: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Whose packet leaves on this step, given whose trigger has fired."""
        holding, model = self._holding, self._contract.model
        self.shown = self.shown._replace(means=self.shown.means @ model.A.T)
        self._oldest = np.where(self._held, self._oldest, number)
        self._held += fired
        since, holds = number - self.shown.last_packet, self._held > 0
        due = (since >= self._contract.longest_silence) | (self._held >= MAX_ENTRIES)
        if holding.max_delay is not None:
            due |= holds & (number - self._oldest >= holding.max_delay)
        if (live := holding.live_trigger) is not None:
            due |= holds & (live.distance2(readings - self.shown.means @ model.H.T) > EDGE)
        return (due & (since >= holding.min_interval)) | (number == 0)

    def release(self, number: int, leaving: NDArray[np.bool_], states: Array) -> Shown:
        self._held[leaving] = 0
        self.shown = Shown(
            np.where(leaving, number, self.shown.last_packet),
            np.where(leaving[..., None], states, self.shown.means),
        )
        return self.shown
