"""Delivers a node's sessions in turn. A center takes one session of a name at a time."""

import logging
import math
import threading
from collections import deque
from collections.abc import Callable

from protocol.transport.costs import Traffic
from sensor_node.outbox import Outbox
from sensor_node.settings import SensorSettings
from sensor_node.uplinks import Uplink, open_uplink

log = logging.getLogger("hushlink")

MAX_WAITING = 1000  # sessions behind the one being delivered
_WRONG_CLOCK = "set its clock"  # how every center ends its refusal of a sensor's timestamps


class Courier:
    """Hold `changed` to use it. `outboxes[0]` is the session on the wire, by way of `uplink`."""

    def __init__(
        self,
        outbox: Outbox,
        changed: threading.Condition,
        settings: SensorSettings,
        on_turn: Callable[[float], None],
    ) -> None:
        self.outboxes = deque([outbox])
        self.failure: BaseException | None = None
        self._changed, self._settings, self._on_turn = changed, settings, on_turn
        self._traffic = Traffic()  # these two count the sessions that have left `outboxes`
        self._overflowed = 0
        self._closed = False
        self._thread: threading.Thread | None = None
        self.uplink = self._connect()

    @property
    def traffic(self) -> Traffic:
        return self._traffic + self.uplink.traffic

    @property
    def unsent(self) -> int:
        return sum(outbox.unsent for outbox in self.outboxes)

    @property
    def unconfirmed(self) -> int:
        return sum(outbox.unconfirmed for outbox in self.outboxes)

    @property
    def overflowed(self) -> int:
        return self._overflowed + self.outboxes[0].overflowed

    @property
    def refusal(self) -> str | None:
        """Why the center refused a session, unless a later one has mended the cause."""
        mended = self.wrong_clock and len(self.outboxes) > 1
        return None if mended else self.outboxes[0].refusal

    @property
    def wrong_clock(self) -> bool:
        return (self.outboxes[0].refusal or "").endswith(_WRONG_CLOCK)

    def add(self, outbox: Outbox) -> None:
        """Queue a session behind the others, which have ended."""
        self.outboxes.append(outbox)
        if len(self.outboxes) > MAX_WAITING + 1:
            self._overflowed += self.outboxes[1].unconfirmed
            del self.outboxes[1]
        if self._thread is None:
            self._thread = threading.Thread(target=self._run, name="hushlink courier", daemon=True)
            self._thread.start()
        self._changed.notify_all()

    def close(self, deadline: float) -> None:
        """Call it without holding `changed`."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self.uplink.close(deadline)

    def _connect(self) -> Uplink:
        return open_uplink(self._settings, self.outboxes[0], self._changed, self._on_turn)

    def _next_is_due(self) -> bool:
        return len(self.outboxes) > 1 and (self.outboxes[0].delivered or self.wrong_clock)

    def _run(self) -> None:
        try:
            while self._hand_over():
                pass
        except BaseException as error:
            self.failure = error

    def _hand_over(self) -> bool:
        """Wait for the next session's turn, and connect for it. False once closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._next_is_due())
        self.uplink.close(math.inf)
        with self._changed:
            if self._closed:
                return False
            done = self.outboxes.popleft()
            if done.refusal is not None:
                log.warning("the readings from before the clock was set are lost: %s", done.refusal)
            self._overflowed += done.overflowed
            self._traffic += self.uplink.traffic
            self.uplink = self._connect()
            return True
