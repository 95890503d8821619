"""`hushlink sensor` behind a radio that loses packets, for a container of docker-compose.yml.

python -m hushlink.demo.lossy_sensor udp://CENTER:PORT [the sensor's arguments]
"""

import runpy
import sys
from contextlib import closing

from hushlink.runtime.lossy_relay import HOST, Losses, LossyRelay
from protocol.transport.addresses import UdpAddress


def losses() -> Losses:
    """A tenth, from a seed that loses some within the first seconds."""
    return Losses(0.1, seed=1)


def main() -> None:
    center = UdpAddress.named(sys.argv[1])
    with closing(LossyRelay(center.port, losses(), center.host)) as relay:
        sys.argv[1:] = ["sensor", *sys.argv[2:], f"--connect=udp://{HOST}:{relay.port}"]
        runpy.run_module("hushlink", run_name="__main__")


if __name__ == "__main__":
    main()
