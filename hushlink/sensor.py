"""A sensor that a program, or a live stream, feeds one reading at a time."""

import contextlib
import logging
import time as clock
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hushlink.config import Config
from hushlink.plan import terms_for
from protocol.errors import InputError, LinkError
from protocol.frame import Frame
from protocol.limits import MAX_MAGNITUDE
from protocol.model import Model
from protocol.trigger import Shape
from protocol.values import Array
from sensor_node.node import Node, Summary
from sensor_node.sources import StepGrid

log = logging.getLogger("hushlink")

PLANE = ("east", "north")


class Sensor:
    """Sends to a center the readings that it could not have predicted.

    Keywords override `config`, which is a `Config` or the path of a TOML file. `names` are those
    of a reading's components. With `geographic`, a reading is (latitude, longitude) and the
    tolerance is in metres; a config tuned on a track implies it. The sensor connects at its
    first reading; use it in a `with` block.
    """

    def __init__(
        self,
        config: Config | str | Path | None = None,
        *,
        name: str | None = None,
        track: str | None = None,
        connect: str | None = None,
        key: str | Path | None = None,
        center_key: str | Path | None = None,
        tolerance: float | Sequence[float] | None = None,
        period: float | None = None,
        max_silence: int | None = None,
        names: Sequence[str] = (),
        geographic: bool | None = None,
        model: Model | None = None,
        shape: Shape | None = None,
    ) -> None:
        config = config if isinstance(config, Config) else Config.load(config)
        self._config = config.replace(model=model or config.model).overridden(
            sensor={
                "name": name,
                "track": track,
                "connect": connect,
                "key": key,
                "center_key": center_key,
            },
            trigger={"tolerance": tolerance, "max_silence": max_silence},
            source={"period": period},
        )
        if geographic is None:
            own, columns = self._config.model, tuple(map(str.lower, self._config.source.columns))
            geographic = (
                own is not None and own.readings == PLANE and PLANE not in (columns, tuple(names))
            )
        self._names = PLANE if geographic else tuple(names)
        if not self._names and self._config.model is not None:
            self._names = self._config.model.reading_names
        self._geographic, self._shape = geographic, shape
        self._period = self._config.source.period or 1.0
        self._grid: StepGrid | None = None
        self._frame: Frame | None = None
        self._step = -1
        self._closed = self._near_zero = self._warned = False
        self.node: Node | None = None

    @property
    def skipped(self) -> Counter[str]:
        """Readings whose timestamp found no step of its own, by cause."""
        return self._grid.tally if self._grid else Counter()

    def push(self, reading: ArrayLike | None, time: float | datetime | None = None) -> bool:
        """Take a reading, and return whether it had to be sent.

        None or NaN marks a missing reading or component. With no `time`, each call is one step.
        """
        if self._closed:
            raise InputError("this sensor is closed: make a new one")
        values = self._checked(reading)
        moment = time.timestamp() if isinstance(time, datetime) else time
        if moment is not None and not abs(moment) < 1e11:
            raise InputError(f"{moment} is not a Unix time in seconds")
        if self._grid is None:
            self._grid = StepGrid(clock.time() if moment is None else moment, self._period)
        empty = bool(np.isnan(values).all())
        if empty and moment is not None:
            return False  # the gap in time tells it, and it must not take a real reading's step
        step = self._step + 1 if moment is None else self._grid.place(moment)
        if step is None or step <= self._step:
            return False
        self._step = step
        if self.node is None and empty:
            return False
        if self._geographic:
            self._frame = self._frame or Frame(latitude=values[0], longitude=values[1])
            values = np.array(self._frame.to_metres(values[0], values[1]))
        if self.node is None:
            period, start = self._period, self._grid.start
            terms = terms_for(
                self._config, self._names, period, start, self._frame, values, self._shape
            )
            self.node = Node(terms, self._config.sensor, live=True)
        self.node.check()
        return self.node.push(step, values)

    def close(self) -> Summary | None:
        """Wait until the center has everything, or raise `LinkError` after `give_up` seconds."""
        if self._closed or self.node is None:
            self._closed = True
            return None
        self._closed = True
        summary = self.node.close()
        if problem := summary.problem:
            raise LinkError(problem)
        return summary

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is not None and self.node is not None:
            self.node.hurry(1.0)
            with contextlib.suppress(InputError, LinkError):
                self.close()
        else:
            self.close()

    def _checked(self, reading: ArrayLike | None) -> Array:
        if reading is None:
            return np.full(len(self._names) or 1, np.nan)
        try:
            values = np.array(reading, dtype=np.float64, ndmin=1)
        except (TypeError, ValueError):
            raise InputError(f"the reading {reading!r:.80} is not made of numbers") from None
        if not self._names and values.ndim == 1:
            numbered = tuple(f"value{i + 1}" for i in range(len(values)))
            self._names = ("value",) if len(values) == 1 else numbered
        if values.shape != (len(self._names),):
            raise InputError(f"a reading is ({', '.join(self._names)}), not {reading!r:.80}")
        values[np.abs(values) > MAX_MAGNITUDE] = np.nan
        return self._fix(*values.tolist()) if self._geographic else values

    def _fix(self, latitude: float, longitude: float) -> Array:
        # Trackers with no fix write 0, 0. It is a place only to one that was near it already.
        no_fix = latitude == longitude == 0 and not self._near_zero
        if no_fix or not (abs(latitude) <= 90 and abs(longitude) <= 360):
            if not self._warned and not np.isnan(latitude + longitude):
                self._warned = True
                log.warning("(%g, %g) is taken for no fix, as is any like it", latitude, longitude)
            return np.full(2, np.nan)
        if abs(longitude) > 180:
            longitude = (longitude + 180) % 360 - 180
        self._near_zero = max(abs(latitude), abs(longitude)) < 1
        return np.array([latitude, longitude])
