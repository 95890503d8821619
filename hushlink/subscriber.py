"""Estimates from a running center, for a program of your own."""

import math
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from fusion_center.network import topics
from fusion_center.network.subscription import Subscription
from fusion_center.tracks.estimates import Estimate
from protocol.errors import InputError
from protocol.transport import keys
from protocol.transport.sockets import PUBLISH_PORT


class Subscriber:
    """Iterate for the estimates of one track, or of all, from the moment of attaching on.

    They are the live ones, unless `confirmed`. A subscriber that falls far behind misses some;
    the whole history is in the center's recording.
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
        self._subscription.subscribe(topics.CONFIRMED if confirmed else topics.LIVE, track)
        self._waiting: deque[Estimate] = deque()

    def get(self, timeout: float = math.inf) -> Estimate | None:
        """The next estimate, or None if there is none within `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while not self._waiting:
            left = max(0.0, deadline - time.monotonic())
            for published in self._subscription.read(min(left, 0.2)):
                self._waiting.extend(topics.unpack_block(published.body).estimates())
            if trouble := self._subscription.links[0].trouble:
                raise InputError(trouble)
            if not left:
                break
        return self._waiting.popleft() if self._waiting else None

    def __iter__(self) -> Iterator[Estimate]:
        while True:
            if (estimate := self.get()) is not None:
                yield estimate

    def close(self) -> None:
        self._subscription.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
