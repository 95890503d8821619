"""All that a center listens on, opened together and watched by one poll."""

import logging
import socket
import time
from collections.abc import Container
from contextlib import ExitStack
from typing import Protocol, Self

import zmq

from fusion_center.links.receiver import Receiver, Replies
from fusion_center.network.authenticator import READERS, SENSORS, Authenticator
from fusion_center.network.one_way.base import Contracts, OneWayIntake
from fusion_center.network.publisher import QUEUE, Publisher
from fusion_center.network.zeromq import ZeromqIntake
from fusion_center.settings import DEFAULT_BIND, CenterSettings
from protocol.encoding.messages import Reply
from protocol.transport import keys, sockets
from protocol.transport.addresses import PUBLISH_PORT, UPLINK_PORT, endpoint, is_local
from protocol.transport.costs import LinkCost
from protocol.transport.keys import Key
from protocol.transport.lines import LINES
from protocol.transport.sockets import Socket

log = logging.getLogger("hushlink")


class Intake(Protocol):
    """What a center asks of a transport: to move messages between an address and the receiver."""

    address: str  # with its port filled in
    cost: LinkCost
    replies: list[tuple[bytes, Reply]]  # they gather here, so that the recording is saved first

    @property
    def watched(self) -> list[object]:
        """The ZeroMQ sockets or file descriptors whose input should wake the loop."""

    @property
    def pending(self) -> bool:
        """Whether it has work even without new input."""

    @property
    def owes_replies(self) -> bool:
        """Whether `answer` has anything to send."""

    def knows(self, peer: bytes) -> bool:
        """Whether that peer came in here."""

    def serve(self, ready: Container[object]) -> None:
        """Hand the receiver a bounded share of what has come. `ready` is what has input."""

    def answer(self) -> None:
        """Send the gathered replies."""


class Ports:
    """The intakes, the publisher, and the side path of simulated truth."""

    def __init__(
        self, settings: CenterSettings, receiver: Receiver, contracts: Contracts | None = None
    ) -> None:
        if contracts is None or not settings.listen:
            settings.check_listening()
        sockets.raise_descriptor_limit()
        key = keys.read_secret(settings.key) if settings.key else None
        self._receiver = receiver
        self._context: sockets.Context = zmq.Context()
        self._opened = ExitStack()
        self.one_way: list[OneWayIntake] = []
        try:
            if settings.listen:
                assert contracts is not None
                self._listen(settings, key, contracts)
            self._open(_out_of_the_way(settings), key)
        except BaseException:
            self.close()
            raise

    def _listen(self, settings: CenterSettings, key: Key | None, contracts: Contracts) -> None:
        # Other centers need not load the cipher and the MQTT client.
        from fusion_center.network.one_way.opening import open_intake

        for address in settings.listen:
            self.one_way.append(open_intake(address, settings, key, self._receiver, contracts))
            self._opened.callback(self.one_way[-1].close)

    def _open(self, settings: CenterSettings, key: Key | None) -> None:
        context, receiver = self._context, self._receiver
        self._authenticator = None
        if key is not None:
            folders = {SENSORS: settings.sensor_keys, READERS: settings.reader_keys}
            self._authenticator = Authenticator(context, folders)
        self.intakes: list[Intake] = [
            ZeromqIntake(context, receiver, endpoint(settings.bind, UPLINK_PORT), key),
            *self.one_way,
        ]
        self._published = sockets.open_socket(context, zmq.XPUB)
        self._published.sndhwm = QUEUE
        publish = endpoint(settings.publish or _next_port(settings.bind), PUBLISH_PORT)
        self.publishes_on = sockets.bind(self._published, publish, key, READERS)
        self.publisher = Publisher(self._published, receiver, curve=key is not None)
        self._truth: Socket | None = None
        self.truth_address: str | None = None
        if settings.truth:
            self._truth = sockets.open_socket(context, zmq.PULL)
            truth = endpoint(settings.truth, PUBLISH_PORT + 1)
            self.truth_address = sockets.bind(self._truth, truth, key, SENSORS)
        addresses = [intake.address for intake in self.intakes]
        for address in filter(None, [*addresses, self.publishes_on, self.truth_address]):
            if key is None and not settings.trusted_network and not is_local(address):
                log.warning("%s is open to anyone who can reach it: see `keygen`", address)
        self._poller = zmq.Poller()
        watched = [source for intake in self.intakes for source in intake.watched]
        watched += [
            self._published,
            self._truth,
            self._authenticator and self._authenticator.socket,
        ]
        for source in filter(None, watched):
            self._poller.register(source, zmq.POLLIN)

    def serve(self, wait: float) -> float:
        """Wait up to that many seconds for input, and deal with a bounded share of it.

        Returns the time at which the waiting ended.
        """
        idle = wait > 0 and not self.pending
        ready = dict(self._poller.poll(int(wait * 1000) + 1 if idle else 0))
        now = time.monotonic()
        if self._authenticator is not None and self._authenticator.socket in ready:
            self._authenticator.answer(now, self._refused)
        if self._published in ready:
            self.publisher.read_subscriptions(now)
        if self._truth is not None and self._truth in ready:
            self._relay_truth(self._truth)
        for intake in self.intakes:
            intake.serve(ready)
        return now

    def gather(self, replies: Replies) -> None:
        """Keep replies for `answer`."""
        for intake in self.intakes:
            intake.replies += [reply for reply in replies if intake.knows(reply[0])]

    @property
    def pending(self) -> bool:
        """Whether there is work even without new input."""
        return any(intake.pending for intake in self.intakes)

    @property
    def packets_wait(self) -> bool:
        """Whether a one-way intake has input."""
        ready = dict(self._poller.poll(0))
        return any(source in ready for intake in self.one_way for source in intake.watched)

    @property
    def ended(self) -> bool:
        """Whether lines on standard input have come to their end."""
        return any(intake.ended for intake in self.one_way)

    @property
    def owes_replies(self) -> bool:
        return any(intake.owes_replies for intake in self.intakes)

    def answer(self) -> None:
        for intake in self.intakes:
            intake.answer()

    def close(self) -> None:
        self._opened.close()
        self._context.destroy(linger=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _relay_truth(self, truth: Socket) -> None:
        """Simulated truth passes from socket to socket, out of every estimator's sight."""
        for _ in range(200):
            try:
                frames = truth.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                return
            if len(frames) == 2 and len(frames[0]) + len(frames[1]) < 2048:
                self.publisher.relay_truth(*frames)

    def _refused(self, reason: str) -> None:
        self._receiver.news.refuse("", reason, "unlisted key")


def _out_of_the_way(settings: CenterSettings) -> CenterSettings:
    """A center that only reads lines takes free ports, where another has the usual ones."""
    if settings.listen != (LINES,) or settings.bind != DEFAULT_BIND:
        return settings
    try:
        for port in (UPLINK_PORT, PUBLISH_PORT):
            socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return settings.replace(bind="127.0.0.1:0")
    return settings


def _next_port(bind: str) -> str:
    """Where to publish by default: beside `bind`, and on loopback until told otherwise."""
    address = endpoint(bind, UPLINK_PORT)
    port = address.rpartition(":")[2]
    if not address.startswith("tcp://"):
        return f"{address}.published"
    return f"127.0.0.1:{port if port in ('*', '0') else int(port) + 1}"
