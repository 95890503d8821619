"""Estimates from a running center, for a program of your own."""

import asyncio
import math
import time
import weakref
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from fusion_center.network import topics
from fusion_center.network.subscription import Subscription
from fusion_center.tracks.estimates import Estimate
from hushlink.runtime.wording import python_entry
from protocol.errors import InputError
from protocol.transport import keys
from protocol.transport.addresses import PUBLISH_PORT

ASYNC_POLL = 0.01  # seconds between looks at a quiet stream


@python_entry
class Subscriber:
    """Iterate for the estimates of one track, or of all, from the moment of attaching on.

    They are the live ones, unless `confirmed`. A subscriber that falls far behind misses some;
    the whole history is in the center's recording. `for` and `async for` end once it is closed.
    """

    def __init__(
        self,
        connect: str = f"tcp://127.0.0.1:{PUBLISH_PORT}",
        *,
        track: str | None = None,
        confirmed: bool = False,
        key: str | Path | None = None,
        center_key: str | Path | None = None,
    ) -> None:
        own = keys.read_secret(Path(key)) if key else None
        centers = [keys.read_public(Path(center_key))] if center_key else []
        self._subscription = Subscription([connect], own, centers)
        # Left to the garbage collector, ZeroMQ would wait for ever for its own sockets.
        weakref.finalize(self, self._subscription.close).atexit = False
        self._subscription.subscribe(topics.CONFIRMED if confirmed else topics.LIVE, track)
        self._waiting: deque[Estimate] = deque()
        self._closed = False

    def get(self, timeout: float = math.inf) -> Estimate | None:
        """The next estimate, or None if there is none within `timeout` seconds."""
        if self._closed:
            raise InputError("this subscriber is closed: make a new one")
        deadline = time.monotonic() + timeout
        while not self._waiting:
            left = max(0.0, deadline - time.monotonic())
            for published in self._subscription.read(min(left, 0.2)):
                self._waiting.extend(topics.unpack_block(published.body).estimates())
            self._subscription.check()
            if not left:
                break
        return self._waiting.popleft() if self._waiting else None

    def __iter__(self) -> Iterator[Estimate]:
        while not self._closed:
            if (estimate := self.get()) is not None:
                yield estimate

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Estimate:
        # It waits only while it holds nothing, so a cancelled wait loses no estimate.
        await asyncio.sleep(0)
        while not self._closed:
            if (estimate := self.get(timeout=0)) is not None:
                return estimate
            await asyncio.sleep(ASYNC_POLL)
        raise StopAsyncIteration

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._subscription.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
