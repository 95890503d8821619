"""Prints a center's next 20 live estimates: python subscriber.py [ADDRESS]"""

import sys
from itertools import islice

import hushlink

address = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5556"

with hushlink.Subscriber(address) as subscriber:
    for estimate in islice(subscriber, 20):
        name = estimate.states[0]
        value, std = estimate.values[name], estimate.std[name]
        print(f"{estimate.track} {name} = {value:.2f} ± {std:.2f} ({estimate.status})")
