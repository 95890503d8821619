"""A small sensor for the tests of the one-way carriers, and the check of what came of it."""

import socket

import numpy as np

import hushlink
from tests.one_way import START, walk

TOLERANCE, PERIOD = 0.5, 60.0
CONFIG = f"""\
[source]
columns = ["level"]
period = {PERIOD}
[trigger]
tolerance = {TOLERANCE}
"""
READINGS = walk(120)[:, 0]


def contracts(folder, *names):
    """A folder of contracts, with the config under each name."""
    (folder / "contracts").mkdir(exist_ok=True)
    for name in names:
        (folder / "contracts" / f"{name}.toml").write_text(CONFIG)
    return folder / "contracts"


def log_file(folder):
    rows = [f"{START + PERIOD * step:.0f},{value}" for step, value in enumerate(READINGS)]
    (folder / "log.csv").write_text("\n".join(["time,level", *rows]) + "\n")
    return folder / "log.csv"


def sensor(**options):
    return hushlink.Sensor(**{"names": "level", "period": PERIOD, "tolerance": TOLERANCE} | options)


def play(start=START, **options):
    with sensor(**options) as running:
        for step, value in enumerate(READINGS):
            running.push(value, start + PERIOD * step)
        return running.close()


def timed_packets():
    """Each packet, after the time of the reading at which it was handed over."""
    packets, times = [], []
    with sensor(send=packets.append) as running:
        for step, value in enumerate(READINGS):
            running.push(value, START + PERIOD * step)
            times += [START + PERIOD * step] * (len(packets) - len(times))
    return list(zip([*times, START + PERIOD * step], packets, strict=True))


def udp_socket():
    own = socket.socket(type=socket.SOCK_DGRAM)
    own.bind(("127.0.0.1", 0))
    own.settimeout(30)
    return own


def datagrams(**options):
    with udp_socket() as own:
        summary = play(connect=f"udp://127.0.0.1:{own.getsockname()[1]}", **options)
        return [own.recv(2000) for _ in range(summary.traffic.packets)]


def assert_whole(estimates):
    """Every reading has its estimate, at its time and within the tolerance."""
    estimates = list(estimates)
    assert {str(e.status) for e in estimates} == {"measured", "silent"}
    times = START + PERIOD * np.arange(len(READINGS))
    np.testing.assert_allclose([e.time for e in estimates], times, rtol=0, atol=0.002)
    assert np.abs([e.mean[0] for e in estimates] - READINGS).max() <= TOLERANCE
