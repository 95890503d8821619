"""A fusion center inside a program of your own, for instance to try an estimator."""

import logging
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Self

from fusion_center.center import FusionCenter
from fusion_center.estimators import Choice
from fusion_center.tracks.estimates import Block, Estimate
from hushlink.config import Config
from protocol.trigger import Shape


class Center:
    """Listens when made, and serves on a thread of its own within a `with` block.

    Keywords override `config`. Port 0 takes a free port; `address` and `publishes_on` tell which.
    `on_confirmed` is called, on the center's thread, with every confirmed estimate.
    """

    def __init__(
        self,
        config: Config | str | Path | None = None,
        *,
        bind: str | None = None,
        publish: str | None = None,
        record: str | Path | None = None,
        estimator: Choice | None = None,
        reselections: int | None = None,
        shapes: Iterable[Shape] = (),
        on_confirmed: Callable[[Estimate], object] | None = None,
    ) -> None:
        config = config if isinstance(config, Config) else Config.load(config)
        given = {"bind": bind, "publish": publish, "record": record, "reselections": reselections}
        config = config.overridden(center=given)

        def pass_on(block: Block) -> None:
            assert on_confirmed is not None
            for estimate in block.estimates():
                on_confirmed(estimate)

        self._center = FusionCenter(
            config.center,
            estimator=estimator,
            shapes=shapes,
            on_confirmed=pass_on if on_confirmed else None,
        )
        self.address, self.publishes_on = self._center.address, self._center.publishes_on
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._serve, name="hushlink center", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._center.stop(when_idle=error is None)
        self._thread.join()
        if self._failure is not None:
            raise self._failure

    def _serve(self) -> None:
        try:
            with self._center:
                self._center.run()
        except Exception as error:
            logging.getLogger("hushlink").error("the center has stopped: %r", error)
            self._failure = error
