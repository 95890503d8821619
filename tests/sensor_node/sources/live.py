"""The same rows through a file and through a pipe, with no network and no real time."""

import io
from types import SimpleNamespace

import numpy as np

from sensor_node.live import LiveSensor
from sensor_node.node import Terms
from sensor_node.settings import SensorSettings
from sensor_node.sources import SourceOptions, open_stream, read_log
from sensor_node.sources.steps.clock import HostTime

NOW = 1_700_000_000


class Recorder:
    """Stands in for a node, and keeps (seconds after NOW, reading) for each step."""

    def __init__(self, terms, settings=None):
        self.readings, self.sessions = [], []
        self.restart(terms)

    def restart(self, terms):
        self.sessions.append(terms)
        self.step = -1

    def push(self, step, reading):
        reading = np.atleast_2d(reading)[0]
        self.step, terms = step, self.sessions[-1]
        if not np.isnan(reading).all():
            self.readings.append(dated(terms.start + step * terms.contract.period, reading))
        return True

    def check(self):
        pass

    end = check


def dated(time, reading):
    return round(time - NOW, 3), [None if x != x else round(x, 3) for x in reading.tolist()]


def table(times, *columns, header="time,v"):
    rows = zip(times, *columns, strict=True)
    return f"{header}\n" + "".join(",".join(map(str, (NOW + t, *row))) + "\n" for t, *row in rows)


def from_file(text, **options):
    (series,) = read_log(io.BytesIO(text.encode()), SourceOptions(**options)).series
    times = series.start + series.steps * series.period
    return list(map(dated, times.tolist(), series.readings))


def live_sensor(period=None, glimpse=True, **keywords):
    def terms(period, start, frame, first, interval=1):
        contract = SimpleNamespace(period=period, columns=None, max_silence=0)
        return Terms(contract, start, frame)

    settings = SensorSettings(name="s")
    return LiveSensor(settings, terms, period, glimpse=glimpse, make_node=Recorder, **keywords)


def give(sensor, now, time, values, idle=1.0):
    """A row that comes at `now` by the host's clock."""
    sensor.tick(now)
    return sensor.take(time, np.array(values, dtype=float), HostTime(now, NOW + now, idle))


def from_pipe(text, arrivals=None, **options):
    """Without `arrivals` the rows are all at hand, as from `cat`."""
    stream = open_stream(io.BytesIO(text.encode()), SourceOptions(**options))
    rows = list(stream)
    sensor = live_sensor(options.get("period"), geographic=stream.geographic)
    for k, row in enumerate(rows):
        now, idle = (0.0, 0.0) if arrivals is None else (float(arrivals[k]), 1.0)
        give(sensor, now, row.time, row.values, idle)
    sensor.finish()
    return sensor.node.readings
