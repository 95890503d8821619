"""Hands items from another thread to the center's loop, and wakes its poll."""

import contextlib
import socket
import threading
from collections import deque
from typing import Generic, TypeVar

Item = TypeVar("Item")

CAPACITY = 1000


class Mailbox(Generic[Item]):
    """`descriptor` has input once something is put in."""

    def __init__(self) -> None:
        self._items: deque[Item] = deque()
        self._room = threading.Condition()
        self._closed = False
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_reader.setblocking(False)
        self._wake_writer.setblocking(False)
        self.descriptor = self._wake_reader.fileno()

    def __len__(self) -> int:
        return len(self._items)

    def put(self, item: Item) -> bool:
        """Wait for room. False once it is closed."""
        with self._room:
            self._room.wait_for(lambda: len(self._items) < CAPACITY or self._closed)
            if self._closed:
                return False
            self._items.append(item)
            if len(self._items) == 1:
                with contextlib.suppress(BlockingIOError):
                    self._wake_writer.send(b"!")
            return True

    def take(self) -> Item | None:
        with self._room:
            if len(self._items) <= 1:
                with contextlib.suppress(BlockingIOError):
                    self._wake_reader.recv(4096)
            self._room.notify()
            return self._items.popleft() if self._items else None

    def close(self) -> None:
        with self._room:
            self._closed = True
            self._room.notify_all()
            self._wake_reader.close()
            self._wake_writer.close()
