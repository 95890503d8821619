"""A fusion center inside a program of your own, for instance to try an estimator."""

import logging
import threading
import weakref
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Self

from fusion_center.center import FusionCenter
from fusion_center.estimators import Choice
from fusion_center.tracks.estimates import Block, Estimate
from hushlink.config import Config
from hushlink.contracts import ContractFolder
from hushlink.runtime.wording import python_entry
from protocol.errors import InputError
from protocol.nonlinear import NonlinearModel
from protocol.predictor import Predictor
from protocol.trigger import Shape
from protocol.user_code import registered


class ClosedError(InputError, RuntimeError):
    """A center serves only once."""


@python_entry
class Center:
    """Listens when made, and serves on a thread of its own in a `with` block, or after `start`.

    Keywords, which may be any key of `[center]`, override `config`. Port 0 takes a free port;
    `address`, `publishes_on` and `listens_on` tell which. `listen` is one or more addresses of
    one-way links, and `contracts` the folder of those sensors' configs.
    `on_confirmed` is called, on the center's thread, with every confirmed estimate.
    `shapes`, `models` and `predictors` are the code of your own that sensors may name.
    """

    def __init__(
        self,
        config: Config | str | Path | None = None,
        *,
        bind: str | None = None,
        publish: str | None = None,
        listen: str | Sequence[str] | None = None,
        contracts: str | Path | None = None,
        record: str | Path | None = None,
        estimator: Choice | None = None,
        reselections: int | None = None,
        shapes: Iterable[Shape] = (),
        models: Iterable[NonlinearModel] = (),
        predictors: Iterable[type[Predictor]] = (),
        on_confirmed: Callable[[Estimate], object] | None = None,
        **settings: Any,
    ) -> None:
        config = config if isinstance(config, Config) else Config.load(config)
        settings |= {"bind": bind, "publish": publish, "listen": listen, "contracts": contracts}
        settings |= {"record": record, "reselections": reselections}
        config = config.with_settings(settings, "center")

        def pass_on(block: Block) -> None:
            assert on_confirmed is not None
            for estimate in block.estimates():
                on_confirmed(estimate)

        self._center = FusionCenter(
            config.center,
            estimator=estimator,
            shapes=registered(shapes, models, predictors),
            on_confirmed=pass_on if on_confirmed else None,
            contracts=ContractFolder.of(config.center),
        )
        # Left to the garbage collector, ZeroMQ would wait for ever for its own sockets.
        weakref.finalize(self, self._center.close).atexit = False
        self.address, self.publishes_on = self._center.address, self._center.publishes_on
        self.listens_on = self._center.listens_on
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._serve, name="hushlink center", daemon=True)
        self._closed = False

    @property
    def dropped(self) -> Counter[str]:
        """How many messages and packets it has turned away, by cause."""
        return Counter(dict(self._center.receiver.news.dropped))

    def start(self) -> Self:
        """Begin to serve, until `close`."""
        if self._closed:
            raise ClosedError("this center is closed: make a new one")
        if self._thread.ident is None:
            self._thread.start()
        return self

    def close(self) -> None:
        """Estimate and store all that has been received, and free the ports."""
        self._close(when_idle=True)

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._close(when_idle=error is None)

    def _close(self, *, when_idle: bool) -> None:
        if not self._closed:
            self._closed = True
            self._center.stop(when_idle=when_idle)
            if self._thread.ident is None:
                self._center.close()
        # `on_confirmed` may close the center, and its thread cannot wait for itself.
        if self._thread.ident is not None and self._thread is not threading.current_thread():
            self._thread.join()
        failure, self._failure = self._failure, None
        if failure is not None:
            raise failure

    def _serve(self) -> None:
        try:
            with self._center:
                self._center.run()
        except Exception as error:
            logging.getLogger("hushlink").error("the center has stopped: %r", error)
            self._failure = error
