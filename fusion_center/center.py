"""The fusion center: the loop that joins the receiver to its ports, the clock and the recording."""

import gc
import logging
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Self

from fusion_center.estimators import Choice, choice_of
from fusion_center.links.journal import Journal
from fusion_center.links.rate_limit import RateLimit
from fusion_center.links.receiver import Receiver
from fusion_center.network import topics
from fusion_center.network.one_way.base import Contracts
from fusion_center.network.ports import Ports
from fusion_center.settings import CenterSettings
from fusion_center.storage.recording import Recording
from fusion_center.tracks.estimates import Block
from protocol.user_code import UserCode

log = logging.getLogger("hushlink")

TICK = 0.5
ESTIMATING_TIME = 0.01  # seconds of estimating, after which the ports get their turn
GATHER = 0.01  # the least seconds between two turns, unless work is left over
SAVE_EVERY = 0.25  # unless a reply is due sooner; the sensors' backlogs cover the time between
DRAIN_TIME = 5.0  # seconds for reading the packets that still wait at the end
WARNINGS = {"lost", "gone", "refused", "dropped", "late", "old contract"}


def collect_garbage_rarely() -> None:
    """For a process that is only a center: with a large fleet, each collection stalls them all."""
    gc.set_threshold(20_000)


class FusionCenter:
    """Listens from the moment it is made. `run` serves until `stop`, from any thread or signal.

    `contracts` gives the terms of the sensors that come in by `settings.listen`.
    """

    def __init__(
        self,
        settings: CenterSettings,
        *,
        estimator: Choice | None = None,
        shapes: Iterable[UserCode] = (),  # models and predictors too
        on_confirmed: Callable[[Block], None] | None = None,
        contracts: Contracts | None = None,
    ) -> None:
        self.receiver = Receiver(
            choice_of(settings, estimator),
            seed=settings.seed,
            shapes=shapes,
            grace=settings.grace,
            max_sensors=settings.max_sensors,
            journal=Journal() if settings.record else None,
        )
        self._on_confirmed = on_confirmed
        self._stopping = self._finishing = False
        self._log_lines = {True: RateLimit(2, 20), False: RateLimit(5, 100)}  # True: warnings
        self._unlogged = 0
        self._next_tick = self._next_save = self._turn_began = 0.0
        with ExitStack() as opened:
            self._ports = opened.enter_context(Ports(settings, self.receiver, contracts))
            self._recording = Recording(settings.record, write=True) if settings.record else None
            if self._recording is not None:
                opened.callback(self._recording.close)
                self._recording.restore(self.receiver, time.monotonic())
            self._opened = opened.pop_all()
        self._publisher = self._ports.publisher
        self.address, self.publishes_on = self._ports.intakes[0].address, self._ports.publishes_on
        self.truth_address = self._ports.truth_address
        self.listens_on = [intake.address for intake in self._ports.one_way]

    def run(self) -> None:
        while not self._stopping:
            self.turn()
            self._let_events_gather()
            if self._ports.ended:
                self.stop(when_idle=True)
        if self._finishing:
            self._drain_packets()
        self.receiver.one_way.finish(time.monotonic())
        while self._finishing and self.receiver.busy:
            self._estimate(time.monotonic())
            self._publisher.flush()
        self._report_events(time.monotonic())
        self.save()
        self._ports.answer()

    def _drain_packets(self) -> None:
        """A one-way sensor cannot wait to be confirmed, so it may close before we have read it."""
        deadline = time.monotonic() + DRAIN_TIME
        while self._ports.packets_wait and time.monotonic() < deadline:
            self.turn()

    def _let_events_gather(self) -> None:
        """Sleep briefly when busy, as a wake-up costs more than the event that causes it."""
        began = self._turn_began
        left_over = self.receiver.busy or self._ports.pending or self._publisher.wake_at <= began
        if not left_over and (rest := began + GATHER - time.monotonic()) > 0:
            time.sleep(rest)

    def stop(self, *, when_idle: bool = False) -> None:
        """With `when_idle`, first estimate all that has been received."""
        self._finishing, self._stopping = when_idle, True

    def close(self) -> None:
        self._opened.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def turn(self) -> None:
        """One round: wait up to 0.1 s, read, estimate, publish, store, and only then reply."""
        receiver, ports = self.receiver, self._ports
        wait = min(min(self._publisher.wake_at, self._next_tick) - time.monotonic(), 0.1)
        self._turn_began = ports.serve(0.0 if receiver.busy else wait)
        now = time.monotonic()
        if now >= self._next_tick:
            ports.gather(receiver.tick(now))
            self._next_tick = now + (0.005 if receiver.unswept else TICK)
        self._estimate(now)
        self._report_events(now)
        self._publisher.work(now)
        self._publisher.flush()
        if ports.owes_replies:
            self.save()
            ports.answer()
        elif now >= self._next_save:
            self.save(wait=False)

    def _estimate(self, now: float) -> None:
        while self.receiver.busy:
            track, confirmed = self.receiver.advance(now, self._wanted)
            if self._on_confirmed is not None:
                for block in confirmed:
                    self._on_confirmed(block)
            self._publisher.changed(track, confirmed, now)
            if time.monotonic() > now + ESTIMATING_TIME:
                return

    def _wanted(self, track: str) -> bool:
        return self._on_confirmed is not None or self._publisher.wants(topics.CONFIRMED, track)

    def save(self, *, wait: bool = True) -> None:
        """With `wait`, all that has been accepted is on the disk when it returns."""
        journal = self.receiver.journal
        if self._recording is not None and journal is not None:
            self._recording.save(journal, wait=wait)
        self._next_save = time.monotonic() + SAVE_EVERY

    def _report_events(self, now: float) -> None:
        while self.receiver.news.events:
            event = self.receiver.news.events.popleft()
            warning = event.kind in WARNINGS
            if not self._log_lines[warning].take(now):
                self._unlogged += 1
                continue
            self._publisher.tell(event)
            line = f"{event.sensor or 'a peer'}: {event.kind}"
            line += f" ({event.detail})" if event.detail else ""
            line += f" [after {self._unlogged} lines held back]" if self._unlogged else ""
            log.log(logging.WARNING if warning else logging.INFO, "%s", line)
            self._unlogged = 0
