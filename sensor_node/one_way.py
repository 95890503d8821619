"""The transmitter of a one-way link, for a program that sends the packets itself."""

import numpy as np

from protocol.contract import Contract
from protocol.frame import Frame
from sensor_node.transmitter import DEFAULT_MAX_DROPOUT, Transmitter


class OneWayTransmitter(Transmitter):
    """All that it returns are `Packet`s: `bits` goes on the air, and `step` is its time.

    Its trigger is deterministic, so it takes no random generator.
    """

    def __init__(
        self,
        contract: Contract,
        max_dropout: int = DEFAULT_MAX_DROPOUT,
        frame: Frame | None = None,
        boot: int = 0,
    ) -> None:
        super().__init__(contract, np.random.default_rng(0), max_dropout, frame, boot)
