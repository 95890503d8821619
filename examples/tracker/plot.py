"""Draw an export as a map, and compare it with the log: python plot.py LOG EXPORT PICTURE

The log is a CSV file with `lat` and `lon`, and a row for every step.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

METRES_PER_DEGREE = 111_200


def read(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


log, export = read(sys.argv[1]), read(sys.argv[2])


def metres(lat, lon):
    """East and north of the first fix, as one complex number."""
    east = (lon - log["lon"][0]) * np.cos(np.radians(log["lat"][0]))
    return METRES_PER_DEGREE * (east + 1j * (lat - log["lat"][0]))


fixes = metres(log["lat"], log["lon"])
estimates = metres(export["latitude"], export["longitude"])
unknown, measured = export["status"] == "unknown", export["status"] == "measured"
estimates[unknown] = complex(np.nan, np.nan)  # nothing vouches for these
errors = np.abs(estimates - fixes)
print(f"{(~unknown).sum():,} steps are vouched for, and {unknown.sum()} are unknown.")
print(f"The largest error is {np.nanmax(errors):.1f} m.")

figure, (top, bottom) = plt.subplots(2, figsize=(8, 7), height_ratios=(3, 1), layout="constrained")
km = estimates / 1000
top.plot(fixes.real / 1000, fixes.imag / 1000, color="0.82", linewidth=6, label="the van's log")
top.plot(km.real, km.imag, color="C0", linewidth=1.2, label="the center's track")
top.plot(km[measured].real, km[measured].imag, "o", color="C0", markersize=4, label="measured")
for first in np.flatnonzero(unknown[1:] & ~unknown[:-1]):
    top.annotate("  unknown", (km[first].real, km[first].imag), color="C3", va="bottom")
top.set(xlabel="km east", ylabel="km north")
top.set_aspect("equal", adjustable="datalim")
top.legend()

minutes = export["step"] / 60
bottom.plot(minutes, errors, color="C0", linewidth=0.8)
bottom.fill_between(minutes, 0, 11, where=unknown, color="C3", alpha=0.2, linewidth=0)
bottom.axhline(10, color="0.3", linestyle=":")
bottom.set(xlabel="minutes", ylabel="error, m", ylim=(0, 11))
figure.savefig(sys.argv[3])
