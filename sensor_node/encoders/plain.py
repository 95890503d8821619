"""The plain encoder: each event is a message of its own, and leaves at once."""

import math

from protocol.contract import Contract
from protocol.encoding.messages import Dropouts, Event, Notice, Numbered, Reason
from protocol.model import components
from protocol.tolerance import Tolerance
from protocol.values import Array
from sensor_node.encoders.base import Encoder, RawEvent


class PlainEncoder(Encoder):
    """An event carries the reading and, under SODP, the estimate (section III-D of the paper)."""

    def __init__(self, contract: Contract) -> None:
        super().__init__(contract)
        self._seq = 0
        self._messages: tuple[Numbered, ...] = ()

    @property
    def holds(self) -> bool:
        return bool(self._messages)

    @property
    def due_at(self) -> float:
        return -math.inf if self._messages else math.inf

    def add_event(self, raw: RawEvent) -> Array:
        numbers, sent = self._packed(raw)
        self._messages += (Event(self._seq, raw.step, numbers, raw.dropouts),)
        self._seq += 1
        m = len(raw.reading)
        return self.predictor.anchor(sent[:m], sent[m:])

    def add_notice(self, step: int, reason: Reason, dropouts: Dropouts) -> None:
        self._messages += (Notice(self._seq, step, reason, dropouts),)
        self._seq += 1

    def release(self, step: int, idle: int = 0) -> list[Numbered]:
        messages, self._messages = list(self._messages), ()
        return messages

    def _packed(self, raw: RawEvent) -> tuple[bytes, Array]:
        """An event's numbers, and their values as the center will read them."""
        contract = self.contract
        _, y, present, estimate, H, _, _ = raw
        pack, values = contract.rounding.pack, y.tolist()
        if not contract.contents.state:
            return pack(values)
        numbers, sent = pack(values + estimate.tolist())
        if not isinstance(self.trigger, Tolerance):
            return numbers, sent
        tolerance, rounded = self.trigger.restricted(present), sent[len(values) :]
        if len(H) < len(y):
            y = y[components(present)]
        if tolerance.holds(rounded, y, H):
            return numbers, sent
        # The center will show this estimate, so it must be moved to within the tolerance.
        return pack(values + tolerance.pulled(rounded, y, H).tolist())
