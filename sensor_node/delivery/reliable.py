"""The reliable delivery: each message is kept until the center has confirmed it."""

import math
import secrets
import time

from protocol.encoding.messages import Hello, Numbered, session_after
from protocol.times import YEAR
from sensor_node.delivery.base import Delivery, Summary, Terms, Timer
from sensor_node.delivery.outbox import Outbox
from sensor_node.delivery.recovery import SpoolRecovery
from sensor_node.delivery.sessions import SessionQueue
from sensor_node.settings import SensorSettings, name_of
from sensor_node.transmitter import Transmitter

CHECKPOINT_EVERY = 1.0  # seconds of silent steps that a killed sensor's spool may lack


class ReliableDelivery(Delivery):
    """With a `recovery`, the backlog is also kept in its spool.

    A `live` source whose clock says 1970 is given time to set it, if the center refuses that.
    """

    def __init__(
        self, settings: SensorSettings, recovery: SpoolRecovery | None, live: bool
    ) -> None:
        self._name, self._settings, self._live = name_of(settings), settings, live
        self._recovery, self._spool = recovery, recovery.spool if recovery else None
        self._window = max(1, min(settings.backlog // 2, 5000))  # of messages not yet sent
        self._session: bytes | None = None
        self._aborted = False

    def begin(self, terms: Terms, transmitter: Transmitter, pace: float) -> None:
        before = self._session
        if before is None:
            self._session = secrets.token_bytes(8)
        else:
            self._session = session_after(before, corrects=terms.corrects)
        hello = Hello.of(
            name=self._name,
            track=self._settings.track or self._name,
            session=self._session,
            contract=terms.contract,
            start=terms.start,
            pace=pace,
            frame=terms.frame,
        )
        self._transmitter, self._outbox = transmitter, Outbox(hello, self._settings.backlog)
        self._clock_unset = self._live and terms.start < YEAR
        self._spooled_step, self._spooled_at = -1, -math.inf
        self._checkpoint_pending = False  # whether the spool lacks steps that are complete
        if self._spool is not None:
            self._spool.begin(hello)
        if before is not None:
            queue: SessionQueue | None = self._queue
        else:
            queue = self._recovery.hand_over(self._name) if self._recovery else None
        self._follows = queue is not None  # whether another session goes before this one
        self._queue: SessionQueue = queue or SessionQueue(self._outbox, self._settings, self._spool)
        self.lock = self._queue.changed
        if queue is not None:
            queue.add(self._outbox)

    def set_timer(self, timer: Timer) -> None:
        self._queue.timer = lambda now: min(timer(now), self._checkpoint_if_due(now))

    def post(self, messages: list[Numbered]) -> None:
        for message in messages:
            if self._spool is not None:
                self._spool.add(self._outbox.hello, message)
                self._spooled_step = message.step
            self._outbox.add(message)
        self._outbox.step = self._transmitter.step
        if messages:
            self._queue.uplink.wake()

    def commit(self, *, event: bool = False) -> None:
        if self._spool is None:
            return
        known, self._checkpoint_pending = self._checkpoint_pending, True
        if event:  # it may be held, and so be in no message yet
            self._checkpoint()
        elif self._checkpoint_if_due(time.monotonic()) < math.inf and not known:
            self._queue.uplink.wake()  # so that its thread learns when the checkpoint is due

    def check(self) -> None:
        self._queue.check(clock_may_be_set=self._clock_unset)

    def close(self) -> Summary:
        self._clock_unset = False  # it will not be set any more
        return self._queue.close()

    @property
    def trouble(self) -> str | None:
        return self._queue.uplink.trouble

    def await_center(self, timeout: float) -> None:
        with self.lock:
            self.lock.wait_for(lambda: self._outbox.welcomed or self._queue.failed, timeout)

    def await_room(self) -> None:
        while self._outbox.unsent >= self._window and self._center_is_taking():
            self.check()
            self.lock.wait(0.1)

    def hurry(self, seconds: float) -> None:
        self._queue.hurry(seconds)

    def abort(self) -> None:
        self._aborted = True
        self.hurry(1.0)

    def _center_is_taking(self) -> bool:
        """Whether a center is taking this node's messages, or is about to take the next session."""
        queue = self._queue
        handed_over = self._follows and not queue.uplink.deserted(time.monotonic())
        expected = handed_over and queue.refusal is None
        return (queue.outboxes[0].welcomed or expected) and queue.deadline == math.inf

    def _checkpoint_if_due(self, now: float) -> float:
        """Returns when the next one is due."""
        if self._checkpoint_pending and now >= self._spooled_at + CHECKPOINT_EVERY:
            self._checkpoint()
        return self._spooled_at + CHECKPOINT_EVERY if self._checkpoint_pending else math.inf

    def _checkpoint(self) -> None:
        """Store what would end the session now, so that a kill loses no step since a message."""
        self._checkpoint_pending = False
        if self._spool and self._transmitter.step > self._spooled_step and not self._aborted:
            self._spool.checkpoint(self._outbox.hello, self._transmitter.preview_finish())
            self._spooled_step, self._spooled_at = self._transmitter.step, time.monotonic()
