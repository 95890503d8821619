"""A sensor that a program feeds one reading at a time."""

import contextlib
import time as clock
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hushlink.column_flags import Sizes
from hushlink.config import PLANE as PLANE
from hushlink.config import Config
from hushlink.runtime.wording import python_entry
from hushlink.sending.nodes import ProgramLink, agreed_terms, check_holding, open_node
from hushlink.sending.pushed import unix_time
from hushlink.sending.pushed_rows import PushedRows
from protocol.errors import ArgumentError, InputError, LinkError
from protocol.geo.frame import Frame
from protocol.model import Model
from protocol.trigger import Shape
from protocol.values import Array
from sensor_node.delivery.recovery import SpoolRecovery
from sensor_node.live import LiveSensor
from sensor_node.node import Node, Summary, Terms
from sensor_node.sources.angles import check_angles
from sensor_node.sources.arrivals import arrival_now
from sensor_node.sources.scan import Scan
from sensor_node.sources.tables.local_time import LocalTimes


@python_entry
class Sensor:
    """Sends to a center the readings that it could not have predicted.

    Keywords override `config`, which is a `Config` or the path of a TOML file, and may be any key
    of `[trigger]`, `[sensor]` or `[source]`. `names` are those of a reading's components, and
    `angle` names those that are in degrees and wrap. With `geographic`, a reading begins with a
    latitude and a longitude, whose tolerance is in metres; a config tuned on a track implies it.
    The sensor connects at its first reading; use it in a `with` block.

    Columns can be described by name, and then each has a promise of its own:
    `tolerance={"temp": 0.3, "position": 10}, limit={"temp": 2}, state="pump", counter="pulses"`.

    `send` is called with the bytes of each one-way packet, for a radio of your own. A packet that
    falls due between two readings is handed to it on another thread, but never two at once.
    """

    def __init__(
        self,
        config: Config | str | Path | None = None,
        *,
        name: str | None = None,
        track: str | None = None,
        connect: str | None = None,
        send: Callable[[bytes], object] | None = None,
        key: str | Path | None = None,
        center_key: str | Path | None = None,
        tolerance: Sizes | None = None,
        alpha: float | None = None,
        beta: float | None = None,
        period: float | None = None,
        max_silence: int | None = None,
        names: Sequence[str] = (),
        angle: str | Sequence[str] | None = None,
        geographic: bool | None = None,
        model: Model | None = None,
        shape: Shape | None = None,
        **settings: Any,
    ) -> None:
        given = config is not None
        config = config if isinstance(config, Config) else Config.load(config)
        filed, listed = config if given else None, config.selected
        settings |= {
            "name": name,
            "track": track,
            "connect": connect,
            "key": key,
            "center_key": center_key,
            "tolerance": tolerance,
            "alpha": alpha,
            "beta": beta,
            "max_silence": max_silence,
            "period": period,
            "angle": angle,
        }
        config = config if model is None else config.replace(model=model)
        if send is not None and (connect is not None or not callable(send)):
            raise ArgumentError("send takes a function of one packet, in place of `connect`")
        config = config.with_settings(settings, "trigger", "sensor", "source")
        self._link = ProgramLink(config, filed, send)
        self._config = self._link.config
        names = (names,) if isinstance(names, str) else tuple(names)
        names, geographic = self._link.readings(names, geographic)
        listings = [tuple(keys) for keys in settings.values() if isinstance(keys, Mapping)]
        self._rows = PushedRows(self._config, names, geographic, [*listings, listed])
        check_holding(self._config, shape)
        self._shape = shape
        self._local = LocalTimes("time", Scan("push", self._config.source, live=True))
        self._closed = False
        self._idle_since = clock.monotonic()
        self._recovery = SpoolRecovery.of(self._config.sensor)
        self._live = LiveSensor(
            self._config.sensor,
            self._terms,
            self._config.source.period,
            geographic=self._rows.geographic,
            labels=self._rows.labels,
            make_node=partial(open_node, live=True, depot=self._recovery, send=send),
        )

    @property
    def node(self) -> Node | None:
        """None until the first reading."""
        return self._live.node

    @property
    def skipped(self) -> Counter[str]:
        """Readings whose timestamp found no step of its own, by cause."""
        return self._live.skipped

    def push(
        self,
        reading: ArrayLike | Mapping[str, Any] | Sequence[object] | str | None,
        time: float | datetime | np.datetime64 | str | None = None,
    ) -> bool:
        """Take a reading, and return whether anything had to be sent.

        A reading is a number, a sequence in the order of `names`, or a mapping by name. A state's
        value may be text or a boolean. None, NaN or `pd.NA` marks a missing reading or component.
        With no `time`, a reading is dated by this call, and gets a step of its own however soon it
        follows the last. A `time` that jumps is held until the next calls confirm it.
        """
        arrival = arrival_now(self._idle_since)
        if self._closed:
            raise InputError("this sensor is closed: make a new one")
        if self.node is not None:
            self.node.check_process()
        if self._recovery is not None:
            self._recovery.check()
        moment = None if time is None else unix_time(time, self._local)
        sent = self._live.take(moment, self._rows.row(reading), arrival)
        self._idle_since = clock.monotonic()
        return sent

    def close(self) -> Summary | None:
        """Wait until the center has everything, or raise `LinkError` after `give_up` seconds."""
        if self._closed:
            return None
        self._closed = True
        summaries: list[Summary] = []
        try:
            self._live.finish()
        finally:
            try:
                summaries += [self.node.close()] if self.node else []
            finally:
                summaries += [self._recovery.close()] if self._recovery else []
        summary = sum(summaries, Summary()) if summaries else None
        if summary and summary.problem:
            raise LinkError(summary.problem)
        return summary

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is not None:
            for waiting in filter(None, [self.node, self._recovery]):
                waiting.hurry(1.0)
            with contextlib.suppress(InputError, LinkError):
                self.close()
        else:
            self.close()

    def _terms(
        self, period: float, start: float, frame: Frame | None, first: Array, *, interval: int = 1
    ) -> Terms:
        names = self._rows.names
        check_angles(self._config.source.angle, names[2:] if frame else names)
        config = self._link.config_for(names, geographic=frame is not None)
        return agreed_terms(
            config, names, period, start, frame, first, self._shape, interval=interval
        )
