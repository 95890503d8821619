"""Recordings made in one process."""

from contextlib import closing

import numpy as np

import hushlink
from fusion_center.links.journal import Journal
from fusion_center.links.receiver import Receiver
from fusion_center.storage.recording import Recording
from protocol.encoding.codec import encode


def record(path, *sessions):
    """Each session is a hello and its messages, and has a connection of its own."""
    receiver = Receiver(journal=Journal())
    for number, messages in enumerate(sessions):
        for message in messages:
            receiver.receive(b"%d" % number, encode(message), float(number))
        receiver.closed(b"%d" % number, float(number))
    assert len(receiver.journal.sessions) == len(sessions)
    with closing(Recording(path, write=True)) as recording:
        recording.save(receiver.journal)
    return path


def history(path, **options):
    """Status (k,), mean (k, n) and cov (k, n, n)."""
    rows = [(e.status, e.mean, e.cov) for e in hushlink.read_recording(path, **options)]
    return tuple(map(np.array, zip(*rows, strict=True)))
