"""A process's spool, and the delivery of what earlier runs have left in it."""

import logging
import os
from typing import Self

from protocol.errors import InputError
from sensor_node.delivery.base import Summary, refuse_if_forked
from sensor_node.delivery.descriptors import check_room
from sensor_node.delivery.outbox import Outbox
from sensor_node.delivery.sessions import SessionQueue
from sensor_node.delivery.spool import Spool
from sensor_node.settings import SensorSettings, name_of

log = logging.getLogger("hushlink")


class SpoolRecovery:
    """Delivery starts at once, whether or not those sensors have a reading again.

    A node that starts under one of their names takes over that queue, and adds its own session.
    """

    def __init__(self, spool: Spool, settings: SensorSettings) -> None:
        self.spool = spool
        self._pid = os.getpid()
        self._queues: dict[str, SessionQueue] = {}
        try:
            left = self._left_over()
            check_room(len(left))
            for name, (first, *later) in left.items():
                self._queues[name] = queue = SessionQueue(first, settings, spool)
                for outbox in later:
                    queue.add(outbox)
        except BaseException:
            self._shut()
            raise

    @classmethod
    def of(cls, settings: SensorSettings) -> Self | None:
        """None unless the settings name a spool."""
        if settings.spool is None:
            return None
        spool = Spool(settings.spool, name_of(settings), settings.track, settings.backlog)
        return cls(spool, settings)

    def hand_over(self, name: str) -> SessionQueue | None:
        return self._queues.pop(name, None)

    def check(self) -> None:
        """As `Node.check`."""
        refuse_if_forked(self._pid)
        for queue in list(self._queues.values()):
            queue.check(clock_may_be_set=True)

    def hurry(self, seconds: float) -> None:
        """As `Node.hurry`."""
        for queue in list(self._queues.values()):
            queue.hurry(seconds)

    def close(self) -> Summary:
        """Call it after closing the nodes. It waits as they do, for the sensors that had none."""
        refuse_if_forked(self._pid)
        total = Summary()
        try:
            for queue in self._queues.values():
                total += queue.close()
                queue.check()
                if total.undelivered:  # the others have waited just as long
                    self.hurry(0.0)
        finally:
            self._shut()
        if self.spool.sessions:
            log.warning("%s keeps what is undelivered for the next run", self.spool.path)
        return total

    def _left_over(self) -> dict[str, list[Outbox]]:
        left: dict[str, list[Outbox]] = {}
        for kept in self.spool.sessions:
            try:
                outbox = kept.outbox()
            except (ValueError, TypeError) as error:
                raise InputError(
                    f"{self.spool.path} is damaged ({error}): move it away, or give another --spool"
                ) from None
            if outbox is None:
                self.spool.drop(kept.hello)
            else:
                left.setdefault(kept.hello.name, []).append(outbox)
        if left:
            log.info("delivering what %s has kept from an earlier run", self.spool.path)
        return left

    def _shut(self) -> None:
        self.hurry(0.0)
        for queue in self._queues.values():
            queue.close()
        self.spool.close()
