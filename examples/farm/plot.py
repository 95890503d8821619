"""Draw the orchard's export over its log, and compare them: python plot.py LOG EXPORT PICTURE"""

import csv
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

FROST = 2.0
log, export = (list(csv.DictReader(Path(p).read_text().splitlines())) for p in sys.argv[1:3])
log = log[: len(export)]  # the export ends at the last packet
hours = np.arange(len(export)) / 12


def number(text):
    return float({"ON": 1, "OFF": 0, "": "nan"}.get(text, text))


def vouched(row, column):
    """Any other estimate is only a guess."""
    return row["status"] != "unknown" and column not in row.get("unread", "").split(";")


figure, axes = plt.subplots(
    3, sharex=True, figsize=(8, 6), height_ratios=(3, 2, 1), layout="constrained"
)
sent = np.array([row["status"] == "measured" for row in export])
for axis, column in zip(axes, ("temp", "litres", "pump"), strict=True):
    read = np.array([number(row[column]) for row in log])
    shown = np.array([number(row[column]) if vouched(row, column) else np.nan for row in export])
    gap = np.isnan(shown)
    line = f"{column}: the largest error is {np.nanmax(abs(shown - read)):.2f}"
    print(f"{line}, and {gap.sum()} steps have no estimate")

    style = "steps-post" if column == "pump" else "default"
    axis.plot(hours, read, color="0.82", linewidth=6, drawstyle=style, label="the node's log")
    axis.plot(hours, shown, color="C0", linewidth=1.2, drawstyle=style, label="the center")
    axis.set_ylabel(column)
    if column == "temp":
        wrong = (np.sign(shown - FROST) != np.sign(read - FROST)) & ~gap
        print(f"temp: {wrong.sum()} steps are on the wrong side of {FROST:g} °C")
        axis.plot(hours[sent], shown[sent], "o", color="C0", markersize=3, label="an event")
        axis.axhline(FROST, color="C3", linestyle=":", label="the frost limit")
        bounds = axis.get_ylim()
        axis.fill_between(hours, *bounds, where=gap, color="C3", alpha=0.2, lw=0, label="unread")
        axis.set(ylabel="temp, °C", ylim=bounds)

axes[2].set_yticks([0, 1], ["OFF", "ON"])
axes[2].set(xlabel="hours", ylim=(-0.3, 1.3))
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
figure.savefig(sys.argv[3])
