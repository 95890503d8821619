"""A UDP relay that loses datagrams as a radio would, from a seed."""

import contextlib
import random
import socket
import threading
from typing import NamedTuple

from protocol.errors import InputError

HOST = "127.0.0.1"
POLL = 0.05  # seconds within which the end takes effect


class LossChances(NamedTuple):
    """The chance that a packet is lost, by what became of the one before."""

    after_arrival: float
    after_loss: float

    @classmethod
    def of(cls, loss: float, burst: float | None = None) -> "LossChances":
        """For a share `loss` of the packets: each by itself, or in runs of `burst` on average."""
        if not 0 <= loss < 1:
            raise InputError(f"--loss is {loss:g}: give a share from 0 to below 1, such as 0.1")
        if burst is None:
            return cls(loss, loss)
        shortest = max(1.0, loss / (1 - loss))
        if not shortest <= burst < float("inf"):
            raise InputError(f"--burst is {burst:g}: at this loss, give {shortest:g} or more")
        # A chain of two states, which spends the share `loss` of its time in the bad one.
        return cls(loss / (1 - loss) / burst, 1 - 1 / burst)


def check_loss(loss: float, burst: float | None) -> None:
    """Raise `InputError` unless `--loss` and `--burst` describe a link that can exist."""
    if burst is not None and not loss:
        raise InputError("--burst is the length of a run of losses: give their share with --loss")
    LossChances.of(loss, burst)


class Losses:
    """Draws the fate of each packet, by `LossChances`."""

    def __init__(self, loss: float, burst: float | None = None, seed: int = 0) -> None:
        self._after_arrival, self._after_loss = LossChances.of(loss, burst)
        self._chance = loss
        self._random = random.Random(seed)

    def next_is_lost(self) -> bool:
        lost = self._random.random() < self._chance
        self._chance = self._after_loss if lost else self._after_arrival
        return lost


class LossyRelay:
    """Passes datagrams from its own `port` on loopback to the port `target` of `host`.

    While `cut`, it loses all. `seen` counts those that came, and `lost` those that it kept.
    """

    def __init__(self, target: int, losses: Losses, host: str = HOST) -> None:
        self.cut = False
        self.seen = self.lost = 0
        self._target, self._losses = (host, target), losses
        self._closing = False
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._onward = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)  # not tied to loopback
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        self._socket.bind((HOST, 0))
        self._socket.settimeout(POLL)
        self.port: int = self._socket.getsockname()[1]
        self._thread = threading.Thread(target=self._run, name="hushlink relay", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """It first passes on what has come."""
        self._closing = True
        self._thread.join(5.0)

    def _run(self) -> None:
        with self._socket, self._onward:
            while self._pass_one() or not self._closing:
                pass

    def _pass_one(self) -> bool:
        try:
            datagram = self._socket.recv(1 << 16)
        except OSError:
            return False
        if self._losses.next_is_lost() or self.cut:
            self.lost += 1
        else:
            with contextlib.suppress(OSError):
                self._onward.sendto(datagram, self._target)
        self.seen += 1
        return True
