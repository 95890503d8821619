"""Print the log of a simulated orchard node: python simulate.py > orchard.csv

It has a row every five minutes for two days. The second night has frost, the pump runs four times,
and the thermometer fails for two hours. The log is the same on every run.
"""

import math
import random
from datetime import UTC, datetime, timedelta

START = datetime(2025, 4, 7, 12, tzinfo=UTC)
PUMP_RUNS = [(5, 6.5), (19, 20), (29, 30.5), (38, 43)]  # hours from the start
THERMOMETER_FAILS = (23, 25)

noise = random.Random(1)
weather, litres = 0.0, 48_200
print("time,temp,litres,pump")
for step in range(2 * 288):
    hour = step / 12
    weather = 0.98 * weather + noise.gauss(0, 0.06)
    celsius = 11 - hour / 9 + 6.5 * math.cos((hour - 3) / 24 * math.tau) + weather
    celsius += noise.gauss(0, 0.04)
    pumping = any(on <= hour < off for on, off in PUMP_RUNS)
    litres += noise.randint(95, 105) if pumping else 0
    temp = "" if THERMOMETER_FAILS[0] <= hour < THERMOMETER_FAILS[1] else f"{celsius:.2f}"
    time = START + timedelta(minutes=5 * step)
    print(f"{time:%Y-%m-%dT%H:%M:%SZ},{temp},{litres},{'ON' if pumping else 'OFF'}")
