"""The fusion center: the loop that joins the receiver to sockets, the clock and the recording."""

import gc
import logging
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Self

import zmq

from fusion_center import stream
from fusion_center.allowance import Allowance
from fusion_center.doorkeeper import READERS, SENSORS, Doorkeeper
from fusion_center.estimates import Block
from fusion_center.estimators import Choice
from fusion_center.intake import SLICE, Intake
from fusion_center.journal import Journal
from fusion_center.publisher import QUEUE, Publisher
from fusion_center.receiver import Receiver
from fusion_center.recording import Recording
from fusion_center.settings import CenterSettings
from protocol import keys, sockets
from protocol.sockets import PUBLISH_PORT, UPLINK_PORT, Socket, endpoint
from protocol.trigger import Shape

log = logging.getLogger("hushlink")

TICK = 0.5
SAVE_EVERY = 0.25  # unless a reply is due sooner; the sensors' backlogs cover the time between
WARNINGS = {"lost", "gone", "refused", "dropped"}


def collect_garbage_rarely() -> None:
    """For a process that is only a center: with a large fleet, each collection stalls them all."""
    gc.set_threshold(20_000)


class FusionCenter:
    """Listens from the moment it is made. `run` serves until `stop`, from any thread or signal."""

    def __init__(
        self,
        settings: CenterSettings,
        *,
        estimator: Choice | None = None,
        shapes: Iterable[Shape] = (),
        on_confirmed: Callable[[Block], None] | None = None,
    ) -> None:
        self.receiver = Receiver(
            estimator or settings.estimator,
            seed=settings.seed,
            shapes=shapes,
            grace=settings.grace,
            max_sensors=settings.max_sensors,
            journal=Journal() if settings.record else None,
        )
        self._on_confirmed = on_confirmed
        self._stopping = self._finishing = False
        self._log_lines = {True: Allowance(2, 20), False: Allowance(5, 100)}  # True: warnings
        self._unlogged = 0
        self._next_tick = self._next_save = 0.0
        with ExitStack() as opened:
            self._open(settings, opened)
            self._opened = opened.pop_all()

    def _open(self, settings: CenterSettings, opened: ExitStack) -> None:
        sockets.raise_descriptor_limit()
        key = keys.read_secret(settings.key) if settings.key else None
        context: sockets.Context = zmq.Context()
        opened.callback(context.destroy, linger=0)
        self._doorkeeper = None
        if key is not None:
            folders = {SENSORS: settings.sensor_keys, READERS: settings.reader_keys}
            self._doorkeeper = Doorkeeper(context, folders)
        self._intake = Intake(context, self.receiver, endpoint(settings.bind, UPLINK_PORT), key)
        self.address = self._intake.address
        self._published = sockets.open_socket(context, zmq.XPUB)
        self._published.sndhwm = QUEUE
        publish = endpoint(settings.publish or _next_port(settings.bind), PUBLISH_PORT)
        self.publishes_on = sockets.bind(self._published, publish, key, READERS)
        self._publisher = Publisher(self._published, self.receiver, curve=key is not None)
        self._truth: Socket | None = None
        self.truth_address: str | None = None
        if settings.truth:
            self._truth = sockets.open_socket(context, zmq.PULL)
            truth = endpoint(settings.truth, PUBLISH_PORT + 1)
            self.truth_address = sockets.bind(self._truth, truth, key, SENSORS)
        for address in filter(None, (self.address, self.publishes_on, self.truth_address)):
            if key is None and not sockets.is_local(address):
                log.warning("%s is open to anyone who can reach it: see `keygen`", address)
        self._recording = Recording(settings.record, write=True) if settings.record else None
        if self._recording is not None:
            opened.callback(self._recording.close)
            self._recording.restore(self.receiver, time.monotonic())
        self._poller = zmq.Poller()
        watched = [self._intake.socket, self._intake.monitor, self._published, self._truth]
        for socket in filter(None, [*watched, self._doorkeeper and self._doorkeeper.socket]):
            self._poller.register(socket, zmq.POLLIN)

    def run(self) -> None:
        while not self._stopping:
            self.turn()
        while self._finishing and self.receiver.busy:
            self._estimate(time.monotonic())
        self.save()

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
        receiver, intake = self.receiver, self._intake
        wait = min(min(self._publisher.wake_at, self._next_tick) - time.monotonic(), 0.1)
        idle = wait > 0 and not receiver.busy and not intake.pending
        ready = dict(self._poller.poll(int(wait * 1000) + 1 if idle else 0))
        now = time.monotonic()
        if self._doorkeeper is not None and self._doorkeeper.socket in ready:
            self._doorkeeper.answer(now, self._refused)
        if self._published in ready:
            self._publisher.read_subscriptions(now)
        if self._truth is not None and self._truth in ready:
            self._relay_truth(self._truth)
        if intake.monitor in ready:
            intake.note_disconnects()
        if intake.socket in ready or intake.pending:
            intake.read()
        now = time.monotonic()
        if now >= self._next_tick:
            intake.replies += receiver.tick(now)
            self._next_tick = now + (0.005 if receiver.unswept else TICK)
        self._estimate(now)
        self._spread_news(now)
        self._publisher.work(now)
        if intake.replies or now >= self._next_save:
            self._next_save = now + SAVE_EVERY
            self.save()
            intake.answer()

    def _estimate(self, now: float) -> None:
        while self.receiver.busy:
            track, confirmed = self.receiver.advance(now, self._wanted)
            if self._on_confirmed is not None:
                for block in confirmed:
                    self._on_confirmed(block)
            self._publisher.changed(track, confirmed, now)
            if time.monotonic() > now + SLICE:
                return

    def _wanted(self, track: str) -> bool:
        return self._on_confirmed is not None or self._publisher.wants(stream.CONFIRMED, track)

    def save(self) -> None:
        journal = self.receiver.journal
        if self._recording is not None and journal is not None and journal.sessions:
            self._recording.save(journal)

    def _relay_truth(self, socket: Socket) -> None:
        """Simulated truth passes from socket to socket, out of every estimator's sight."""
        for _ in range(200):
            try:
                frames = socket.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                return
            if len(frames) == 2 and len(frames[0]) + len(frames[1]) < 2048:
                self._publisher.relay_truth(*frames)

    def _refused(self, reason: str) -> None:
        self.receiver.news.refuse("", reason, "unlisted key")

    def _spread_news(self, now: float) -> None:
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


def _next_port(bind: str) -> str:
    """Where to publish by default: beside `bind`, and on loopback until told otherwise."""
    address = endpoint(bind, UPLINK_PORT)
    port = address.rpartition(":")[2]
    if not address.startswith("tcp://"):
        return f"{address}.published"
    return f"127.0.0.1:{port if port in ('*', '0') else int(port) + 1}"
