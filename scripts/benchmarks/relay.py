"""The baseline for a busy center: a bare pyzmq loop that stores each message and publishes it.

Usage: python -m scripts.benchmarks.relay PORT PUBLISH_PORT FILE
It stores as the center does: in SQLite, as often, as durably, and in a thread of its own. It does
not validate, estimate, or confirm anything.
"""

import sqlite3
import sys
import threading
import time
from collections import deque

import msgpack
import zmq

from fusion_center.center import SAVE_EVERY, collect_garbage_rarely
from fusion_center.network import topics
from protocol.transport import sockets


def _store(path: str, unsaved: deque[tuple[str, int, bytes]]) -> None:
    db = sqlite3.connect(path)
    db.execute("PRAGMA journal_mode = WAL")
    db.execute("PRAGMA synchronous = FULL")
    db.execute("CREATE TABLE messages (sensor, step, payload)")
    while True:
        time.sleep(SAVE_EVERY)
        rows = [unsaved.popleft() for _ in range(len(unsaved))]
        with db:
            # Many rows to a statement. With one each, this thread would wait for the
            # interpreter's lock after every row.
            for first in range(0, len(rows), 1000):
                some = rows[first : first + 1000]
                statement = "INSERT INTO messages VALUES " + ",".join(["(?,?,?)"] * len(some))
                db.execute(statement, [cell for row in some for cell in row])


def main(port: str, publish_port: str, path: str) -> None:
    collect_garbage_rarely()
    sockets.raise_descriptor_limit()
    context: sockets.Context = zmq.Context()
    router, publisher = (sockets.open_socket(context, kind) for kind in (zmq.ROUTER, zmq.PUB))
    publisher.sndhwm = 0
    sockets.bind(publisher, f"tcp://127.0.0.1:{publish_port}")
    sockets.bind(router, f"tcp://127.0.0.1:{port}")
    unsaved: deque[tuple[str, int, bytes]] = deque()
    threading.Thread(target=_store, args=(path, unsaved), daemon=True).start()
    known: dict[bytes, tuple[str, bytes]] = {}  # each peer's name and topic
    while True:
        peer, payload = router.recv(), router.recv()
        message = msgpack.unpackb(payload)
        if peer not in known:
            known[peer] = message["name"], topics.topic(topics.CONFIRMED, message["name"])
            router.send_multipart([peer, b"resume"])
            continue
        (name, topic), (_, step, numbers) = known[peer], message
        unsaved.append((name, step, payload))
        body = {"track": name, "first": step, "status": "measured", "numbers": numbers}
        publisher.send(topic, zmq.SNDMORE)
        publisher.send(msgpack.packb(body))


if __name__ == "__main__":
    main(*sys.argv[1:])
