"""The center's ROUTER socket: moves messages between the network and the receiver."""

import time
from collections import defaultdict
from collections.abc import Container

import zmq

from fusion_center.links.receiver import READING_TIME, Receiver
from protocol.encoding.codec import encode, may_be_plain
from protocol.encoding.messages import Reply, Who
from protocol.transport.costs import LinkCost, Tcp
from protocol.transport.keys import Key
from protocol.transport.sockets import LONGEST_KEEPALIVE, Context, bind, monitor_events, open_socket

BATCH = 10_000  # the most messages that one `read` takes

_NOBLOCK = int(zmq.NOBLOCK)


class ZeromqIntake:
    """Replies gather in `replies` until `answer`, so that the recording can be saved first."""

    def __init__(self, context: Context, receiver: Receiver, address: str, key: Key | None) -> None:
        self.replies: list[tuple[bytes, Reply]] = []
        self._receiver, self._keyed = receiver, key is not None
        self.cost: LinkCost = Tcp(curve=self._keyed)
        self._users: dict[bytes, str | None] = {}
        self._peers: dict[int, bytes] = {}  # by file descriptor
        self._bursts: defaultdict[bytes, list[bytes]] = defaultdict(list)
        self.socket = open_socket(context, zmq.ROUTER)
        self.socket.router_mandatory = True
        # Frees the connections of sensors that lost power.
        self.socket.tcp_keepalive, self.socket.tcp_keepalive_idle = 1, LONGEST_KEEPALIVE
        self.monitor = self.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        self.address = bind(self.socket, address, key, "sensors")
        self._closing: list[bytes] = []
        self._close_by = 0.0

    @property
    def watched(self) -> list[object]:
        return [self.socket, self.monitor]

    @property
    def owes_replies(self) -> bool:
        return bool(self.replies)

    def knows(self, peer: bytes) -> bool:
        return peer in self._users

    def serve(self, ready: Container[object]) -> None:
        if self.monitor in ready:
            self.note_disconnects()
        if self.socket in ready or self.pending:
            self.read()

    def read(self) -> None:
        """Take in a batch of what is waiting."""
        now = time.monotonic()
        drained = self._gather(now)
        self._pass_bursts(now)
        if drained or (self._closing and now > self._close_by):
            self._close(now)

    def _gather(self, now: float) -> bool:
        """Put plain events aside by peer, and pass on all else. Returns whether none is left."""
        recv, receiver, users, bursts = self.socket.recv, self._receiver, self._users, self._bursts
        for count in range(BATCH):
            try:
                peer = recv(_NOBLOCK)
            except zmq.Again:
                return True
            frame = recv(_NOBLOCK, False)
            if peer not in users:
                self._add_peer(peer, frame)
            if frame.more:
                while recv(_NOBLOCK, False).more:
                    pass
                receiver.news.drop("extra frames", "a message is one frame")
            elif may_be_plain(payload := frame.bytes):
                bursts[peer].append(payload)
                if count & 31:
                    continue
            else:
                self._pass_bursts(now)  # they came first
                self.replies += receiver.receive(peer, payload, now, users[peer])
            if time.monotonic() > now + READING_TIME:
                break
        return False

    def _pass_bursts(self, now: float) -> None:
        for peer, payloads in self._bursts.items():
            self.replies += self._receiver.receive_burst(peer, payloads, now, self._users[peer])
        self._bursts.clear()

    def answer(self) -> None:
        replies, self.replies = self.replies, []
        for peer, reply in replies:
            try:
                self.socket.send_multipart([peer, encode(reply)], zmq.NOBLOCK)
            except zmq.Again:
                continue  # it reads nothing, and will ask again if it ever does
            except zmq.ZMQError as error:
                if error.errno != zmq.EHOSTUNREACH:
                    raise
                self._hang_up(peer)

    def _add_peer(self, peer: bytes, frame: zmq.Frame) -> None:
        self.note_disconnects()  # first, as the descriptor may have been another peer's
        self._users[peer] = str(frame.get("User-Id")) if self._keyed else None
        descriptor = frame.get(zmq.SRCFD)
        if isinstance(descriptor, int):
            if descriptor in self._peers:
                self.replies.append((self._peers[descriptor], Who()))  # fails if that one is gone
            self._peers[descriptor] = peer

    def note_disconnects(self) -> None:
        for _, descriptor in monitor_events(self.monitor):
            if descriptor in self._peers:
                self._hang_up(self._peers.pop(descriptor))

    def _hang_up(self, peer: bytes) -> None:
        """Close a peer once its last messages, which may still be queued, have been read."""
        if not self._closing:
            self._close_by = time.monotonic() + 1
        self._closing.append(peer)

    def _close(self, now: float) -> None:
        for peer in self._closing:
            self._users.pop(peer, None)
            self.replies += self._receiver.closed(peer, now)
        self._closing.clear()

    @property
    def pending(self) -> bool:
        return bool(self._closing or self.replies)
