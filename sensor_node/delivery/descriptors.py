"""What the uplinks of one process share: a ZeroMQ context, and the limit on open files."""

import functools
import os
import threading

import zmq

from protocol.errors import InputError
from protocol.transport import sockets

PER_UPLINK = 8  # three for ZeroMQ's sockets, two for TCP's, two to wake the thread, one to spare
FOR_THE_REST = 50
MAX_SOCKETS = 30_000

_uplinks: set[object] = set()
_lock = threading.Lock()


def check_room(uplinks: int) -> None:
    """Raise the limit on open files as far as allowed, and `InputError` if that is too little."""
    limit, needed = sockets.raise_descriptor_limit(), FOR_THE_REST + uplinks * PER_UPLINK
    if needed > limit:
        raise InputError(
            f"this process may open {limit:.0f} files, which is enough for "
            f"{max(0, limit - FOR_THE_REST) // PER_UPLINK:.0f} sensors: {uplinks} need {needed}. "
            "Raise the limit (ulimit -n, or LimitNOFILE in systemd), or split the source by id"
        )


def claim(uplink: object) -> sockets.Context:
    """Make room for an uplink until `release`."""
    with _lock:
        check_room(len(_uplinks) + 1)
        _uplinks.add(uplink)
        return _context()


def count() -> int:
    return len(_uplinks)


def release(uplink: object) -> None:
    with _lock:
        _uplinks.discard(uplink)


@functools.cache
def _context() -> sockets.Context:
    context: sockets.Context = zmq.Context()
    context.set(zmq.MAX_SOCKETS, MAX_SOCKETS)
    return context


def _start_afresh() -> None:
    """A child of `fork` has none of its parent's threads, so it needs a context of its own."""
    global _lock
    _lock = threading.Lock()
    _uplinks.clear()
    _context.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
