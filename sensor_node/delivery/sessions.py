"""Delivers a sensor's sessions in turn. A center takes one session of a name at a time."""

import logging
import math
import os
import threading
import time
from collections import deque

from protocol.errors import InputError, LinkError, RefusedError, WrongClockError
from protocol.transport.costs import Traffic
from sensor_node.delivery.base import Summary, Timer, refuse_if_forked
from sensor_node.delivery.outbox import Outbox
from sensor_node.delivery.spool import Spool
from sensor_node.delivery.zeromq import ZeromqUplink, open_uplink
from sensor_node.settings import SensorSettings

log = logging.getLogger("hushlink")

MAX_WAITING = 1000  # sessions behind the one being delivered


class SessionQueue:
    """`outboxes[0]` is the session on the wire, by way of `uplink`. Hold `changed` to touch them.

    `timer` is called with the time, with `changed` held, and returns when it is next due. A
    session leaves the `spool` when the center has confirmed it.
    """

    def __init__(self, outbox: Outbox, settings: SensorSettings, spool: Spool | None) -> None:
        self.outboxes = deque([outbox])
        self.changed = threading.Condition()
        self.timer: Timer = lambda now: math.inf
        self.deadline = math.inf
        self.pid = os.getpid()
        self._settings, self._spool = settings, spool
        self._traffic = Traffic()  # these two count the sessions that have left `outboxes`
        self._overflowed = 0
        self._closed = self._told_of_clock = False
        self._unspooled: Outbox | None = None  # the last one to be dropped from the spool
        self._failure: BaseException | None = None
        self._thread: threading.Thread | None = None
        with self.changed:
            self.uplink = self._connect()

    @property
    def refusal(self) -> RefusedError | None:
        """Why the center refused a session, unless a later one has mended the cause."""
        mended = self._wrong_clock and len(self.outboxes) > 1
        return None if mended else self.outboxes[0].refused

    @property
    def failed(self) -> bool:
        refused = self.refusal is not None or self.uplink.refused
        return refused or bool(self.uplink.failure or self._failure)

    def add(self, outbox: Outbox) -> None:
        """Queue a session behind the others, which have ended."""
        with self.changed:
            self.outboxes.append(outbox)
            if len(self.outboxes) > MAX_WAITING + 1:
                self._overflowed += self.outboxes[1].unconfirmed
                if self._spool is not None:
                    self._spool.drop(self.outboxes[1].hello)
                del self.outboxes[1]
            if self._thread is None:
                self._thread = threading.Thread(target=self._run, name="hushlink sessions")
                self._thread.daemon = True
                self._thread.start()
            self.changed.notify_all()

    def check(self, *, clock_may_be_set: bool = False) -> None:
        """Raise `InputError` if the center has refused the sensor, or `LinkError` on a failure."""
        refuse_if_forked(self.pid)
        with self.changed:
            outbox, uplink = self.outboxes[0], self.uplink
            if self.refusal is not None:
                story = f"the center refused sensor {outbox.hello.name!r}: {self.refusal}"
                if outbox.is_recovered and self._spool is not None:
                    story += f" (a session that {self._spool.path} kept from an earlier run)"
                if not (clock_may_be_set and self._wrong_clock):
                    raise type(self.refusal)(story)
                if not self._told_of_clock:
                    self._told_of_clock = True
                    log.warning("%s; waiting for that", story)
        if uplink.refused:
            raise InputError(uplink.trouble)
        if isinstance(failure := uplink.failure or self._failure, InputError):
            raise failure
        if failure:
            raise LinkError(f"the uplink failed: {failure!r}")

    def hurry(self, seconds: float) -> None:
        self.deadline = min(self.deadline, time.monotonic() + seconds)

    def close(self) -> Summary:
        """Wait until the center has everything, or `give_up` passes without progress, and stop."""
        try:
            with self.changed:
                self._await_delivery()
        finally:
            with self.changed:
                self._closed = True
                self.changed.notify_all()
            self.uplink.close(self.deadline)
        return Summary(
            traffic=self._traffic + self.uplink.traffic,
            undelivered=sum(outbox.unconfirmed for outbox in self.outboxes),
            overflowed=self._overflowed + self.outboxes[0].overflowed,
        )

    @property
    def _wrong_clock(self) -> bool:
        return isinstance(self.outboxes[0].refused, WrongClockError)

    def _await_delivery(self) -> None:
        best, since = math.inf, time.monotonic()
        self.uplink.hasten()
        while not self.outboxes[-1].delivered and not self.failed and not self._closed:
            now = time.monotonic()
            if (left := sum(box.unsent + box.unconfirmed for box in self.outboxes)) < best:
                best, since = left, now
            if now >= min(since + self._settings.give_up, self.deadline):
                break
            if self.deadline < math.inf and self.uplink.deserted(now):
                break
            self.changed.wait(0.05)

    def _connect(self) -> ZeromqUplink:
        return open_uplink(self._settings, self.outboxes[0], self.changed, self._turn)

    def _turn(self, now: float) -> float:
        if self.outboxes[0].delivered:
            self._drop_from_spool()
        return self.timer(now)

    def _drop_from_spool(self) -> None:
        if self._spool is not None and self._unspooled is not self.outboxes[0]:
            self._unspooled = self.outboxes[0]
            self._spool.drop(self._unspooled.hello)

    def _next_is_due(self) -> bool:
        return len(self.outboxes) > 1 and (self.outboxes[0].delivered or self._wrong_clock)

    def _run(self) -> None:
        try:
            while self._hand_over():
                pass
        except BaseException as error:
            self._failure = error

    def _hand_over(self) -> bool:
        """Wait for the next session's turn, and connect for it. False once closed."""
        with self.changed:
            self.changed.wait_for(lambda: self._closed or self._next_is_due())
        self.uplink.close(math.inf)
        with self.changed:
            if self._closed:
                return False
            self._drop_from_spool()
            done = self.outboxes.popleft()
            if done.refusal is not None:
                log.warning("the readings from before the clock was set are lost: %s", done.refusal)
            self._overflowed += done.overflowed
            self._traffic += self.uplink.traffic
            self.uplink = self._connect()
            return True
