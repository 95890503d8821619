"""What has come of one sensor's one-way packets, and so how many get lost."""

from typing import NamedTuple, Self

from protocol.encoding.one_way_packets import COUNTER_BITS

MEMORY = 500  # packets, over which the recent loss is judged
CAUTIOUS_LOST, CAUTIOUS_SENT = 3.0, 10.0  # what the recent loss starts from


class Reception(NamedTuple):
    """`received` and `lost` count on across the sensor's restarts."""

    time: float = 0.0  # that came with the last packet
    counter: int = 0  # of the last packet
    in_session: int = 0  # packets received
    received: int = 0
    lost: int = 0
    recent_lost: float = CAUTIOUS_LOST
    recent_sent: float = CAUTIOUS_SENT

    def after(
        self, counter: int, time: float, *, restarted: bool = False, frames: int | None = None
    ) -> Self:
        """One more packet has come, `frames` uplinks after the last if a server counts those.

        Without that, whole rounds of the packet's own counter that were lost go uncounted.
        """
        lost = 0 if restarted else (counter - self.counter - 1) % 2**COUNTER_BITS
        if frames is not None and frames > lost and (frames - 1) % 2**COUNTER_BITS == lost:
            lost = frames - 1
        kept = (1 - 1 / MEMORY) ** (lost + 1)
        return self._replace(
            time=time,
            counter=counter,
            in_session=self.in_session + 1,
            received=self.received + 1,
            lost=self.lost + lost,
            recent_lost=kept * self.recent_lost + lost,
            recent_sent=kept * self.recent_sent + lost + 1,
        )

    @property
    def recent_loss(self) -> float:
        """The chance that the next packet is lost. It is never taken for 0."""
        return (self.recent_lost + 0.5) / (self.recent_sent + 1)
