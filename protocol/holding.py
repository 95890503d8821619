"""The rules for when a sensor that batches its events must send them."""

from functools import cached_property
from typing import Annotated

from pydantic import Field

from protocol.limits import MAX_STEP
from protocol.trigger import Trigger
from protocol.values import Definite, Frozen

_Steps = Annotated[int, Field(strict=True, ge=0, le=MAX_STEP)]


class Holding(Frozen):
    """The sensor sends all held events when a reading is outside `live_Z`, or when the oldest
    event is `max_delay` steps old. `live_Z` is centred on the prediction from the last event sent.
    No packet leaves within `min_interval` steps of the one before.
    """

    live_Z: Definite | None = None
    max_delay: _Steps | None = None
    min_interval: _Steps = 0

    @property
    def delays(self) -> bool:
        """Whether an event may have to wait."""
        return self.max_delay != 0 or self.min_interval > 1

    @cached_property
    def live_trigger(self) -> Trigger | None:
        return None if self.live_Z is None else Trigger(Z=self.live_Z)
