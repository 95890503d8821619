"""Draws the picture of docs/concepts.md, from a real transmitter and receiver in virtual time.

python scripts/concepts_picture.py
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import hushlink
from fusion_center.links.receiver import Receiver
from hushlink.sending.plan import terms_for
from protocol.encoding.codec import encode
from protocol.encoding.messages import Hello
from protocol.values import Array
from sensor_node.delivery.outbox import Outbox
from sensor_node.node import transmitter_for

ROOT = Path(__file__).parents[1]
LOG = ROOT / "examples" / "simulated_greenhouse.csv"
PICTURE = ROOT / "docs" / "images" / "concepts.png"

TOLERANCE, PERIOD, HEARTBEAT = 0.2, 60.0, 20
SHOWN = range(900, 1080)  # the steps of the log
CUT = range(950, 1000)  # the link carries nothing, and the sensor keeps its messages
NO_READINGS = range(1030, 1055)
COLOURS = {"measured": "#d55e00", "silent": "#0072b2", "assumed": "#56b4e9", "unknown": "#777777"}

Estimates = list[hushlink.Estimate]


def run(readings: Array) -> tuple[Estimates, Estimates]:
    """The live estimate at the time of each step, and the confirmed history."""
    config = hushlink.tune(LOG, tolerance=TOLERANCE).config
    config = config.overridden(trigger={"max_silence": HEARTBEAT})
    terms = terms_for(config, ("temperature",), PERIOD, 0.0, None, readings[0])
    sensor, center = transmitter_for(terms, config.sensor), Receiver()
    names = {"name": "greenhouse", "track": "greenhouse", "session": bytes(8)}
    outbox = Outbox(Hello(contract=terms.contract, start=0.0, pace=PERIOD, **names))
    live, history = [], []
    for step, reading in enumerate(readings):
        now = step * PERIOD
        for message in sensor.skip(1) if step in NO_READINGS else sensor.push(reading):
            outbox.add(message)
        outbox.step = step
        if step in (0, CUT.stop):
            outbox.connected()
            connection = b"%d" % step
        elif step == CUT.start:
            outbox.disconnected()  # as with a cut cable, the center is not told
        while (payload := outbox.take(now)) is not None:
            for _, reply in center.receive(connection, payload, now):
                outbox.receive(encode(reply), now)
        center.tick(now)
        while center.busy:
            track, blocks = center.advance(now)
            history += [estimate for block in blocks for estimate in block.estimates()]
        live += track.live(now + PERIOD / 2).estimates()
    return live, history


def draw(axes: Axes, title: str, estimates: Estimates, readings: Array) -> None:
    shown = [estimate for estimate in estimates if estimate.step in SHOWN]
    steps = np.array([estimate.step for estimate in shown])
    mean = np.array([estimate.values["temperature"] for estimate in shown])
    std = np.array([estimate.std["temperature"] for estimate in shown])
    status = np.array([str(estimate.status) for estimate in shown])
    x, read = steps - SHOWN.start, np.where(np.isin(steps, NO_READINGS), np.nan, readings[steps, 0])

    axes.fill_between(
        x, mean - 2 * std, mean + 2 * std, color="#0072b2", alpha=0.16, lw=0, label="band"
    )
    reach = np.where(status == "unknown", np.nan, TOLERANCE)
    axes.plot(x, mean + reach, "k:", x, mean - reach, "k:", lw=0.9)[0].set_label("tolerance")
    axes.plot(x, mean, color="#0072b2", label="estimate")
    axes.plot(x, read, "k.", ms=3, label="reading")
    sent = status == "measured"
    axes.plot(x[sent], read[sent], "o", color=COLOURS["measured"], ms=6, label="event")
    strip = axes.inset_axes((0, -0.08, 1, 0.06), sharex=axes)
    for name, colour in COLOURS.items():
        strip.bar(x, status == name, width=1, color=colour, label=name)
    strip.set(yticks=[0.5], yticklabels=["status"], ylim=(0, 1))
    axes.set_title(title, loc="left")
    axes.set(ylabel="temperature, °C", xlim=(-0.5, len(SHOWN) - 0.5))
    axes.set_ylim(np.nanmin(read) - 0.4, np.nanmax(read) + 0.6)
    axes.tick_params(bottom=False, labelbottom=False)
    for fault, name in ((CUT, "the link is cut"), (NO_READINGS, "no readings")):
        first, last = fault[0] - SHOWN.start - 0.5, fault[-1] - SHOWN.start + 0.5
        axes.axvspan(first, last, color="black", alpha=0.06, lw=0)
        axes.text((first + last) / 2, 0.04, name, ha="center", transform=axes.get_xaxis_transform())


def main() -> None:
    readings = np.loadtxt(LOG, delimiter=",", skiprows=1, usecols=[1], ndmin=2)
    live, history = run(readings)
    figure, (above, below) = plt.subplots(2, figsize=(10, 7.5), layout="constrained")
    draw(above, "Live: what the center showed at the time", live, readings)
    draw(below, "History: what the center confirmed afterwards", history, readings)
    (strip,) = below.child_axes
    strip.set_xlabel("step (one minute each)")
    figure.legend(*above.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.legend(*strip.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(PICTURE, dpi=110)


if __name__ == "__main__":
    main()
