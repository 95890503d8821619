"""Print the GPS log of a simulated van: python simulate.py > van.csv

It has a fix every second for half an hour. The van waits at some junctions, stops once for a
delivery, and has no fix in a tunnel. The log is the same on every run.
"""

import math
import random
from datetime import UTC, datetime, timedelta

START = datetime(2025, 3, 14, 9, tzinfo=UTC)
LATITUDE, LONGITUDE = 48.1, 11.5
METRES_PER_DEGREE = 111_200
SECONDS = 1800
TUNNEL = range(610, 655)

# Each street has its metres, its bend in degrees, its speed in m/s, and at its end the seconds of
# waiting and the turn in degrees. Positive is to the left.
STREETS = [
    (700, 0, 11, 20, 90),
    (500, -25, 9, 0, -80),
    (1300, 50, 14, 35, -75),
    (600, 0, 11, 0, 85),
    (4200, 55, 17, 25, 80),
    (900, -30, 11, 0, 70),
    (400, 0, 8, 240, -90),
    (700, 20, 9, 30, -85),
    (1200, 45, 13, 0, 90),
    (2100, 35, 14, 40, 80),
    (800, -40, 11, 0, -70),
    (1500, 60, 13, SECONDS, 0),
]


def drive():
    """The true metres east and north, for each second."""
    east = north = heading = speed = 0.0
    for metres, bend, top_speed, wait, turn in STREETS:
        left = metres
        while left > 0:
            speed = min(top_speed, speed + 1.5, 2 + math.sqrt(2 * left))
            heading += math.radians(bend) * speed / metres
            east, north = east + speed * math.cos(heading), north + speed * math.sin(heading)
            left -= speed
            yield east, north
        yield from [(east, north)] * wait
        heading += math.radians(turn)


noise = random.Random(1)
error_east = error_north = 0.0
print("time,lat,lon")
for second, (east, north) in zip(range(SECONDS), drive(), strict=False):
    error_east = 0.9 * error_east + noise.gauss(0, 0.7)  # a receiver's error wanders
    error_north = 0.9 * error_north + noise.gauss(0, 0.7)
    lat = LATITUDE + (north + error_north) / METRES_PER_DEGREE
    lon = LONGITUDE + (east + error_east) / METRES_PER_DEGREE / math.cos(math.radians(LATITUDE))
    fix = "," if second in TUNNEL else f"{lat:.6f},{lon:.6f}"
    print(f"{START + timedelta(seconds=second):%Y-%m-%dT%H:%M:%SZ},{fix}")
