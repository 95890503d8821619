"""When a sensor that holds its events sends them. Silence on the link means that none applied."""

from functools import cached_property
from typing import Annotated

from pydantic import Field

from protocol.limits import MAX_STEP
from protocol.trigger import Trigger
from protocol.values import Definite, Frozen

_Steps = Annotated[int, Field(strict=True, ge=0, le=MAX_STEP)]


class Holding(Frozen):
    """All that is held goes once a reading is outside `live_Z`, about the prediction of the last
    event sent, or the oldest event is `max_delay` steps old; but never within `min_interval`
    steps of the packet before.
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
