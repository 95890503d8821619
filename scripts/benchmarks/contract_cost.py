"""Prints the processor seconds and the bytes that a receiver spends on each of some sensors.

Usage: contract_cost.py ESTIMATOR < pickled (hellos, messages). Either version can run it, so it
imports nothing of the benchmarks, and finds the receiver where both have it.
"""

import json
import pickle
import sys
import time

import psutil

from fusion_center.center import Receiver, collect_garbage_rarely


def main(estimator: str) -> None:
    collect_garbage_rarely()
    hellos, messages = pickle.load(sys.stdin.buffer)
    peers = [b"%d" % i for i in range(len(hellos))]
    receiver, process, steps = Receiver(estimator), psutil.Process(), 0
    memory, begun = process.memory_info().rss, time.process_time()
    # The sensors take turns, as in a fleet.
    for payloads in (hellos, *([payload] * len(peers) for payload in messages)):
        for peer, payload in zip(peers, payloads, strict=True):
            receiver.receive(peer, payload, 0.0)
            while receiver.busy:
                steps += sum(len(block.mean) for block in receiver.advance(0.0)[1])
    seconds, grown = time.process_time() - begun, process.memory_info().rss - memory
    print(json.dumps([total / len(peers) for total in (seconds, grown, steps)]))


if __name__ == "__main__":
    main(sys.argv[1])
