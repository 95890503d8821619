"""A sensor fed from Python. Start `hushlink center`, then: python sensor.py [ADDRESS]"""

import math
import sys
import time

import hushlink

address = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5555"

with hushlink.Sensor(
    name="greenhouse", connect=address, names=["celsius"], tolerance=0.5, period=0.01
) as sensor:
    sent = 0
    for step in range(200):
        celsius = 20 + 3 * math.sin(step / 50)  # read your instrument here; None if it fails
        sent += sensor.push(celsius)
        time.sleep(0.01)

print(f"sent {sent} of 200 readings")
