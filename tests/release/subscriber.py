"""Prints a center's next live estimate: subscriber.py ADDRESS [KEY CENTER_KEY]"""

import json
import sys

import hushlink

address, *files = sys.argv[1:]
keys = dict(zip(("key", "center_key"), files, strict=False))
with hushlink.Subscriber(address, **keys) as subscriber:
    estimate = subscriber.get(timeout=60)
print(json.dumps({"track": estimate.track, "step": estimate.step, "mean": list(estimate.mean)}))
