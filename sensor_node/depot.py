"""A process's spool, and the delivery of what earlier runs have left in it."""

import logging
import os
from typing import Self

from protocol.errors import InputError
from sensor_node.courier import Courier, refuse_if_forked
from sensor_node.outbox import Outbox
from sensor_node.settings import SensorSettings, name_of
from sensor_node.spool import Spool
from sensor_node.summary import Summary
from sensor_node.uplinks import check_room

log = logging.getLogger("hushlink")


class Depot:
    """Delivery starts at once, whether or not those sensors have a reading again.

    A node that starts under one of their names takes over its courier, and queues up behind.
    """

    def __init__(self, spool: Spool, settings: SensorSettings) -> None:
        self.spool = spool
        self._pid = os.getpid()
        self._couriers: dict[str, Courier] = {}
        try:
            left = self._left_over()
            check_room(len(left))
            for name, (first, *later) in left.items():
                self._couriers[name] = courier = Courier(first, settings, spool)
                for outbox in later:
                    courier.add(outbox)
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

    def hand_over(self, name: str) -> Courier | None:
        return self._couriers.pop(name, None)

    def check(self) -> None:
        """As `Node.check`."""
        refuse_if_forked(self._pid)
        for courier in list(self._couriers.values()):
            courier.check(clock_may_be_set=True)

    def hurry(self, seconds: float) -> None:
        """As `Node.hurry`."""
        for courier in list(self._couriers.values()):
            courier.hurry(seconds)

    def close(self) -> Summary:
        """Call it after closing the nodes. It waits as they do, for the sensors that had none."""
        refuse_if_forked(self._pid)
        total = Summary()
        try:
            for courier in self._couriers.values():
                total += courier.close()
                courier.check()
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
        for courier in self._couriers.values():
            courier.close()
        self.spool.close()
