"""A container's health check: exits with 0 if the center on this machine is reporting.

An open port would prove less, as ZeroMQ accepts connections even while the center's loop hangs.
"""

import sys
import time
from contextlib import closing

from fusion_center.network import topics
from fusion_center.network.subscription import Subscription


def reports(address: str, timeout: float) -> bool:
    deadline = time.monotonic() + timeout
    with closing(Subscription([address])) as subscription:
        subscription.subscribe(topics.CENTER)
        while time.monotonic() < deadline:
            if subscription.read(0.1):
                return True
    return False


if __name__ == "__main__":
    sys.exit(0 if reports("localhost", 4.0) else 1)
